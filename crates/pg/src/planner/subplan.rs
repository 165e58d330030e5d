//! A subquery under EXISTS or IN that the planner has not turned into a join, as it cannot inside an OR.

use super::{PlannerInfo, RestrictInfo, pointers};
use crate::node::{Node, nodes};
use pgrx::pg_sys::{self, NodeTag, SubLinkType};

/// It is true only if some row of its level's join tree passes its [`Self::comparisons`].
#[derive(Clone, Copy)]
pub struct SubPlan<'p> {
    pub level: PlannerInfo<'p>,
    plan: &'p pg_sys::SubPlan,
}

/// What the planner saves by hashing the subqueries under EXISTS in a condition. It decides that only for the finished plan.
#[derive(Clone, Copy, Default)]
pub struct Hashing {
    pub startup_cost: f64,
    pub saved_for_each_row: f64,
}

/// The plans that a node may run; that which takes the outer row's values comes first.
fn alternatives<'p>(node: Node<'p>) -> Vec<&'p pg_sys::SubPlan> {
    // SAFETY: the tag says which structure it is, and that list holds subplans.
    unsafe {
        match node.tag() {
            NodeTag::T_SubPlan => vec![&*node.pointer()],
            NodeTag::T_AlternativeSubPlan => {
                pointers((*node.pointer::<pg_sys::AlternativeSubPlan>()).subplans).map(|plan| &*plan).collect()
            }
            _ => Vec::new(),
        }
    }
}

impl<'p> SubPlan<'p> {
    /// `None` unless a condition of `parent` is such a subquery, each of whose rows comes from one of its join tree.
    pub fn of(parent: PlannerInfo<'p>, condition: Node<'p>) -> Option<Self> {
        let plan = *alternatives(condition).first()?;
        // SAFETY: the list holds the level of each subplan, by its id from 1.
        let level = unsafe { parent.below(pointers(parent.global().subroots).nth(plan.plan_id as usize - 1)?) };
        let (info, query) = (level.info(), level.query());
        let is_grouped =
            query.hasAggs || info.hasHavingQual || !query.groupClause.is_null() || !query.groupingSets.is_null();
        let is_plain = !is_grouped && !query.hasWindowFuncs && !query.hasTargetSRFs && query.setOperations.is_null();
        let is_test = [SubLinkType::EXISTS_SUBLINK, SubLinkType::ANY_SUBLINK].contains(&plan.subLinkType);
        (is_test && is_plain && level.id() != parent.id()).then_some(Self { level, plan })
    }

    /// One of its expressions as if it stood in the parent, whose range table goes on with its own from `offset`.
    pub fn lifted(self, node: Node<'p>, offset: i32) -> Node<'p> {
        let moved = self.level.renumbered(node, |number| number + offset);
        // SAFETY: those lists hold the ids of the parameters that it takes from its parent, and their values.
        unsafe { self.level.with_values(moved, self.plan.parParam, nodes(self.plan.args)) }
    }

    /// For IN: the conditions that compare the parent's values with its [lifted](Self::lifted) results.
    pub fn comparisons(self, offset: i32) -> Vec<Node<'p>> {
        // SAFETY: the list holds the level's results. The test has a parameter for each that is not junk, in that order.
        unsafe {
            let Some(test) = Node::new(self.plan.testexpr) else { return Vec::new() };
            let results =
                pointers::<pg_sys::TargetEntry>(self.level.query().targetList).filter(|&entry| !(*entry).resjunk);
            let values = results.filter_map(|entry| Node::new((*entry).expr)).map(|result| self.lifted(result, offset));
            self.level.with_values(test, self.plan.paramIds, values.collect()).conjuncts()
        }
    }
}

impl RestrictInfo<'_> {
    /// Its cost is that of running each subquery for each row.
    pub fn hashing(self) -> Hashing {
        let mut sum = Hashing::default();
        for node in self.clause().descendants() {
            if let [for_each_row, hashed] = alternatives(node)[..] {
                sum.startup_cost += hashed.startup_cost;
                sum.saved_for_each_row += (for_each_row.per_call_cost - hashed.per_call_cost).max(0.0);
            }
        }
        sum
    }
}
