//! The arguments of one call of a restrict function.

use super::{Id, PlannerInfo};
use crate::guard::verbatim;
use crate::node::{Node, arguments};
use pgrx::pg_sys::{self, Datum, FunctionCallInfo, Oid};
use pgrx::{FromDatum, IntoDatum};

/// The planner's question: what share of a table's rows passes `left OPERATOR right`?
pub struct Question<'p> {
    pub level: PlannerInfo<'p>,
    pub operator: Oid,
    pub collation: Oid,
    pub left: Node<'p>,
    pub right: Node<'p>,
    /// The id of the operator's list of arguments.
    pub id: Id,
    /// If given, the columns of all relations but the one with this number count as constants.
    pub var_relid: Option<i32>,
    call: FunctionCallInfo,
    stock: RestrictFunction,
}

pub(super) type RestrictFunction = unsafe extern "C-unwind" fn(FunctionCallInfo) -> Datum;

/// What came of evaluating a pattern.
#[derive(Clone, Copy)]
pub enum Evaluated<'a> {
    Text(&'a [u8]),
    Null,
    NotConstant,
}

impl Question<'_> {
    /// # Safety
    /// `call` holds the arguments of the restrict function `stock`, and outlasts the result.
    pub(super) unsafe fn new(call: FunctionCallInfo, stock: RestrictFunction) -> Option<Self> {
        // SAFETY: as the caller promises.
        unsafe {
            let argument = |number| pgrx::pg_getarg_datum_raw(call, number);
            let list = argument(2).cast_mut_ptr();
            let &[left, right] = arguments(list) else { return None };
            Some(Self {
                level: PlannerInfo::new(argument(0).cast_mut_ptr())?,
                operator: (argument(1).value() as u32).into(),
                collation: (*call).fncollation,
                left,
                right,
                id: Id::of(list),
                var_relid: Some(argument(3).value() as i32).filter(|&number| number != 0),
                call,
                stock,
            })
        }
    }

    /// What the server's own function answers. That runs any stable function in the pattern.
    pub fn stock_answer(&self) -> f64 {
        // SAFETY: see `new`. It returns a `float8`.
        self.level
            .in_own_memory(|| unsafe { f64::from_datum(verbatim(|| (self.stock)(self.call)), false) })
            .unwrap_or_default()
    }

    /// Gives the stock function the value of the pattern, so that it runs no function a second time.
    pub fn pass_on(&self, pattern: Evaluated) {
        let (type_id, collation) = (self.right.result_type(), self.right.collation());
        // SAFETY: the nodes are made in the planner's memory. The call's arguments are its own copy.
        self.level.in_own_memory(|| unsafe {
            let constant = |value: Option<Datum>| {
                pg_sys::makeConst(type_id, -1, collation, -1, value.unwrap_or(Datum::null()), value.is_none(), false)
                    .cast()
            };
            let right = match pattern {
                Evaluated::Text(bytes) => constant(bytes.into_datum()),
                Evaluated::Null => constant(None),
                // The planner uses the same placeholder for an element of an array that it does not know.
                Evaluated::NotConstant => {
                    let node = pg_sys::palloc(size_of::<pg_sys::CaseTestExpr>()).cast::<pg_sys::CaseTestExpr>();
                    let xpr = pg_sys::Expr { type_: pg_sys::NodeTag::T_CaseTestExpr };
                    node.write(pg_sys::CaseTestExpr { xpr, typeId: type_id, typeMod: -1, collation });
                    node.cast()
                }
            };
            let list = pg_sys::lappend(pg_sys::lappend(std::ptr::null_mut(), self.left.pointer()), right);
            (*(*self.call).args.as_mut_ptr().add(2)).value = list.into();
        })
    }
}
