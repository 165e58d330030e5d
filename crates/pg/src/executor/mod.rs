//! Puts our matching into a query that has just been started.
//!
//! The executor compiles each expression into a list of steps. We replace the step that calls a pattern function by one
//! that calls us, and keep the original for whatever we do not decide. So the plan is untouched, and with it EXPLAIN,
//! the plan cache and what is sent to other servers. The permissions have been checked by then, and the conditions run in
//! the order and at the places that they would in stock. A parallel worker does all this for itself.
//!
//! | module | job |
//! |---|---|
//! | [`expressions`] | finds a query's compiled expressions |
//! | [`rewrite`] | finds the calls in one, and replaces their steps |
//! | [`step`] | runs in place of a call |
//! | [`toast`] | expands a compressed value once |
//!
//! The plan [`switch`] is apart from all that. It is a node of the plan.

mod expressions;
mod rewrite;
mod step;
pub mod switch;
mod toast;

use super::guard::{entry, optional_entry, verbatim};
use super::patterns::{Folding, Matching};
use super::settings::Mode;
use estimators::matching::Haystack;
use pgrx::pg_sys::{self, Oid};
use std::ffi::c_int;
use std::sync::OnceLock;

/// One place in a query where a value is matched with a pattern, or with a list of them.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct MatchCall {
    pub matching: Matching,
    pub collation: Oid,
    /// What the value goes through first.
    pub folding: Option<Folding>,
    pub patterns: PatternArgument,
    pub key: PatternKey,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum PatternArgument {
    One,
    /// What counts is whether any of a list matches, or whether all do. That is before any negation.
    Any,
    All,
}

/// What the bytes are by which a call's patterns are told from those of its other rows.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum PatternKey {
    /// The patterns themselves, which are the same throughout the query.
    Constant,
    /// The patterns themselves.
    Varying,
    /// Nothing, for the expression with this number gives the same throughout the query.
    Fixed(usize),
    /// A value that they are computed from, by the expression with this number.
    Input(usize),
}

/// Gives the patterns, or `None` if any is NULL.
pub type ReadPatterns<'a> = &'a dyn Fn() -> Option<Vec<Vec<u8>>>;

#[derive(Clone, Copy, PartialEq)]
pub enum MatchResult {
    /// Whether the value matches, before any negation.
    Found(bool),
    /// The server's function must decide.
    Unsure,
    /// It must for now, since the patterns are not worth compiling yet, or some characters worth learning.
    Waiting,
}

pub trait Decider {
    /// The server would take about `stock_time` nanoseconds.
    fn decide(&mut self, key: &[u8], value: &Haystack, patterns: ReadPatterns, stock_time: usize) -> MatchResult;
}

/// Makes the decider for each call of one query.
pub type NewDecider = Box<dyn FnMut(MatchCall) -> Box<dyn Decider>>;

pub struct FastMatching {
    /// The first must be quick, since it is asked for every query. The second is asked for those with a pattern.
    pub is_enabled: fn() -> bool,
    pub is_available: fn() -> bool,
    pub for_query: fn() -> NewDecider,
}

static FAST_MATCHING: OnceLock<FastMatching> = OnceLock::new();

pub fn install(fast_matching: FastMatching) {
    _ = FAST_MATCHING.set(fast_matching);
}

/// Runs `start` with no expression compiled by JIT, for compiled code would not see our steps.
///
/// # Safety
/// As for [`verbatim`]; and `start` starts `query`.
unsafe fn start_without_jit(query: *mut pg_sys::QueryDesc, start: impl FnOnce()) {
    /// Puts the flags back, after an error too, since the plan may be a cached one.
    struct Flags(*mut pg_sys::PlannedStmt, c_int);
    impl Drop for Flags {
        fn drop(&mut self) {
            // SAFETY: the plan outlasts the start of its query.
            unsafe { (*self.0).jitFlags = self.1 }
        }
    }
    // SAFETY: as the caller promises.
    unsafe {
        let flags = Flags((*query).plannedstmt, (*(*query).plannedstmt).jitFlags);
        (*flags.0).jitFlags &= !pg_sys::PGJIT_EXPR as c_int;
        verbatim(start);
        (*(*query).estate).es_jit_flags = flags.1;
    }
}

/// Has `start` start a query, and then puts our matching into it.
///
/// # Safety
/// The caller was called by the server, and holds nothing that must be dropped. Nor does `start`.
pub(super) unsafe fn start(query: *mut pg_sys::QueryDesc, flags: c_int, start: impl FnOnce()) {
    let will_run = flags & pg_sys::EXEC_FLAG_EXPLAIN_ONLY as c_int == 0;
    #[allow(clippy::unnecessary_cast, reason = "it is unsigned before PostgreSQL 18")]
    // SAFETY: as the caller promises; the query has a plan.
    let is_on = || unsafe { entry(|| Mode::of_query(|| (*(*query).plannedstmt).queryId as i64)) } == Mode::On;
    let Some(fast_matching) =
        FAST_MATCHING.get().filter(|fast_matching| will_run && (fast_matching.is_enabled)() && is_on())
    else {
        return start();
    };
    // SAFETY: as the caller promises. Once it is started, the query has its states, in its own memory context.
    unsafe {
        let statement = (*query).plannedstmt;
        let defers_jit = (*statement).jitFlags & pg_sys::PGJIT_EXPR as c_int != 0
            && optional_entry(|| expressions::has_pattern(statement) && (fast_matching.is_available)());
        if defers_jit {
            entry(|| start_without_jit(query, start));
        } else {
            start();
        }
        optional_entry(|| {
            let mut all = expressions::of_query(query);
            all.retain(|&expression| defers_jit || rewrite::may_have_call(expression));
            if all.is_empty() || !(fast_matching.is_available)() {
                return;
            }
            let memory = (*(*query).estate).es_query_cxt;
            let outer = pg_sys::MemoryContextSwitchTo(memory);
            let mut rewriter = rewrite::Rewriter::new(memory, (fast_matching.for_query)());
            for expression in all {
                rewriter.rewrite(expression);
                if defers_jit {
                    pg_sys::jit_compile_expr(expression);
                }
            }
            pg_sys::MemoryContextSwitchTo(outer);
        });
    }
}
