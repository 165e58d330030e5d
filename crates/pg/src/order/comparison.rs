//! A query's comparison of a column with constants, by an operator of the column's b-tree class.

use super::{COMPARE, HASH, Order, Support};
use crate::collation;
use crate::node::{Form, Node, elements};
use crate::planner::PlannerInfo;
use pgrx::pg_sys::{self, Datum, NodeTag, Oid};
use std::cmp::Ordering;
use std::marker::PhantomData;

#[derive(Clone, Copy, PartialEq)]
pub enum Sign {
    Less,
    AtMost,
    Equal,
    AtLeast,
    Greater,
    Unequal,
}

/// `column SIGN constant`, or the same with ANY or ALL of an array.
pub struct Comparison<'p> {
    pub sign: Sign,
    /// Whether it must hold for all the constants, and not just for one.
    pub is_for_all: bool,
    order: Order,
    compare: Support,
    hash: Option<Support>,
    /// None is NULL.
    constants: Vec<Datum>,
    buffer: Vec<u64>,
    planning: PhantomData<&'p ()>,
}

/// A node that may be a comparison, with the column on the left.
pub struct Operands<'p> {
    pub column: Node<'p>,
    other: Node<'p>,
    operator: Oid,
    collation: Oid,
    /// `Some` if the other side is an array.
    is_for_all: Option<bool>,
}

impl<'p> Operands<'p> {
    /// For `IS DISTINCT FROM`, those of the equality that it negates. For two rows, their first values.
    pub fn of(node: Node<'p>) -> Option<Self> {
        let (operator, collation, left, right, is_for_all) = match node.form() {
            Form::Operator(call, &[left, right]) | Form::Distinct(call, &[left, right]) => {
                (call.opno, call.inputcollid, left, right, None)
            }
            Form::RowComparison(operator, collation, [left, right]) => (operator, collation, left, right, None),
            Form::Array(call, &[left, right]) => (call.opno, call.inputcollid, left, right, Some(!call.useOr)),
            _ => return None,
        };
        if left.bare().column().is_some() {
            return Some(Self { column: left.bare(), other: right, operator, collation, is_for_all });
        }
        // SAFETY: a catalog lookup.
        let operator = unsafe { pg_sys::get_commutator(operator) };
        let is_commuted = right.bare().column().is_some() && is_for_all.is_none() && operator != Oid::INVALID;
        is_commuted.then_some(Self { column: right.bare(), other: left, operator, collation, is_for_all })
    }

    /// The values of the other side, if it is a constant or the server's own functions make it one. The planner has
    /// run those already for its own estimate, unless that side reads a column or the operator has no estimator.
    fn constants(&self, level: PlannerInfo<'p>) -> Option<Vec<Datum>> {
        let reads_row =
            |node: Node| matches!(node.tag(), NodeTag::T_Var | NodeTag::T_PlaceHolderVar | NodeTag::T_SubPlan);
        let was_run = |node: Node| !reads_row(node) && node.functions().into_iter().all(crate::is_built_in);
        let is_estimated =
            || (1..pg_sys::FirstNormalObjectId).contains(&crate::operator_estimator(self.operator).to_u32());
        let value = match self.other.bare().form() {
            Form::Const(_) => self.other,
            _ if is_estimated() && self.other.descendants().into_iter().all(was_run) => level.evaluate(self.other)?,
            _ => return None,
        };
        let Form::Const(constant) = value.bare().form() else { return None };
        match self.is_for_all {
            Some(_) => level.in_own_memory(|| elements(constant))?.into_iter().collect(),
            None => (!constant.constisnull).then(|| vec![constant.constvalue]),
        }
    }

    /// `None` unless the operator orders the column as its profile does, and the other side is known and not NULL.
    pub fn comparison(&self, level: PlannerInfo<'p>) -> Option<Comparison<'p>> {
        let order = Order::of(self.column.result_type(), self.column.collation())?;
        let (mut left_type, mut right_type) = (Oid::INVALID, Oid::INVALID);
        // SAFETY: catalog lookups.
        let (sign, is_hashable) = unsafe {
            let strategy = |operator| pg_sys::get_op_opfamily_strategy(operator, order.tree_family) as u32;
            let (sign, equality) = match strategy(self.operator) {
                pg_sys::BTLessStrategyNumber => (Sign::Less, Oid::INVALID),
                pg_sys::BTLessEqualStrategyNumber => (Sign::AtMost, Oid::INVALID),
                pg_sys::BTEqualStrategyNumber => (Sign::Equal, self.operator),
                pg_sys::BTGreaterEqualStrategyNumber => (Sign::AtLeast, Oid::INVALID),
                pg_sys::BTGreaterStrategyNumber => (Sign::Greater, Oid::INVALID),
                _ => {
                    let negator = pg_sys::get_negator(self.operator);
                    (strategy(negator) == pg_sys::BTEqualStrategyNumber).then_some((Sign::Unequal, negator))?
                }
            };
            pg_sys::op_input_types(self.operator, &mut left_type, &mut right_type);
            (sign, pg_sys::op_in_opfamily(equality, order.hash_family))
        };
        // All deterministic collations agree on which values are equal.
        let is_bytewise = || [self.collation, order.collation].into_iter().all(collation::is_deterministic);
        let agrees =
            self.collation == order.collation || (matches!(sign, Sign::Equal | Sign::Unequal) && is_bytewise());
        if !agrees || left_type != order.operand_type {
            return None;
        }
        let hash = || Support::of(order.hash_family, right_type, right_type, HASH);
        Some(Comparison {
            sign,
            is_for_all: self.is_for_all.unwrap_or(sign == Sign::Unequal),
            order,
            compare: Support::of(order.tree_family, left_type, right_type, COMPARE)?,
            hash: is_hashable.then(hash).flatten(),
            constants: self.constants(level)?,
            buffer: Vec::new(),
            planning: PhantomData,
        })
    }
}

impl Comparison<'_> {
    pub fn constant_count(&self) -> usize {
        self.constants.len()
    }

    /// How a stored value of the column compares with the constant at this place.
    pub fn compare(&mut self, value: &[u8], place: usize) -> Ordering {
        let Some(value) = self.order.datum(value, &mut self.buffer) else { return Ordering::Less };
        // SAFETY: they are of the types that the operator takes, for which the function was looked up.
        unsafe { self.compare.call(self.order.collation, value, Some(self.constants[place])) }.cmp(&0)
    }

    /// The hash that an equal value of the column has, if the operator is one that can tell.
    pub fn hash(&self, place: usize) -> Option<u32> {
        // SAFETY: as in `compare`.
        self.hash.map(|hash| unsafe { hash.call(self.order.collation, self.constants[place], None) } as u32)
    }
}
