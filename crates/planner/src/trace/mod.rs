//! Shows what the planner has made of each condition that has a pattern, for `explain_like_stats` and `like_estimate`.
//!
//! It only reads the results of the stages, and makes a [`Line`] of each of the [`tables`] and [`joins`]. Only the
//! statement that was asked about is traced. A function that is run while it is planned may plan queries of its own, with
//! other rights, and EXPLAIN would show nothing of those.

mod joins;
mod line;
mod tables;

pub use line::{Line, Origin};

use crate::alternatives::derived;
use line::Note;
use pg::backend_local;
use pg::planner::{PlannerInfo, RelOptInfo, hooks};

backend_local! {
    /// The depth of the planning that is traced, and its lines so far.
    static TRACE: Option<(u32, Vec<Line>)>;
}

/// Runs `plan`, and also returns the lines of the planning that it starts.
pub fn during<T>(plan: impl FnOnce() -> T) -> (T, Vec<Line>) {
    /// Puts the outer trace back, after an error too.
    struct Outer(Option<(u32, Vec<Line>)>);
    impl Drop for Outer {
        fn drop(&mut self) {
            TRACE.with(|trace| trace.replace(self.0.take()));
        }
    }
    let _outer = Outer(TRACE.with(|trace| trace.replace(Some((hooks::depth() + 1, Vec::new())))));
    (plan(), TRACE.with(|trace| trace.take()).unwrap_or_default().1)
}

pub(super) fn is_wanted() -> bool {
    TRACE.with(|trace| trace.borrow().as_ref().is_some_and(|trace| trace.0 == hooks::depth()))
}

fn with_lines<T: Default>(work: impl FnOnce(&mut Vec<Line>) -> T) -> T {
    TRACE.with(|trace| trace.borrow_mut().as_mut().map(|trace| work(&mut trace.1)).unwrap_or_default())
}

/// Notes a relation whose paths have been made.
pub(super) fn note_table(rel: RelOptInfo) {
    let new = tables::lines(rel);
    with_lines(|lines| lines.extend(new));
}

/// Notes that a join's lookups have been priced, on the last line of each of its level's tables.
pub(super) fn note_lookups(join: RelOptInfo) {
    with_lines(|lines| {
        for rte in join.level.rels().filter_map(RelOptInfo::rte_id) {
            if let Some(line) = lines.iter_mut().rfind(|line| line.rte == Some(rte))
                && !line.notes.iter().any(|note| matches!(note, Note::Lookups))
            {
                line.notes.push(Note::Lookups);
            }
        }
    });
}

/// Notes the joins of a finished level that have a table with a pattern.
pub(super) fn note_joins(level: PlannerInfo) {
    let new = joins::lines(level, &with_lines(|lines| lines.iter().filter_map(|line| line.rte).collect()));
    with_lines(|lines| lines.extend(new));
}

/// Notes what has come of a finished level's OR across tables, on its last line.
pub(super) fn note_derivation(level: PlannerInfo) {
    let Some(derivation) = derived::outcome(level) else { return };
    with_lines(|lines| {
        if let Some(line) = lines.last_mut() {
            line.notes.push(Note::Filter(derivation));
        }
    });
}

/// Adds the verdict on a generic plan to the lines that have a parameter in a pattern.
pub(super) fn note_plan_cache(prefers_custom_plans: bool) {
    with_lines(|lines| {
        for line in lines.iter_mut().filter(|line| line.has_parameter) {
            line.notes.push(Note::Prepared(prefers_custom_plans));
        }
    });
}
