//! Our hooks in the planner. They are installed once, and each calls the hook that was there before.
//!
//! Without a preload, the library is loaded in the middle of a connection's first planning of a
//! pattern. That planning never passes through `planner_hook`, so all decisions are made in hooks
//! that come later in it.
//!
//! Another hook, or the server's own function, is called outside [`optional_entry`] from a frame with nothing
//! to drop, so that its errors pass untouched.

use super::adjustment::{self, PlanAdjustment};
use super::question::Question;
use super::repricing::{compete_again, edits};
use super::{FinalPaths, IndexCosts, IndexPath, JoinPair, PlannerInfo, RelOptInfo};
use crate::compat::HIDES_GATED_JOINS;
use crate::guard::{entry, optional_entry};
use crate::settings;
use crate::transaction::is_parallel_worker;
use pgrx::pg_sys;
use std::ffi::{c_char, c_int, c_void};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

/// What is called at each stage of planning, in the order of the stages.
pub struct Stages {
    /// The planner asks for the selectivity of one pattern. With `None`, the stock function answers.
    pub selectivity: fn(&Question) -> Option<f64>,
    /// A search of a watched index is about to be priced; and it has been, at costs that may be replaced.
    pub index_to_be_priced: fn(IndexPath),
    pub index_priced: fn(IndexPath, IndexCosts) -> Option<IndexCosts>,
    /// A table, a subquery or a parent of partitions has got its paths.
    pub scan_paths_made: fn(RelOptInfo),
    /// The same; and a level has got its final paths. These undo what a plan must not be made with, so they run even where
    /// other stages have failed or been left out.
    pub leave_scan: fn(RelOptInfo),
    pub leave_level: fn(PlannerInfo),
    /// Whether the level's statement searches a table that has statistics.
    pub has_searches: fn(PlannerInfo) -> bool,
    /// A join has got some more paths.
    pub join_paths_made: fn(JoinPair),
    /// A level that wants only its first rows is about to choose its path.
    pub about_to_choose: fn(FinalPaths),
    /// A level has got its final paths. Only the top level's adjustment counts.
    pub level_planned: fn(PlannerInfo) -> PlanAdjustment,
}

struct Hooks {
    stages: Stages,
    planner: pg_sys::planner_hook_type,
    scan_paths: pg_sys::set_rel_pathlist_hook_type,
    join_paths: pg_sys::set_join_pathlist_hook_type,
    join_search: pg_sys::join_search_hook_type,
    upper_paths: pg_sys::create_upper_paths_hook_type,
    executor_start: pg_sys::ExecutorStart_hook_type,
}

static HOOKS: OnceLock<Hooks> = OnceLock::new();

/// The plannings under way that came through our planner hook. An error leaves it too high, which
/// does no harm: every planning that starts later comes through the hook.
static HOOKED_PLANNINGS: AtomicU32 = AtomicU32::new(0);

/// Whether the innermost of those is for a cursor.
static IS_FOR_CURSOR: AtomicBool = AtomicBool::new(false);

pub fn install(stages: Stages) {
    use std::ptr::replace;
    // SAFETY: hooks are set and called on the main thread alone, and the library is never unloaded.
    HOOKS.get_or_init(|| unsafe {
        Hooks {
            stages,
            planner: replace(&raw mut pg_sys::planner_hook, Some(planner)),
            scan_paths: replace(&raw mut pg_sys::set_rel_pathlist_hook, Some(scan_paths)),
            join_paths: replace(&raw mut pg_sys::set_join_pathlist_hook, Some(join_paths)),
            join_search: replace(&raw mut pg_sys::join_search_hook, Some(join_search)),
            upper_paths: replace(&raw mut pg_sys::create_upper_paths_hook, Some(upper_paths)),
            executor_start: replace(&raw mut pg_sys::ExecutorStart_hook, Some(executor_start)),
        }
    });
}

/// `None` if loading the library has failed before it came to [`install`].
pub(super) fn stages() -> Option<&'static Stages> {
    HOOKS.get().map(|hooks| &hooks.stages)
}

/// It is greater in a planning than in the one that has set it off. After an error that was caught, it may stay so.
pub fn depth() -> u32 {
    HOOKED_PLANNINGS.load(Relaxed)
}

/// The planning that loads the library has not shown us its options. But a cursor is never planned to run in parallel,
/// and is opened by a statement that is running.
pub(super) fn may_be_planning_cursor(level: PlannerInfo) -> bool {
    if depth() > 0 {
        return IS_FOR_CURSOR.load(Relaxed);
    }
    // SAFETY: it is null or the portal that is running.
    let running = unsafe { pg_sys::ActivePortal.as_ref() }.map(|portal| portal.commandTag);
    !level.global().parallelModeOK && running.is_some_and(|tag| tag != pg_sys::CommandTag::CMDTAG_EXPLAIN)
}

fn hooks() -> &'static Hooks {
    HOOKS.get().expect("a hook is called only after it has been installed")
}

unsafe extern "C-unwind" {
    fn standard_planner(
        query: *mut pg_sys::Query,
        text: *const c_char,
        options: c_int,
        parameters: pg_sys::ParamListInfo,
    ) -> *mut pg_sys::PlannedStmt;
    fn standard_join_search(
        root: *mut pg_sys::PlannerInfo,
        count: c_int,
        parts: *mut pg_sys::List,
    ) -> *mut pg_sys::RelOptInfo;
    fn geqo(root: *mut pg_sys::PlannerInfo, count: c_int, parts: *mut pg_sys::List) -> *mut pg_sys::RelOptInfo;
    fn standard_ExecutorStart(query: *mut pg_sys::QueryDesc, flags: c_int);
}

/// Runs a stage that may change a relation's paths, which then compete again.
///
/// # Safety
/// As for [`optional_entry`]; and nothing has been built on those paths.
unsafe fn edit_paths(rel: *mut pg_sys::RelOptInfo, stage: impl FnOnce() -> Option<()>) {
    let before = edits();
    // SAFETY: as the caller promises.
    unsafe {
        optional_entry(stage);
        if edits() != before {
            compete_again(rel);
        }
    }
}

unsafe extern "C-unwind" fn planner(
    query: *mut pg_sys::Query,
    text: *const c_char,
    options: c_int,
    parameters: pg_sys::ParamListInfo,
) -> *mut pg_sys::PlannedStmt {
    if !settings::are_defined() {
        // SAFETY: the server has called this function, which holds nothing.
        unsafe { optional_entry(settings::define) };
    }
    if settings::roles::is_out_of_date() {
        // SAFETY: as above.
        unsafe { optional_entry(settings::roles::catch_up) };
    }
    let outer = HOOKED_PLANNINGS.load(Relaxed);
    HOOKED_PLANNINGS.store(outer.saturating_add(1), Relaxed);
    let was_for_cursor = IS_FOR_CURSOR.swap(options & pg_sys::CURSOR_OPT_FAST_PLAN as c_int != 0, Relaxed);
    // SAFETY: the arguments are passed on, and the result is a finished plan.
    unsafe {
        let statement = hooks().planner.unwrap_or(standard_planner)(query, text, options, parameters);
        HOOKED_PLANNINGS.store(outer, Relaxed);
        IS_FOR_CURSOR.store(was_for_cursor, Relaxed);
        adjustment::planned(statement);
        statement
    }
}

unsafe extern "C-unwind" fn scan_paths(
    root: *mut pg_sys::PlannerInfo,
    info: *mut pg_sys::RelOptInfo,
    number: pg_sys::Index,
    range_entry: *mut pg_sys::RangeTblEntry,
) {
    // SAFETY: the arguments come from the planner, and are passed on. Our work comes first, so that
    // a path which another hook builds on is one that has its final cost.
    unsafe {
        if let Some(rel) = PlannerInfo::new(root).and_then(|level| RelOptInfo::new(level, info)) {
            edit_paths(info, || Some(rel).map(hooks().stages.scan_paths_made));
            entry(|| (hooks().stages.leave_scan)(rel));
            edit_paths(info, || FinalPaths::of_min_or_max(rel).map(hooks().stages.about_to_choose));
        }
        if let Some(previous) = hooks().scan_paths {
            previous(root, info, number, range_entry);
        }
    }
}

unsafe extern "C-unwind" fn join_paths(
    root: *mut pg_sys::PlannerInfo,
    join: *mut pg_sys::RelOptInfo,
    outer: *mut pg_sys::RelOptInfo,
    inner: *mut pg_sys::RelOptInfo,
    kind: pg_sys::JoinType::Type,
    extra: *mut pg_sys::JoinPathExtraData,
) {
    // SAFETY: the arguments come from the planner, and are passed on.
    unsafe {
        if let Some(previous) = hooks().join_paths {
            previous(root, join, outer, inner, kind, extra);
        }
        edit_paths(join, || {
            let level = PlannerInfo::new(root)?;
            let rels = [RelOptInfo::new(level, join)?, RelOptInfo::new(level, outer)?, RelOptInfo::new(level, inner)?];
            (hooks().stages.join_paths_made)(JoinPair::new(rels, kind, extra));
            Some(())
        });
    }
}

/// Whether we may lower the flag `hasPseudoConstantQuals` while the level's joins are searched. In that time it only
/// keeps a join with a condition that reads no column from hooks and foreign servers, which might leave the condition
/// out. We add no path that does.
fn may_show_gated_joins(level: PlannerInfo) -> bool {
    HIDES_GATED_JOINS
        && level.info().hasPseudoConstantQuals
        && (hooks().stages.has_searches)(level)
        && hooks().join_paths.is_none()
        && is_last_join_hook()
        && !level.rels().any(RelOptInfo::is_foreign)
}

unsafe extern "C-unwind" fn join_search(
    root: *mut pg_sys::PlannerInfo,
    count: c_int,
    parts: *mut pg_sys::List,
) -> *mut pg_sys::RelOptInfo {
    // SAFETY: the arguments come from the planner, and are passed on to the function that it would have called.
    unsafe {
        let is_genetic = pg_sys::enable_geqo && count >= pg_sys::geqo_threshold;
        let shows_gated_joins = optional_entry(|| PlannerInfo::new(root).is_some_and(may_show_gated_joins));
        (*root).hasPseudoConstantQuals &= !shows_gated_joins;
        let join =
            hooks().join_search.unwrap_or(if is_genetic { geqo } else { standard_join_search })(root, count, parts);
        (*root).hasPseudoConstantQuals |= shows_gated_joins;
        join
    }
}

unsafe extern "C-unwind" fn upper_paths(
    root: *mut pg_sys::PlannerInfo,
    stage: pg_sys::UpperRelationKind::Type,
    input: *mut pg_sys::RelOptInfo,
    output: *mut pg_sys::RelOptInfo,
    extra: *mut c_void,
) {
    // SAFETY: the arguments come from the planner, and are passed on.
    unsafe {
        if let Some(previous) = hooks().upper_paths {
            previous(root, stage, input, output, extra);
        }
        if stage == pg_sys::UpperRelationKind::UPPERREL_FINAL
            && let Some(level) = PlannerInfo::new(root)
        {
            optional_entry(|| {
                let (input, output) = (RelOptInfo::new(level, input)?, RelOptInfo::new(level, output)?);
                let has_searches = (hooks().stages.has_searches)(level);
                has_searches
                    .then(|| FinalPaths::at_end(input, output, &*extra.cast()))?
                    .map(hooks().stages.about_to_choose)
            });
            entry(|| (hooks().stages.leave_level)(level));
            optional_entry(|| {
                let adjustment = (hooks().stages.level_planned)(level);
                if level.is_top() {
                    adjustment.record(level, HOOKED_PLANNINGS.load(Relaxed) > 0);
                }
            });
        }
    }
}

unsafe extern "C-unwind" fn executor_start(query: *mut pg_sys::QueryDesc, flags: c_int) {
    // SAFETY: the arguments come from the executor, and are passed on.
    unsafe {
        if !settings::are_defined() && is_parallel_worker() {
            optional_entry(settings::define_in_worker);
        }
        adjustment::starting((*query).plannedstmt);
        crate::reads::note((*query).plannedstmt);
        crate::executor::start(query, flags, || hooks().executor_start.unwrap_or(standard_ExecutorStart)(query, flags));
    }
}

/// Whether no other extension has put its hook for joins around ours, and so may add paths after we have looked.
fn is_last_join_hook() -> bool {
    // SAFETY: it reads a variable.
    unsafe { pg_sys::set_join_pathlist_hook }.is_some_and(|first| first as *const () == join_paths as *const ())
}
