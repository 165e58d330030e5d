//! Two relations that the planner has just tried to join, with one as the outer side.

use super::{Path, RelOptInfo, RestrictInfo, list_of, relids};
use pgrx::pg_sys::{self, JoinType::JOIN_INNER};
use std::ptr::null_mut;

#[derive(Clone, Copy)]
pub struct JoinPair<'p> {
    pub join: RelOptInfo<'p>,
    pub outer: RelOptInfo<'p>,
    pub inner: RelOptInfo<'p>,
    /// How the planner has tried it, which may be with the query's sides exchanged, or with one made distinct.
    pub(super) kind: pg_sys::JoinType::Type,
    pub(super) extra: *mut pg_sys::JoinPathExtraData,
}

/// What a join is in the query.
#[derive(Clone, Copy, PartialEq)]
pub enum JoinKind {
    Inner,
    Left,
    Full,
    Semi,
    Anti,
}

/// A nested loop that is in no list.
pub struct NestPath<'p>(Path<'p>);

impl<'p> JoinPair<'p> {
    /// # Safety
    /// They are the arguments of a call of `set_join_pathlist_hook`, which lasts throughout `'p`.
    pub(super) unsafe fn new(
        [join, outer, inner]: [RelOptInfo<'p>; 3],
        kind: pg_sys::JoinType::Type,
        extra: *mut pg_sys::JoinPathExtraData,
    ) -> Self {
        Self { join, outer, inner, kind, extra }
    }

    fn description(&self) -> &pg_sys::SpecialJoinInfo {
        // SAFETY: see `new`. The planner describes even an inner join.
        unsafe { &*(*self.extra).sjinfo }
    }

    pub fn join_kind(self) -> JoinKind {
        JoinKind::of(self.description().jointype)
    }

    /// The numbers of the relations that must be on the left of its kind of join, and on the right.
    pub fn least_sides(self) -> [Vec<i32>; 2] {
        // SAFETY: both are sets of relations.
        [self.description().min_lefthand, self.description().min_righthand].map(|set| unsafe { relids(set) }.collect())
    }

    /// Its sides as the query has them. `None` where the right of a semi join is joined to other relations first.
    pub fn left_and_right(self) -> Option<[RelOptInfo<'p>; 2]> {
        let least = self.least_sides();
        let fits = |sides: &[RelOptInfo; 2]| {
            sides.iter().zip(&least).all(|(side, needed)| needed.iter().all(|&number| side.includes(number)))
        };
        [[self.outer, self.inner], [self.inner, self.outer]].into_iter().find(fits)
    }

    /// Those that are tested when its sides are joined.
    pub fn conditions(self) -> impl ExactSizeIterator<Item = RestrictInfo<'p>> {
        // SAFETY: see `new`.
        unsafe { RestrictInfo::all_in(self.join.level, (*self.extra).restrictlist) }
    }

    /// Whether one of those is tested on the result of an outer or anti join, and does not decide what is a partner.
    pub fn filters_result(self, condition: RestrictInfo) -> bool {
        // SAFETY: both are sets of relations.
        let is_within = || unsafe { pg_sys::bms_is_subset((*condition.info).required_relids, self.join.info().relids) };
        self.join_kind() != JoinKind::Semi && !(condition.decides_outer_join() && is_within())
    }

    /// The share of the rows that the planner expects to pass some of its conditions. It has estimated each by now;
    /// `None` if it has not kept an estimate, since working it out again might run a function of a user's.
    pub fn share_passing(self, conditions: &[RestrictInfo<'p>]) -> Option<f64> {
        let kind = self.description().jointype;
        // SAFETY: each is a restriction.
        let is_kept = |condition: &RestrictInfo| unsafe {
            let info = &*condition.info;
            info.pseudoconstant || if kind == JOIN_INNER { info.norm_selec } else { info.outer_selec } >= 0.0
        };
        if conditions.is_empty() || !conditions.iter().all(is_kept) {
            return conditions.is_empty().then_some(1.0);
        }
        // SAFETY: `calc_joinrel_size_estimate` makes the same call.
        self.join.level.in_own_memory(|| unsafe {
            let list = list_of(conditions.iter().map(|condition| condition.info));
            Some(pg_sys::clauselist_selectivity(self.join.level.root, list, 0, kind, (*self.extra).sjinfo))
        })
    }

    /// Whether it joins whole relations as the query does, in a level where nothing else restricts nested loops.
    fn is_plain(self) -> bool {
        let level = self.join.level.info();
        self.kind == self.description().jointype
            && self.join_kind() != JoinKind::Full
            && self.join.info().reloptkind == pg_sys::RelOptKind::RELOPT_JOINREL
            && level.placeholder_list.is_null()
            && !level.hasLateralRTEs
    }

    /// The scans of the inner table that a nested loop may run for each row of the outer side, with values from that
    /// alone. There are none unless the join is a plain one.
    pub fn parameterized_inner_paths(self) -> Vec<Path<'p>> {
        if !self.is_plain() || !self.inner.is_base() {
            return Vec::new();
        }
        let takes_outer_values =
            |path: &Path| path.is_parameterized() && path.required_relids().all(|number| self.outer.includes(number));
        self.inner.paths_in(self.inner.info().cheapest_parameterized_paths).filter(takes_outer_values).collect()
    }

    /// The nested loop of a path of the outer side and one of the [`Self::parameterized_inner_paths`].
    pub fn nested_loop(self, outer: Path<'p>, inner: Path<'p>) -> Option<NestPath<'p>> {
        let takes_outer_values = self.parameterized_inner_paths().contains(&inner);
        if !takes_outer_values || outer.rel_id() != self.outer.id() || outer.is_parameterized() {
            return None;
        }
        let (level, join, kind) = (self.join.level, self.join.info, self.kind);
        // SAFETY: `match_unsorted_outer` makes the same calls for these paths.
        level.in_own_memory(|| unsafe {
            let (root, mut costs) = (level.root, pg_sys::JoinCostWorkspace::default());
            pg_sys::initial_cost_nestloop(root, &mut costs, kind, outer.path, inner.path, self.extra);
            let made = pg_sys::create_nestloop_path(
                root,
                join,
                kind,
                &mut costs,
                self.extra,
                outer.path,
                inner.path,
                (*self.extra).restrictlist,
                pg_sys::build_join_pathkeys(root, join, kind, outer.info().pathkeys),
                null_mut(),
            );
            Some(NestPath(Path::new(level, made.cast())))
        })
    }
}

impl<'p> NestPath<'p> {
    pub fn path(&self) -> Path<'p> {
        self.0
    }

    /// Lets it compete with the other paths of its join. Those that lose are freed, so the caller must hold none.
    pub fn compete(self) {
        // SAFETY: it was made for that join, on whose paths nothing has been built yet.
        self.0.level.in_own_memory(|| unsafe { pg_sys::add_path(self.0.info().parent, self.0.path) });
    }
}
