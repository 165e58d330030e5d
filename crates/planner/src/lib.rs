//! What we do while a statement is planned.
//!
//! A table is left to stock if little is at [`stake`], or if its join has doubtful [`starts`]. Each other that has
//! statistics goes through these stages, in this order. Each stage returns a value, which is kept in
//! the table's [`table::SearchedTable`], and which later stages only read. [`stages`] runs them.
//!
//! | stage | gives | runs |
//! |---|---|---|
//! | [`clauses`] | the patterns in the table's restrictions | when the planner first asks about one |
//! | [`selectivity`] | the share of the rows that each matches | straight after |
//! | [`costs`] | what testing a row takes, and searching each index | before the table's paths are made, and as they are |
//! | [`selectivity::profile`] | the rows that pass all its restrictions | once it has its paths |
//! | [`alternatives`] | a bitmap scan, if that is quicker | straight after |
//!
//! Then [`joins`] gives each join its rows, and [`alternatives`] offers nested loops for it, a derived filter for an OR
//! across tables, and a plan switch for a query level that wants only its first rows. Last, [`record`] counts what was searched and used.
//!
//! This file has the functions that the planner calls, in the order of its calls. Between those, all that we know is in a
//! [`Statement`]. The [`trace`] shows it to users. Wherever anything is missing or in doubt we do nothing, and the planner
//! goes on as in stock PostgreSQL.

mod alternatives;
mod clauses;
mod costs;
mod derivation;
mod join_estimates;
mod joins;
mod partitioned;
mod reason;
mod record;
mod selectivity;
mod stages;
mod stake;
mod starts;
mod statement;
mod statistics;
mod table;
pub mod trace;

pub use reason::Reason;

use clauses::HAS_MET_PATTERN;
use pg::fault::{self, Stage};
use pg::guard::has_stack_room;
use pg::planner::adjustment::PlanAdjustment;
use pg::planner::hooks::{self, Stages};
use pg::planner::question::Question;
use pg::planner::{FinalPaths, IndexCosts, IndexPath, JoinPair, PlannerInfo, RelOptInfo};
use pg::settings::{self, Mode};
use statement::Statement;

pub fn install() {
    pg::executor::switch::register(alternatives::switch::unknown::scale);
    hooks::install(Stages {
        selectivity: restrict,
        index_to_be_priced,
        index_priced,
        scan_paths_made,
        leave_scan: costs::charge::move_to_joins,
        leave_level,
        has_searches: |level| Statement::of(level).is_some(),
        join_paths_made,
        about_to_choose,
        level_planned,
    });
}

fn mode(level: PlannerInfo) -> Mode {
    if has_stack_room() { level.mode() } else { Mode::Off }
}

fn restrict(question: &Question) -> Option<f64> {
    match mode(question.level) {
        Mode::On => {}
        Mode::TrackOnly => {
            HAS_MET_PATTERN.set(true);
            return None;
        }
        Mode::Off | Mode::Skipped | Mode::BesideCitus => return None,
    }
    let rel = question.level.rel_of(question.left.bare());
    let rel = rel.filter(|rel| question.var_relid.is_none_or(|relid| relid == rel.relid()));
    if let Some(selectivity) = rel.and_then(|rel| stake::stock_answer(rel, question)) {
        return Some(selectivity);
    }
    HAS_MET_PATTERN.set(true);
    let rel = rel.filter(|&rel| !clauses::is_unsummarized_column(rel, question.left))?;
    if rel.is_parent() { partitioned::selectivity(rel, question) } else { stages::reply(rel, question) }
}

fn index_to_be_priced(path: IndexPath) {
    if let Some(statement) = Statement::of(path.rel().level)
        && has_stack_room()
    {
        costs::index::before_pricing(&statement, path);
    }
}

fn index_priced(path: IndexPath, stock: IndexCosts) -> Option<IndexCosts> {
    let statement = Statement::of(path.rel().level)?;
    if has_stack_room() { costs::index::price(&statement, path, stock) } else { None }
}

fn scan_paths_made(rel: RelOptInfo) {
    match mode(rel.level) {
        Mode::On => stages::after_paths(rel),
        Mode::TrackOnly if rel.all_restrictions().any(clauses::has_pattern) => HAS_MET_PATTERN.set(true),
        _ => {}
    }
    let statement = Statement::of(rel.level);
    if trace::is_wanted() && !is_in_branch(statement.as_deref()) {
        trace::note_table(rel);
    }
    if let Some(statement) = statement {
        look_for_filter(&statement, rel);
    }
}

/// Whether a level that we have made up for a derived filter is being planned. Its searches are the query's own once more.
fn is_in_branch(statement: Option<&Statement>) -> bool {
    statement.is_some_and(|statement| statement.deriving().is_some())
}

fn look_for_filter(statement: &Statement, rel: RelOptInfo) {
    if settings::DERIVED_FILTERS.get() && rel.is_whole_level() && mode(rel.level) == Mode::On {
        alternatives::derived::offer(statement, rel);
    }
}

fn join_paths_made(pair: JoinPair) {
    let Some(statement) = Statement::of(pair.join.level) else { return };
    // The rows of a join that has a derived filter follow from those of the filter.
    if statement.deriving() != Some(pair.join.level.id()) {
        joins::estimate(&statement, pair);
    }
    if alternatives::nested_loop::offer(&statement, pair) && trace::is_wanted() {
        trace::note_lookups(pair.join);
    }
    look_for_filter(&statement, pair.join);
}

fn about_to_choose(paths: FinalPaths) {
    if let Some(statement) = Statement::of(paths.level())
        && has_stack_room()
    {
        alternatives::switch::choose(&statement, paths);
    }
}

fn leave_level(level: PlannerInfo) {
    if let Some(statement) = Statement::of(level) {
        costs::charge::take_all_off(&statement, level);
        level.show_partitions();
    }
}

/// Records what a level has met. At the top level it also decides on JIT, and on a generic plan.
fn level_planned(level: PlannerInfo) -> PlanAdjustment {
    let statement = Statement::of(level);
    if is_in_branch(statement.as_deref()) {
        return PlanAdjustment::NONE;
    }
    if trace::is_wanted() {
        trace::note_joins(level);
        trace::note_derivation(level);
    }
    if (HAS_MET_PATTERN.get() || statement.is_some()) && matches!(mode(level), Mode::On | Mode::TrackOnly) {
        record::level(level, statement.as_deref());
    }
    if level.is_top() {
        HAS_MET_PATTERN.set(false);
    }
    let Some(statement) = statement else { return PlanAdjustment::NONE };
    alternatives::generic::add_level(&statement, level);
    if level.is_subplan() {
        costs::added::take_off(&statement, level);
    }
    if !level.is_top() {
        return PlanAdjustment::NONE;
    }
    Statement::forget(level.statement_id());
    fault::point(Stage::Rule);
    let prefers_custom_plans = alternatives::generic::prefers_custom_plans(&statement);
    if trace::is_wanted() {
        trace::note_plan_cache(prefers_custom_plans);
    }
    PlanAdjustment { prefers_custom_plans, charged_share: costs::added::share_for_jit(&statement, level) as f32 }
}
