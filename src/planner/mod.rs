//! What we do while a statement is planned, in three stages for each table.
//!
//! 1. [`recognise`] reads the table's conditions, once, and finds the patterns on summarized columns.
//! 2. [`estimate`] answers the planner's questions about the share of rows that match.
//! 3. [`apply`] changes what the planner has made: it charges for matching, guards against patterns
//!    that are not known yet, and tells a prepared statement whether to plan each run anew.
//!
//! The planner calls the functions below in their order. Between its calls, what we know is kept in
//! a [`Statement`], which has a [`Scan`] for each summarized table. Wherever anything is missing or
//! in doubt, we do nothing, and the planner goes on as in stock PostgreSQL.

mod apply;
mod estimate;
mod recognise;
mod scan;
mod statement;
pub mod trace;

use crate::pg::guard::has_stack_room;
use crate::pg::planner::hooks::{self, Stages};
use crate::pg::planner::restrict::{Question, Reply};
use crate::pg::planner::ruling::Ruling;
use crate::pg::planner::{Id, Level, Relation};
use crate::settings;
use scan::Scan;
use statement::Statement;

pub fn install() {
    hooks::install(Stages { selectivity, scan_paths_made, join_paths_made, level_planned });
}

/// Runs `work` on the scan of a summarized table, with the table's conditions recognised.
fn with_scan<T>(relation: Relation, asked: Option<Id>, work: impl FnOnce(&Statement, &mut Scan) -> T) -> Option<T> {
    if !settings::ENABLED.get() || !has_stack_room() {
        return None;
    }
    let (statement, scan) = Statement::open_scan(relation)?;
    let mut scan = scan.try_borrow_mut().ok()?;
    // The planner may derive more conditions after it has first asked about the table.
    let known = scan.filters.len();
    scan.recognise_restrictions(relation, asked);
    if scan.filters.len() > known && !relation.has_paths() {
        scan.estimate_groups(known);
        apply::charge::before_paths(&statement, &mut scan, relation, known);
    }
    Some(work(&statement, &mut scan))
}

fn selectivity(question: &Question) -> Reply {
    let is_asked_about = |relation: &Relation| question.only_relation.is_none_or(|only| only == relation.number());
    let relation = settings::ENABLED.get().then(|| question.level.relation_of(question.left.bare())).flatten();
    let reply = |relation| with_scan(relation, Some(question.id), |_, scan| scan.reply(relation, question));
    relation.filter(is_asked_about).and_then(reply).unwrap_or(Reply::Stock)
}

fn scan_paths_made(relation: Relation) {
    let statement = Statement::of(relation.level);
    // The planner does not ask about a pattern inside CASE, or in a join condition.
    if statement.as_ref().is_some_and(|statement| statement.scan(relation.id()).is_some())
        || (settings::ENABLED.get() && recognise::may_have_patterns(relation))
    {
        with_scan(relation, None, |statement, scan| {
            scan.recognise_join_restrictions(relation);
            apply::charge::after_paths(statement, scan, relation);
            apply::unknown::note(statement, scan, relation);
        });
    }
    if let Some(statement) = statement.or_else(|| Statement::of(relation.level)) {
        statement.remove_charges(relation.restrictions());
        apply::unknown::hedge(&statement, relation);
    }
}

fn join_paths_made(join: Relation) {
    if let Some(statement) = Statement::of(join.level) {
        apply::unknown::hedge(&statement, join);
    }
}

fn level_planned(level: Level) -> Ruling {
    let Some(statement) = Statement::of(level) else { return Ruling::NONE };
    for relation in level.relations() {
        statement.remove_charges(relation.restrictions().chain(relation.join_restrictions()));
    }
    statement.planned_relations.update(|count| count + level.relations().count() + level.join_count());
    if !level.is_top() {
        return Ruling::NONE;
    }
    Statement::forget(level.statement_id());
    Ruling {
        preference: apply::generic::preference(&statement, level),
        charged_share: apply::jit::charged_share(&statement, level) as f32,
    }
}
