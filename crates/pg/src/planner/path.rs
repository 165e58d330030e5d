//! A way to produce a relation's rows, with its cost.

use super::repricing::note_edit;
use super::{Id, PlannerInfo, RelOptInfo, RestrictInfo, pointers};
use crate::compat;
use pgrx::pg_sys::{self, NodeTag};

/// The share of a worker's work that the leader gives up for each worker that it serves.
const LEADER_SHARE_LOST: f64 = 0.3;

#[derive(Clone, Copy)]
pub struct Path<'p> {
    pub(super) level: PlannerInfo<'p>,
    pub(super) path: *mut pg_sys::Path,
}

impl PartialEq for Path<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.path == other.path
    }
}

/// What a scan does with one of its restrictions.
#[derive(Clone, Copy, PartialEq)]
pub enum ClauseUse {
    /// It tests the rows that it fetches.
    Filter,
    /// An index finds the rows that may pass. `is_costed` tells whether the path's cost includes
    /// testing them again.
    IndexCondition { is_costed: bool },
    /// Every row of a partial index passes it.
    Implied,
}

impl ClauseUse {
    /// Whether the path's cost includes testing each row that is fetched.
    pub fn is_costed(self) -> bool {
        matches!(self, Self::Filter | Self::IndexCondition { is_costed: true })
    }
}

impl<'p> Path<'p> {
    /// # Safety
    /// `path` is a path of the statement that `level` belongs to, and is not freed during `'p`.
    pub(super) unsafe fn new(level: PlannerInfo<'p>, path: *mut pg_sys::Path) -> Self {
        Self { level, path }
    }

    pub(super) fn info(&self) -> &pg_sys::Path {
        // SAFETY: see `new`.
        unsafe { &*self.path }
    }

    /// # Safety
    /// The path's tag is that of `T`, or of a structure that begins with one.
    pub(super) unsafe fn cast<T>(&self) -> &T {
        // SAFETY: as the caller promises.
        unsafe { &*self.path.cast() }
    }

    /// The id of the relation whose rows it produces.
    pub fn rel_id(self) -> Id {
        Id::of(self.info().parent)
    }

    pub(super) fn plan_tag(self) -> NodeTag {
        self.info().pathtype
    }

    pub(super) fn disabled_nodes(self) -> i32 {
        compat::disabled_nodes(self.info())
    }

    /// Whether it has a node of a kind that is turned off.
    pub fn is_disabled(self) -> bool {
        // SAFETY: it reads a variable.
        self.disabled_nodes() > 0 || self.startup_cost() >= unsafe { pg_sys::disable_cost }
    }

    /// What starting its workers costs, if it is partial.
    pub fn setup_cost(self) -> f64 {
        // SAFETY: it reads a setting.
        if self.is_partial() { unsafe { pg_sys::parallel_setup_cost } } else { 0.0 }
    }

    /// Its total cost with that.
    pub fn gathered_cost(self) -> f64 {
        self.total_cost() + self.setup_cost()
    }

    fn set_costs(self, startup: f64, total: f64) {
        if (startup, total) != (self.startup_cost(), self.total_cost()) {
            note_edit();
            // SAFETY: see `new`.
            unsafe { ((*self.path).startup_cost, (*self.path).total_cost) = (startup, total) }
        }
    }

    pub fn scale_costs(self, factor: f64) {
        self.set_costs(factor * self.startup_cost(), factor * self.total_cost());
    }

    /// For a parameterized path, those of one run; for a partial one, those of one worker.
    pub fn rows(self) -> f64 {
        self.info().rows
    }

    pub fn startup_cost(self) -> f64 {
        self.info().startup_cost
    }

    pub fn total_cost(self) -> f64 {
        self.info().total_cost
    }

    /// What the planner charges for a share of its rows.
    pub fn cost_of_share(self, share: f64) -> f64 {
        self.startup_cost() + share * (self.total_cost() - self.startup_cost())
    }

    /// Whether it takes values from the rows of other relations.
    pub fn is_parameterized(self) -> bool {
        !self.info().param_info.is_null()
    }

    /// Gives it the rows of its relation, or those that its parameters leave, after these have changed.
    pub(super) fn take_rows(self, of_rel: f64) {
        note_edit();
        // SAFETY: see `new`.
        unsafe {
            let rows = self.info().param_info.as_ref().map_or(of_rel, |parameters| parameters.ppi_rows);
            (*self.path).rows = (rows / self.processes()).round().max(1.0);
        }
    }

    pub fn add_to_total_cost(self, change: f64) {
        self.set_costs(self.startup_cost(), (self.total_cost() + change).max(self.startup_cost()));
    }

    /// Moves cost from the later rows to before the first, until that has at least this much, or all.
    pub fn raise_startup_cost(self, least: f64) {
        self.set_costs(self.startup_cost().max(least.min(self.total_cost())), self.total_cost());
    }

    pub fn is_sequential_scan(self) -> bool {
        self.plan_tag() == NodeTag::T_SeqScan
    }

    pub fn is_bitmap_scan(self) -> bool {
        self.info().type_ == NodeTag::T_BitmapHeapPath
    }

    /// Whether it runs the paths below it one after another.
    pub fn is_append(self) -> bool {
        self.plan_tag() == NodeTag::T_Append
    }

    pub fn is_join(self) -> bool {
        matches!(self.plan_tag(), NodeTag::T_NestLoop | NodeTag::T_MergeJoin | NodeTag::T_HashJoin)
    }

    /// Whether it is a join that finds at most one partner for each outer row.
    pub fn has_unique_inner(self) -> bool {
        // SAFETY: the tag says which structure it is.
        self.is_join() && unsafe { self.cast::<pg_sys::JoinPath>() }.inner_unique
    }

    pub fn is_index_only(self) -> bool {
        self.plan_tag() == NodeTag::T_IndexOnlyScan
    }

    /// Whether each parallel worker runs a part of it.
    pub fn is_partial(self) -> bool {
        self.info().parallel_workers > 0
    }

    /// Whether its rows come in the order that its level wants, if that wants any.
    pub fn is_in_order(self) -> bool {
        // SAFETY: both are lists of sort keys.
        unsafe { pg_sys::pathkeys_contained_in(self.level.info().query_pathkeys, self.info().pathkeys) }
    }

    /// The first sort keys, as far as it shares them with another path of its level.
    pub(super) fn common_order(self, other: Self) -> *mut pg_sys::List {
        // SAFETY: both are lists of sort keys.
        unsafe {
            let keys = pointers::<pg_sys::PathKey>(self.info().pathkeys).zip(pointers(other.info().pathkeys));
            keys.take_while(|(key, of_other)| key == of_other)
                .fold(std::ptr::null_mut(), |list, (key, _)| pg_sys::lappend(list, key.cast()))
        }
    }

    /// The conditions that a join tests; or those of a parameterized scan that name other relations.
    pub fn join_restrictions(self) -> impl Iterator<Item = RestrictInfo<'p>> {
        // SAFETY: the tag says which structure it is, and both lists hold restrictions.
        unsafe {
            let list = match self.info().type_ {
                NodeTag::T_NestPath | NodeTag::T_MergePath | NodeTag::T_HashPath => {
                    self.cast::<pg_sys::JoinPath>().joinrestrictinfo
                }
                _ => self.info().param_info.as_ref().map_or(std::ptr::null_mut(), |info| info.ppi_clauses),
            };
            RestrictInfo::all_in(self.level, list)
        }
    }

    /// Whether it searches a unique index by all of its columns.
    pub fn searches_whole_key(self) -> bool {
        // SAFETY: the tag says which structure it is, and what its list holds.
        self.info().type_ == NodeTag::T_IndexPath
            && unsafe {
                let (path, index) = (self.cast::<pg_sys::IndexPath>(), &*self.cast::<pg_sys::IndexPath>().indexinfo);
                let is_searched = |column| {
                    pointers::<pg_sys::IndexClause>(path.indexclauses)
                        .any(|clause| i32::from((*clause).indexcol) == column)
                };
                index.unique && (0..index.nkeycolumns).all(is_searched)
            }
    }

    /// Whether it keeps its rows, so that the path below runs only once.
    pub fn is_materialized(self) -> bool {
        self.plan_tag() == NodeTag::T_Material
    }

    /// The relation whose rows it produces.
    pub fn rel(self) -> RelOptInfo<'p> {
        // SAFETY: it is the path's relation.
        unsafe { RelOptInfo::new(self.level, self.info().parent) }.expect("a path has a relation")
    }

    /// The rows that a scan of a table fetches and tests; for a partial scan, those of one worker.
    /// `None` for any other path, and for the rarer kinds of scan.
    pub fn fetched_rows(self) -> Option<f64> {
        // SAFETY: the tag says which structure it is.
        let share = unsafe {
            let (mut cost, mut share) = (0.0, 1.0);
            match self.info().type_ {
                NodeTag::T_IndexPath => share = self.cast::<pg_sys::IndexPath>().indexselectivity,
                NodeTag::T_BitmapHeapPath => pg_sys::cost_bitmap_tree_node(
                    self.cast::<pg_sys::BitmapHeapPath>().bitmapqual,
                    &mut cost,
                    &mut share,
                ),
                NodeTag::T_Path if self.plan_tag() == NodeTag::T_SeqScan => {}
                _ => return None,
            }
            share
        };
        Some((share * self.rel().tuples()).round().max(1.0) / self.processes())
    }

    /// The number of processes among which the planner divides the path's work.
    pub fn processes(self) -> f64 {
        let workers = f64::from(self.info().parallel_workers);
        // SAFETY: it reads a setting.
        let leader_helps = workers == 0.0 || unsafe { pg_sys::parallel_leader_participation };
        workers + if leader_helps { (1.0 - LEADER_SHARE_LOST * workers).max(0.0) } else { 0.0 }
    }

    /// What this scan does with a restriction of its relation.
    pub fn use_of(self, restriction: RestrictInfo) -> ClauseUse {
        // SAFETY: the tag says which structure it is, and what its lists hold.
        unsafe {
            match self.info().type_ {
                NodeTag::T_IndexPath => {
                    let path = self.cast::<pg_sys::IndexPath>();
                    let mut needed = RestrictInfo::all_in(self.level, (*path.indexinfo).indrestrictinfo)
                        .chain(self.join_restrictions());
                    if pg_sys::is_redundant_with_indexclauses(restriction.info, path.indexclauses) {
                        ClauseUse::IndexCondition { is_costed: false }
                    } else if searches_for(self.path, restriction) {
                        ClauseUse::IndexCondition { is_costed: true }
                    } else if needed.any(|needed| needed.id() == restriction.id()) {
                        ClauseUse::Filter
                    } else {
                        ClauseUse::Implied
                    }
                }
                NodeTag::T_BitmapHeapPath
                    if searches_for(self.cast::<pg_sys::BitmapHeapPath>().bitmapqual, restriction) =>
                {
                    ClauseUse::IndexCondition { is_costed: true }
                }
                _ => ClauseUse::Filter,
            }
        }
    }
}

/// Whether an index path, or a tree of bitmaps, searches an index for `restriction`.
///
/// # Safety
/// `path` is one of those.
unsafe fn searches_for(path: *mut pg_sys::Path, restriction: RestrictInfo) -> bool {
    // SAFETY: the tag says which structure it is, and what its list holds.
    unsafe {
        match (*path).type_ {
            NodeTag::T_IndexPath => pointers::<pg_sys::IndexClause>((*path.cast::<pg_sys::IndexPath>()).indexclauses)
                .any(|clause| (*clause).rinfo == restriction.info),
            NodeTag::T_BitmapAndPath => pointers((*path.cast::<pg_sys::BitmapAndPath>()).bitmapquals)
                .any(|part| searches_for(part, restriction)),
            // Its parts name the arms of an OR, and not the restriction that they came from.
            NodeTag::T_BitmapOrPath => !(*restriction.info).orclause.is_null(),
            _ => false,
        }
    }
}
