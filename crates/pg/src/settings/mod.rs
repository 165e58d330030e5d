//! The `like_stats.*` settings. Those of [`roles`] and databases reach open connections, and [`skipped`] is a list.

pub mod roles;
mod skipped;

use super::{backend_local, compat};
use crate::transaction::{is_parallel, is_parallel_worker};
use pgrx::{GucContext, GucFlags, GucRegistry, GucSetting, PostgresGucEnum, pg_sys};
use std::ffi::{CStr, c_void};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// The least budget for one table, in bytes.
pub const LEAST_SIZE: i64 = 2 << 10;
pub const DEFAULT_SIZE_KB: i32 = 4 << 10;
/// The greatest budget. A summary is one `bytea`, and is passed around whole.
pub const GREATEST_SIZE: i64 = 512 << 20;

pub static ENABLED: GucSetting<bool> = GucSetting::<bool>::new(true);
pub static TRACK_ONLY: GucSetting<bool> = GucSetting::<bool>::new(false);
pub static FAST_MATCH: GucSetting<bool> = GucSetting::<bool>::new(true);
pub static PLAN_SWITCH: GucSetting<bool> = GucSetting::<bool>::new(true);
pub static DERIVED_FILTERS: GucSetting<bool> = GucSetting::<bool>::new(true);
pub static MATCH_COST: GucSetting<bool> = GucSetting::<bool>::new(true);
pub static CUSTOM_PLANS: GucSetting<bool> = GucSetting::<bool>::new(true);
pub static PATH_COSTS: GucSetting<bool> = GucSetting::<bool>::new(true);
pub static PROFILES: GucSetting<bool> = GucSetting::<bool>::new(true);
pub static JOINS: GucSetting<bool> = GucSetting::<bool>::new(true);
pub static TRACK: GucSetting<bool> = GucSetting::<bool>::new(true);
pub static UNUSED_AFTER_S: GucSetting<i32> = GucSetting::<i32>::new(7 * 24 * 3600);
pub static MAX_SIZE_KB: GucSetting<i32> = GucSetting::<i32>::new(DEFAULT_SIZE_KB);
pub static CACHE_SIZE_KB: GucSetting<i32> = GucSetting::<i32>::new(256 << 10);
pub static AUTO_REFRESH: GucSetting<bool> = GucSetting::<bool>::new(true);
pub static REFRESH_NAPTIME_S: GucSetting<i32> = GucSetting::<i32>::new(60);
pub static REFRESH_THRESHOLD: GucSetting<i32> = GucSetting::<i32>::new(50);
pub static REFRESH_SCALE_FACTOR: GucSetting<f64> = GucSetting::<f64>::new(0.05);
pub static MAX_AGE_S: GucSetting<i32> = GucSetting::<i32>::new(24 * 3600);
pub static DEBUG_ALWAYS_MATCH: GucSetting<bool> = GucSetting::<bool>::new(false);
pub static DEBUG_SWITCH_AFTER: GucSetting<i32> = GucSetting::<i32>::new(-1);
pub static DEBUG_MOST_TIDS: GucSetting<i32> = GucSetting::<i32>::new(-1);
pub static DEBUG_PANIC: GucSetting<bool> = GucSetting::<bool>::new(false);
pub static DEBUG_FAULT: GucSetting<Stage> = GucSetting::<Stage>::new(Stage::None);
pub static DEBUG_WITHOUT: GucSetting<PaperMethod> = GucSetting::<PaperMethod>::new(PaperMethod::None);

/// The values of `like_stats.debug_without`.
#[derive(Clone, Copy, PartialEq, PostgresGucEnum)]
pub enum PaperMethod {
    None,
    Crt,
    Trees,
    Sketch,
}

/// The values of `like_stats.debug_fault`. Each point is where its stage holds the most.
#[derive(Clone, Copy, PartialEq, PostgresGucEnum)]
pub enum Stage {
    None,
    Catalog,
    Parse,
    Fetch,
    Share,
    Probe,
    Recognise,
    Estimate,
    Together,
    Index,
    Switch,
    Join,
    Derive,
    Apply,
    Rule,
}

static ARE_DEFINED: AtomicBool = AtomicBool::new(false);

backend_local! {
    /// Those that have been defined.
    static NAMES: Vec<&'static CStr>;
}

pub fn are_defined() -> bool {
    ARE_DEFINED.load(Relaxed)
}

/// What the extension may do for a query.
#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Off,
    /// Nothing, for this query is among `like_stats.skip_queries`.
    Skipped,
    /// Nothing in the planner, for Citus may be sending rows, and would fail if we began a subtransaction.
    BesideCitus,
    /// It counts the query's searches, and changes nothing.
    TrackOnly,
    On,
}

impl Mode {
    /// That for a query which is not skipped.
    pub fn usual() -> Self {
        match (are_defined() && ENABLED.get(), TRACK_ONLY.get()) {
            (false, _) => Self::Off,
            (true, true) => Self::TrackOnly,
            (true, false) => Self::On,
        }
    }

    /// `query_id` gives that of the query, or 0 if the server has computed none.
    pub(crate) fn of_query(query_id: impl FnOnce() -> i64) -> Self {
        match Self::usual() {
            Self::Off => Self::Off,
            _ if skipped::includes(query_id) => Self::Skipped,
            usual => usual,
        }
    }
}

/// The full name of one of them, which may be given without its prefix.
pub fn full_name(name: &str) -> Option<&'static str> {
    let name = name.to_ascii_lowercase();
    let is_meant = |own: &&str| *own == name || own.strip_prefix("like_stats.") == Some(&name);
    NAMES.with(|names| names.borrow().iter().filter_map(|own| own.to_str().ok()).find(is_meant))
}

fn define_setting(name: &'static CStr, define: impl FnOnce(&'static CStr)) {
    compat::define_setting(name, define);
    NAMES.with(|names| names.borrow_mut().push(name));
}

/// Has cached plans made anew once the configuration file has been reloaded. A `SET` leaves them, since a function or a
/// request may make one each time.
unsafe extern "C-unwind" fn replan_after_reload(
    _: *mut bool,
    _: *mut *mut c_void,
    source: pg_sys::GucSource::Type,
) -> bool {
    if source <= pg_sys::GucSource::PGC_S_FILE && IS_WATCHING.load(Relaxed) {
        crate::invalidation::forget_cached_plans();
    }
    true
}

/// Whether a value is a change, and not a setting's first.
static IS_WATCHING: AtomicBool = AtomicBool::new(false);

/// In a parallel operation the server would refuse the values that the user has set already, and lose
/// them. So it is then left to the next planning. No summary is loaded before that.
///
/// A parallel worker is yet to be given its leader's values, and would fail the query for one that the leader has not
/// checked. So there it is left to [`define_in_worker`].
pub fn define() {
    if !is_parallel() && !is_parallel_worker() && !ARE_DEFINED.swap(true, Relaxed) {
        define_each();
        compat::reserve_settings(c"like_stats");
        IS_WATCHING.store(true, Relaxed);
        roles::begin();
    }
}

/// For a parallel worker that is about to run a plan. Any bad value is its leader's to warn of.
pub(super) fn define_in_worker() {
    /// Puts back what is changed below, after an error too.
    struct Outer([i32; 2]);
    impl Drop for Outer {
        fn drop(&mut self) {
            // SAFETY: it undoes what is done below.
            unsafe {
                [pg_sys::client_min_messages, pg_sys::log_min_messages] = self.0;
                pg_sys::EnterParallelMode();
            }
        }
    }
    // SAFETY: outside a subtransaction a worker has entered parallel mode once, and it has no workers of its own. The
    // values that it takes over are its leader's, so the two still agree.
    unsafe {
        if is_parallel() && !pg_sys::IsSubTransaction() && !ARE_DEFINED.swap(true, Relaxed) {
            pg_sys::ExitParallelMode();
            let _outer = Outer([pg_sys::client_min_messages, pg_sys::log_min_messages]);
            [pg_sys::client_min_messages, pg_sys::log_min_messages] = [pgrx::PgLogLevel::ERROR as i32; 2];
            define_each();
        }
    }
}

fn define_each() {
    use GucContext::{Sighup, Suset, Userset};
    let plain = GucFlags::empty;
    let switch = |name, description, setting, context, flags| {
        // SAFETY: the hook neither fails nor panics.
        define_setting(name, |name| unsafe {
            let check = Some(replan_after_reload as _);
            GucRegistry::define_bool_guc_with_hooks(name, description, c"", setting, context, flags, check, None, None)
        })
    };
    let number = |name, description, setting, least, greatest, context, flags| {
        define_setting(name, |name| {
            GucRegistry::define_int_guc(name, description, c"", setting, least, greatest, context, flags)
        })
    };

    switch(
        c"like_stats.enabled",
        c"Lets the extension change how queries are planned and run.",
        &ENABLED,
        Userset,
        GucFlags::EXPLAIN,
    );
    switch(
        c"like_stats.track_only",
        c"Counts searches for the advice, and changes no query.",
        &TRACK_ONLY,
        Userset,
        GucFlags::EXPLAIN,
    );
    define_setting(c"like_stats.skip_queries", skipped::define);
    switch(
        c"like_stats.fast_match",
        c"Matches patterns with the extension's own code, wherever the result is certain.",
        &FAST_MATCH,
        Userset,
        GucFlags::EXPLAIN,
    );
    switch(
        c"like_stats.plan_switch",
        c"Tries a plan that may stop early within a budget, and otherwise runs one whose time is bounded.",
        &PLAN_SWITCH,
        Userset,
        GucFlags::EXPLAIN,
    );
    switch(
        c"like_stats.derived_filters",
        c"Derives a filter on one table from an OR across tables, so that each arm can use its own index.",
        &DERIVED_FILTERS,
        Userset,
        GucFlags::EXPLAIN,
    );
    switch(
        c"like_stats.match_cost",
        c"Charges a pattern match on a summarized column for the work that it takes.",
        &MATCH_COST,
        Userset,
        GucFlags::EXPLAIN,
    );
    switch(
        c"like_stats.custom_plans",
        c"Plans each run of a prepared statement anew where its pattern can change the best plan.",
        &CUSTOM_PLANS,
        Userset,
        GucFlags::EXPLAIN,
    );
    switch(
        c"like_stats.path_costs",
        c"Prices the ways to scan a table with a pattern by the rows and index entries that they will read.",
        &PATH_COSTS,
        Userset,
        GucFlags::EXPLAIN,
    );
    switch(
        c"like_stats.profiles",
        c"Estimates a pattern together with the other conditions on its table.",
        &PROFILES,
        Userset,
        GucFlags::EXPLAIN,
    );
    switch(
        c"like_stats.joins",
        c"Estimates the joins of queries that have a pattern.",
        &JOINS,
        Userset,
        GucFlags::EXPLAIN,
    );
    switch(
        c"like_stats.track",
        c"Counts the searches that are planned, and the uses of summaries and profiles.",
        &TRACK,
        Userset,
        plain(),
    );
    number(
        c"like_stats.unused_after",
        c"Time without a use after which suggest_like_stats() takes something for unused.",
        &UNUSED_AFTER_S,
        1,
        i32::MAX,
        Userset,
        GucFlags::UNIT_S,
    );
    let (least, greatest) = ((LEAST_SIZE >> 10) as i32, (GREATEST_SIZE >> 10) as i32);
    number(
        c"like_stats.max_size",
        c"The budget of a summary or profile that is built without one.",
        &MAX_SIZE_KB,
        least,
        greatest,
        Userset,
        GucFlags::UNIT_KB,
    );
    number(
        c"like_stats.cache_size",
        c"The most room that the shared copies of statistics may take.",
        &CACHE_SIZE_KB,
        0,
        i32::MAX,
        Sighup,
        GucFlags::UNIT_KB,
    );
    switch(
        c"like_stats.auto_refresh",
        c"Refreshes summaries and profiles in the background.",
        &AUTO_REFRESH,
        Sighup,
        plain(),
    );
    number(
        c"like_stats.refresh_naptime",
        c"Time between rounds of the background refresh.",
        &REFRESH_NAPTIME_S,
        1,
        86_400,
        Sighup,
        GucFlags::UNIT_S,
    );
    number(
        c"like_stats.refresh_threshold",
        c"Changed rows before a background refresh.",
        &REFRESH_THRESHOLD,
        0,
        i32::MAX,
        Sighup,
        plain(),
    );
    number(
        c"like_stats.max_age",
        c"Time within which a deleted or overwritten value leaves the statistics; -1 is no limit.",
        &MAX_AGE_S,
        -1,
        i32::MAX,
        Sighup,
        GucFlags::UNIT_S,
    );
    let description = c"Share of the table that is added to like_stats.refresh_threshold.";
    define_setting(c"like_stats.refresh_scale_factor", |name| {
        GucRegistry::define_float_guc(name, description, c"", &REFRESH_SCALE_FACTOR, 0.0, 100.0, Sighup, plain())
    });
    switch(
        c"like_stats.debug_always_match",
        c"Uses fast matching from the first row on, even where the server is quicker, to test its results.",
        &DEBUG_ALWAYS_MATCH,
        Userset,
        GucFlags::NO_SHOW_ALL,
    );
    number(
        c"like_stats.debug_switch_after",
        c"Makes a plan switch wherever there can be one, with a budget of so many steps, to test its results.",
        &DEBUG_SWITCH_AFTER,
        -1,
        i32::MAX,
        Userset,
        GucFlags::NO_SHOW_ALL,
    );
    number(
        c"like_stats.debug_most_tids",
        c"Derives a filter wherever there can be one, for up to so many TIDs, to test its results.",
        &DEBUG_MOST_TIDS,
        -1,
        1_000_000,
        Userset,
        GucFlags::NO_SHOW_ALL,
    );
    switch(
        c"like_stats.debug_panic",
        c"Makes every estimator panic, or the stage that like_stats.debug_fault names.",
        &DEBUG_PANIC,
        Suset,
        GucFlags::NO_SHOW_ALL,
    );
    let description = c"Leaves a method out of the statistics that are opened from now on, to measure its worth.";
    define_setting(c"like_stats.debug_without", |name| {
        GucRegistry::define_enum_guc(name, description, c"", &DEBUG_WITHOUT, Suset, GucFlags::NO_SHOW_ALL)
    });
    let description = c"Makes one stage of planning fail, to test the recovery.";
    define_setting(c"like_stats.debug_fault", |name| {
        GucRegistry::define_enum_guc(name, description, c"", &DEBUG_FAULT, Suset, GucFlags::NO_SHOW_ALL)
    });
}
