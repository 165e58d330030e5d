//! Has the planner join relations out of its own order.

use super::{PlannerInfo, RelOptInfo, list_of, pointers};
use crate::compat;
use crate::guard::verbatim;
use pgrx::pg_sys;
use std::mem::{replace, take};

unsafe extern "C-unwind" {
    fn make_join_rel(
        root: *mut pg_sys::PlannerInfo,
        a: *mut pg_sys::RelOptInfo,
        b: *mut pg_sys::RelOptInfo,
    ) -> *mut pg_sys::RelOptInfo;
}

impl<'p> PlannerInfo<'p> {
    /// Whether its joins are being searched size by size, and not by GEQO, which frees those that it has tried.
    pub fn is_in_exhaustive_search(self) -> bool {
        !self.info().join_rel_level.is_null()
    }

    /// Gives the largest join of that search the paths of all its pairs now. The planner will try them again, in vain.
    pub fn try_remaining_pairs(self) {
        assert!(self.is_in_exhaustive_search());
        // SAFETY: the array has a list of relations for each size up to the current one, and the smaller are complete.
        let of_size = |size: i32| unsafe {
            pointers(*self.info().join_rel_level.add(size as usize)).map(|info| RelOptInfo { level: self, info })
        };
        let whole = self.info().join_cur_level;
        for size in 1..=whole / 2 {
            for (place, a) in of_size(size).enumerate() {
                let others = of_size(whole - size).skip(if 2 * size == whole { place + 1 } else { 0 });
                for b in others.filter(|&b| a.is_worth_joining(b)) {
                    // SAFETY: `join_search_one_level` makes the same call.
                    self.in_own_memory(|| unsafe { verbatim(|| make_join_rel(self.root, a.info, b.info)) });
                }
            }
        }
    }
}

impl<'p> RelOptInfo<'p> {
    /// Whether they have no table in common, and a condition or the order of the query's joins ties them together.
    pub fn is_worth_joining(self, other: Self) -> bool {
        let (root, a, b) = (self.level.root, self.info, other.info);
        // SAFETY: `make_rels_by_clause_joins` makes the same calls.
        self.level.in_own_memory(|| unsafe {
            !pg_sys::bms_overlap((*a).relids, (*b).relids)
                && (compat::have_relevant_joinclause(root, a, b) || pg_sys::have_join_order_restriction(root, a, b))
        })
    }

    /// Whether it has some of the tables of a full join, but not all.
    fn splits_full_join(self) -> bool {
        // SAFETY: the list describes the level's joins, each with two sets of relations.
        unsafe {
            let joins = pointers::<pg_sys::SpecialJoinInfo>(self.level.info().join_info_list);
            joins.filter(|&join| (*join).jointype == pg_sys::JoinType::JOIN_FULL).any(|join| {
                let (sides, own) = ([(*join).syn_lefthand, (*join).syn_righthand], self.info().relids);
                sides.iter().any(|&side| pg_sys::bms_overlap(side, own))
                    && !sides.iter().all(|&side| pg_sys::bms_is_subset(side, own))
            })
        }
    }

    /// A new relation for their join, apart from any that the planner has for the same tables. It is in none of the
    /// planner's lists. `None` if the query's outer joins forbid it.
    pub fn join_apart(self, other: Self) -> Option<Self> {
        // `make_join_rel` checks for the other kinds. The planner keeps a full join whole by never asking it.
        if self.splits_full_join() || other.splits_full_join() {
            return None;
        }
        let (level, root) = (self.level, self.level.root);
        // SAFETY: the planner looks a join up before it makes one, so it is shown only those that cannot be this one. It
        // needs them to estimate a semi join. All is put back, unless an error ends the planning.
        level.in_own_memory(|| unsafe {
            let tables = pg_sys::bms_union(self.info().relids, other.info().relids);
            let others = level.joins().filter(|join| !pg_sys::bms_is_subset(tables, join.info().relids));
            let shown = list_of(others.map(|join| join.info));
            let list = replace(&mut (*root).join_rel_list, shown);
            let indexes = (take(&mut (*root).join_rel_hash), take(&mut (*root).join_rel_level));
            let made = verbatim(|| make_join_rel(root, self.info, other.info));
            (*root).join_rel_list = list;
            ((*root).join_rel_hash, (*root).join_rel_level) = indexes;
            let join = Self::new(level, made).filter(|join| join.has_paths())?;
            pg_sys::set_cheapest(made);
            Some(join)
        })
    }
}
