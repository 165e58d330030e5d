//! A condition on a table or a join in the statement that is being planned.

use super::{Id, PlannerInfo, pointers};
use crate::guard::has_stack_room;
use crate::node::{Form, Node};
use pgrx::pg_sys::{self, NodeTag};
use std::mem::replace;

/// One of the conditions that a relation's rows must all pass.
#[derive(Clone, Copy)]
pub struct RestrictInfo<'p> {
    pub(super) level: PlannerInfo<'p>,
    pub(super) info: *mut pg_sys::RestrictInfo,
}

impl<'p> RestrictInfo<'p> {
    /// # Safety
    /// `info` is a restriction of `level`.
    pub(super) unsafe fn new(level: PlannerInfo<'p>, info: *mut pg_sys::RestrictInfo) -> Self {
        Self { level, info }
    }

    /// # Safety
    /// `list` is null or a list of restrictions of `level`, which is not changed during `'p`.
    pub(super) unsafe fn all_in(
        level: PlannerInfo<'p>,
        list: *mut pg_sys::List,
    ) -> impl ExactSizeIterator<Item = Self> {
        // SAFETY: as the caller promises.
        unsafe { pointers(list) }.map(move |info| Self { level, info })
    }

    pub fn id(self) -> Id {
        Id::of(self.info)
    }

    pub fn clause(self) -> Node<'p> {
        // SAFETY: see `all_in`.
        unsafe { Node::new((*self.info).clause) }.expect("a restriction has a clause")
    }

    /// It as a node, for [`PlannerInfo::selectivity_of_list`].
    pub fn as_node(self) -> Node<'p> {
        // SAFETY: see `all_in`.
        unsafe { Node::new(self.info) }.expect("it is not null")
    }

    /// Whether it reads several relations.
    pub fn is_of_join(self) -> bool {
        // SAFETY: see `all_in`.
        unsafe { pg_sys::bms_membership((*self.info).clause_relids) == pg_sys::BMS_Membership::BMS_MULTIPLE }
    }

    /// The share of the rows that pass, if the planner has worked it out by now.
    pub fn selectivity(self) -> Option<f64> {
        // SAFETY: see `all_in`.
        let cached = unsafe { (*self.info).norm_selec };
        // Above 1 it marks a condition that others imply.
        (cached >= 0.0).then_some(cached.min(1.0))
    }

    /// The same for a join condition, which has one selectivity in an inner join and another in an outer one.
    pub fn selectivity_in_any_join(self) -> Option<f64> {
        // SAFETY: see `all_in`.
        self.selectivity().or(Some(unsafe { (*self.info).outer_selec }).filter(|&cached| cached >= 0.0))
    }

    /// Runs `work`, during which the planner takes it that all rows pass.
    pub fn while_all_pass<T>(self, work: impl FnOnce() -> T) -> T {
        // SAFETY: see `all_in`.
        let swap = |new: [f64; 2]| unsafe {
            [replace(&mut (*self.info).norm_selec, new[0]), replace(&mut (*self.info).outer_selec, new[1])]
        };
        let cached = swap([1.0; 2]);
        let result = work();
        swap(cached);
        result
    }

    /// Makes the planner take `given` as the selectivity of each clause that has one. That may be the
    /// whole restriction, or a part of an OR. Returns whether any had.
    pub fn impose(self, given: &impl Fn(Node) -> Option<f64>) -> bool {
        // SAFETY: see `all_in`.
        let (cached, or_clause) = unsafe { ((*self.info).norm_selec, Node::new((*self.info).orclause)) };
        // A negative one makes the planner work it out again from the parts.
        let new = or_clause.map_or_else(|| given(self.clause()), |arms| self.impose_below(arms, given).then_some(-1.0));
        let Some(new) = new else { return false };
        if cached <= 1.0 {
            // SAFETY: see `all_in`.
            unsafe { (*self.info).norm_selec = new };
        }
        cached <= 1.0
    }

    /// Makes the planner take `share` of a table to lie between this lower bound on `value` and an `upper` one. It goes
    /// by the overlap of the two bounds' selectivities. The lower one is kept, so that it still combines with others.
    pub fn impose_range(self, upper: Self, value: Node, share: f64) {
        let lower = self.level.selectivity_of_list(&[self.as_node()], true);
        let (test, join) = (pg_sys::NullTestType::IS_NULL, pg_sys::JoinType::JOIN_INNER);
        // SAFETY: see `all_in`. `clauselist_selectivity` makes the same call for such a pair.
        unsafe {
            let nulls = pg_sys::nulltestsel(self.level.root, test, value.pointer(), 0, join, std::ptr::null_mut());
            // The planner does not combine a bound whose selectivity is just its default.
            let lower = lower.max(share).next_up().min(1.0);
            (*self.info).norm_selec = lower;
            (*upper.info).norm_selec = (1.0 - nulls - lower + share).clamp(0.0, 1.0);
        }
    }

    /// `node` is in the planner's copy of an OR, which has restrictions for leaves.
    fn impose_below(self, node: Node, given: &impl Fn(Node) -> Option<f64>) -> bool {
        match node.form() {
            _ if !has_stack_room() => false,
            Form::Bool(_, parts) => parts.iter().filter(|&&part| self.impose_below(part, given)).count() > 0,
            _ => node.tag() == NodeTag::T_RestrictInfo && Self { info: node.pointer(), ..self }.impose(given),
        }
    }

    /// Whether it is the ON condition of an outer join, which keeps the rows that fail it.
    pub fn decides_outer_join(self) -> bool {
        // SAFETY: see `all_in`.
        !unsafe { (*self.info).is_pushed_down }
    }

    /// The cost of testing one row, with any charge.
    pub fn cost(self) -> f64 {
        let mut cost = pg_sys::QualCost::default();
        // SAFETY: see `all_in`. The call also fills in the restriction's cached cost.
        unsafe { pg_sys::cost_qual_eval_node(&mut cost, self.info.cast(), self.level.root) };
        cost.per_tuple
    }

    /// Sets the cost of testing one row. That cost also decides the order in which a plan tests its conditions, so
    /// [`Self::reset_cost`] must follow before the plan is made.
    pub fn set_cost(self, cost: f64) {
        self.cost();
        // SAFETY: see `all_in`. The call above has filled in the rest of the cached cost.
        unsafe { (*self.info).eval_cost.per_tuple = cost }
    }

    pub fn reset_cost(self) {
        // SAFETY: see `all_in`. A negative startup cost makes the planner work the cost out again.
        unsafe { (*self.info).eval_cost.startup = -1.0 }
    }
}
