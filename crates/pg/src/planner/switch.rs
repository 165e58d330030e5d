//! Puts a plan switch over two paths that give a level's result.

use super::repricing::note_edit;
use super::{Path, PlannerInfo, RelOptInfo, list_of, pointers};
use crate::executor::switch::{self, Terms};
use crate::guard::entry;
use crate::node::Node;
use pgrx::pg_sys::{self, NodeTag};
use std::ptr::null_mut;

/// How a level that wants only its first rows stops.
#[derive(Clone, Copy)]
enum Stop {
    /// At the query's LIMIT, which goes on top of each path. These are its estimated offset and count.
    Limit(i64, i64),
    /// The same for `min()` or `max()`, whose paths are yet to be sorted and to compute its argument.
    MinMax,
    /// At a LIMIT over the locking of rows, which must both stay above the switch.
    Locked(*mut pg_sys::LockRowsPath),
    /// When the query above it has had enough, as EXISTS has after one row.
    Caller,
}

/// The point in planning at which a level that may stop early has all its paths, and is about to choose.
#[derive(Clone, Copy)]
pub struct FinalPaths<'p> {
    /// The relation with the paths to choose from, and the one that gets the chosen.
    input: RelOptInfo<'p>,
    output: RelOptInfo<'p>,
    stop: Stop,
}

pub(super) struct PathMethods(pub pg_sys::CustomPathMethods);

// SAFETY: they hold only a constant string and functions.
unsafe impl Sync for PathMethods {}

static METHODS: PathMethods = PathMethods(pg_sys::CustomPathMethods {
    CustomName: switch::NAME.as_ptr(),
    PlanCustomPath: Some(make_plan),
    ReparameterizeCustomPathByChild: None,
});

/// The node for one of our paths, over the `plans` of its two. Those test all conditions.
///
/// # Safety
/// They are arguments of a call of `PlanCustomPath`.
pub(super) unsafe fn custom_scan(
    path: *mut pg_sys::CustomPath,
    columns: *mut pg_sys::List,
    plans: *mut pg_sys::List,
) -> *mut pg_sys::Plan {
    // SAFETY: as the caller promises.
    unsafe {
        let node = pg_sys::palloc0(size_of::<pg_sys::CustomScan>()).cast::<pg_sys::CustomScan>();
        let first = pointers::<pg_sys::Path>((*path).custom_paths).next().expect("a switch has two paths");
        let scanned = pg_sys::make_tlist_from_pathtarget((*first).pathtarget);
        (*node).scan.plan.type_ = NodeTag::T_CustomScan;
        (*node).scan.plan.targetlist = columns;
        (*node).custom_scan_tlist = pg_sys::copyObjectImpl(scanned.cast()).cast();
        (*node).custom_plans = plans;
        (*node).custom_private = (*path).custom_private;
        (*node).methods = switch::methods(!std::ptr::eq((*path).methods, &METHODS.0));
        node.cast()
    }
}

unsafe extern "C-unwind" fn make_plan(
    _root: *mut pg_sys::PlannerInfo,
    _relation: *mut pg_sys::RelOptInfo,
    path: *mut pg_sys::CustomPath,
    columns: *mut pg_sys::List,
    _conditions: *mut pg_sys::List,
    plans: *mut pg_sys::List,
) -> *mut pg_sys::Plan {
    // SAFETY: the planner has called this for our path.
    unsafe { entry(|| custom_scan(path, columns, plans)) }
}

impl<'p> Path<'p> {
    pub(super) fn has_methods(self, methods: &PathMethods) -> bool {
        // SAFETY: the tag says which structure it is.
        self.info().type_ == NodeTag::T_CustomPath
            && std::ptr::eq(unsafe { self.cast::<pg_sys::CustomPath>() }.methods, &methods.0)
    }

    pub(super) fn is_switch(self) -> bool {
        self.has_methods(&METHODS)
    }
}

impl<'p> FinalPaths<'p> {
    /// `None` unless the level wants only its first rows.
    ///
    /// # Safety
    /// They are the arguments of a call of `create_upper_paths_hook` for the final relation.
    pub(super) unsafe fn at_end(
        input: RelOptInfo<'p>,
        output: RelOptInfo<'p>,
        extra: &pg_sys::FinalPathExtraData,
    ) -> Option<Self> {
        let (level, query) = (output.level, output.level.query());
        if query.commandType != pg_sys::CmdType::CMD_SELECT || !level.may_stop_early() {
            return None;
        }
        let wants_count = level.knows_wanted_rows();
        let stop = match (query.rowMarks.is_null(), extra.limit_needed) {
            (true, true) if extra.count_est != 0 => Stop::Limit(extra.offset_est, extra.count_est),
            (true, false) if wants_count => return Some(Self { input: output, output, stop: Stop::Caller }),
            (false, true) if wants_count => {
                let locking = level.best_path()?.children().pop()?;
                assert_eq!(locking.info().type_, NodeTag::T_LockRowsPath);
                Stop::Locked(locking.path.cast())
            }
            _ => return None,
        };
        Some(Self { input, output, stop })
    }

    /// `None` unless it is the table of a level that the planner has made up to find `min()` or `max()`.
    pub fn of_min_or_max(table: RelOptInfo<'p>) -> Option<Self> {
        let is_wanted = table.level.is_min_or_max() && table.is_base();
        is_wanted.then_some(Self { input: table, output: table, stop: Stop::MinMax })
    }

    pub fn level(self) -> PlannerInfo<'p> {
        self.output.level
    }

    /// The paths to choose from. Each gives all the level's rows, in the order that is wanted.
    pub fn paths(self) -> Vec<Path<'p>> {
        let mut paths: Vec<_> = self.input.paths().filter(|path| !path.is_parameterized()).collect();
        if let Stop::MinMax = self.stop {
            let cheapest = paths.iter().copied().min_by(|a, b| a.total_cost().total_cmp(&b.total_cost()));
            paths.retain(|path| path.is_in_order());
            // With no path in order the planner must give up, and aggregate.
            paths.extend(cheapest.filter(|path| !path.is_in_order() && !paths.is_empty()));
            return paths.into_iter().map(|path| self.sorted_argument(path)).collect();
        }
        let eager: Vec<_> = paths.iter().filter_map(|&path| self.soonest_append(path)).collect();
        paths.extend(eager);
        paths
    }

    /// For an Append in no order, the one of each part's path that starts soonest. Before PostgreSQL 17 the planner
    /// appends only those that are cheapest for all rows.
    fn soonest_append(self, append: Path<'p>) -> Option<Path<'p>> {
        if !append.is_append() || !append.info().pathkeys.is_null() {
            return None;
        }
        let level = self.level();
        // SAFETY: `add_paths_to_append_rel` makes the same call. Each part's relation has chosen its cheapest paths.
        level.in_own_memory(|| unsafe {
            let (mut parts, mut is_other) = (null_mut(), false);
            for part in append.children() {
                let soonest = Path::new(level, (*part.info().parent).cheapest_startup_path.as_mut()?);
                is_other |= soonest.startup_cost() < part.startup_cost();
                parts = pg_sys::lappend(parts, soonest.path.cast());
            }
            if !is_other {
                return None;
            }
            let (parent, none) = (append.info().parent, null_mut());
            let made = pg_sys::create_append_path(level.root, parent, parts, none, none, null_mut(), 0, false, -1.0);
            (*made).path.pathtarget = append.info().pathtarget;
            Some(Path::new(level, made.cast()))
        })
    }

    fn sorted_argument(self, path: Path<'p>) -> Path<'p> {
        let (level, table) = (self.level(), self.input.info);
        // SAFETY: the planner makes the same calls for an ordinary query with that column and order.
        level.in_own_memory(|| unsafe {
            let (root, columns) = (level.root, pg_sys::make_pathtarget_from_tlist(level.info().processed_tlist));
            let columns = pg_sys::set_pathtarget_cost_width(root, columns);
            let mut made = pg_sys::create_projection_path(root, table, path.path, columns).cast();
            if !path.is_in_order() {
                made = pg_sys::create_sort_path(root, table, made, level.info().query_pathkeys, 1.0).cast();
            }
            Path::new(level, made)
        })
    }

    /// How many rows a switch holds back. Over a LIMIT it is all of them.
    pub fn held_rows(self) -> f64 {
        match self.stop {
            Stop::Limit(..) | Stop::MinMax => f64::INFINITY,
            Stop::Locked(_) | Stop::Caller => self.level().info().tuple_fraction,
        }
    }

    /// One of the [`Self::paths`] under any LIMIT that goes below a switch.
    fn limited(self, path: Path<'p>) -> Path<'p> {
        let (offset, count) = match self.stop {
            Stop::Limit(offset, count) => (offset, count),
            Stop::MinMax => (0, 1),
            Stop::Locked(_) | Stop::Caller => return path,
        };
        let level = self.level();
        let query = level.query();
        // SAFETY: `grouping_planner` makes the same call.
        level.in_own_memory(|| unsafe {
            let (root, output, option) = (level.root, self.output.info, query.limitOption);
            let (offset_value, count_value) = (query.limitOffset, query.limitCount);
            let made =
                pg_sys::create_limit_path(root, output, path.path, offset_value, count_value, option, offset, count);
            Path::new(level, made.cast())
        })
    }

    /// Makes one of the [`Self::paths`] the level's only one.
    pub fn take(self, path: Path<'p>) {
        match self.stop {
            // The planner adds a LIMIT of its own.
            Stop::MinMax => self.keep_only(path),
            _ => self.keep_only(self.limited(path)),
        }
    }

    /// The same for a switch over two of them. It has the costs of the one that is cheaper for the rows that are wanted.
    pub fn take_switch(self, paths: [Path<'p>; 2], terms: &Terms, patterns: &[Node]) {
        assert!(!paths[0].has_gather());
        let level = self.level();
        let cost = |path: &Path| path.cost_of_share(level.wanted_share(path.rows()));
        let cheaper = usize::from(cost(&paths[1]) < cost(&paths[0]));
        let paths = paths.map(|path| self.limited(path));
        // SAFETY: the node is made in the planner's memory, and has what `create_customscan_plan` reads.
        let switch = level.in_own_memory(|| unsafe {
            let node = pg_sys::palloc0(size_of::<pg_sys::CustomPath>()).cast::<pg_sys::CustomPath>();
            (*node).path = pg_sys::Path {
                type_: NodeTag::T_CustomPath,
                pathtype: NodeTag::T_CustomScan,
                parent: self.output.info,
                pathtarget: paths[0].info().pathtarget,
                parallel_aware: false,
                parallel_safe: paths.iter().all(|path| path.info().parallel_safe),
                pathkeys: paths[0].common_order(paths[1]),
                ..*paths[cheaper].info()
            };
            (*node).custom_paths = list_of(paths.map(|path| path.path));
            (*node).custom_private = terms.to_list(patterns);
            (*node).methods = &METHODS.0;
            Path::new(level, node.cast())
        });
        self.keep_only(switch);
    }

    fn keep_only(self, mut path: Path<'p>) {
        let level = self.level();
        // SAFETY: the paths are of this level, and the list is in the planner's memory.
        level.in_own_memory(|| unsafe {
            if let Stop::Locked(locking) = self.stop {
                let (marks, parameter) = ((*locking).rowMarks, (*locking).epqParam);
                let locked = pg_sys::create_lockrows_path(level.root, self.output.info, path.path, marks, parameter);
                let count = level.info().tuple_fraction as i64;
                path = Self { stop: Stop::Limit(0, count), ..self }.limited(Path::new(level, locked.cast()));
            }
            (*self.output.info).pathlist = pg_sys::lappend(null_mut(), path.path.cast());
        });
        note_edit();
    }
}
