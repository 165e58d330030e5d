//! Runs the stages for one table, whose order [`super`] gives.

use super::alternatives::bitmap;
use super::clauses::{self, Clauses};
use super::costs::{charge, effort, scans};
use super::reason::Reason;
use super::selectivity::profile::{self, ProfileEstimate, ProfileInputs};
use super::selectivity::{self, Patterns, rows};
use super::statement::Statement;
use super::table::{Scans, SearchedTable};
use pg::fault::{self, Stage};
use pg::planner::RelOptInfo;
use pg::planner::question::Question;
use pg::settings;

/// The stages that need no paths, unless they have run. With `may_evaluate`, the stable functions in patterns are run.
/// `None` if they have failed.
fn read_and_estimate<'t>(
    statement: &Statement,
    table: &'t SearchedTable,
    rel: RelOptInfo,
    may_evaluate: bool,
) -> Option<&'t Patterns> {
    if table.has_begun.replace(true) {
        return table.patterns.get();
    }
    let (clauses, subjects) = Clauses::read(&table.statistics, rel, may_evaluate);
    fault::point(Stage::Recognise);
    let patterns = selectivity::estimate(&statement.budget, rel, clauses, &subjects);
    charge::note_restrictions(statement, &patterns, rel);
    Some(table.patterns.get_or_init(|| patterns))
}

/// Answers the planner's question about a pattern on a table.
///
/// The first question about one of the table's own restrictions shows that the planner has derived them all, and is about
/// to make its paths. Any other pattern, as in a join condition or an index's predicate, is estimated alone.
pub fn reply(rel: RelOptInfo, question: &Question) -> Option<f64> {
    let (statement, table) = Statement::open(rel)?;
    if !table.has_begun.get() && !rel.has_paths() && clauses::is_about_restriction(rel, question) {
        // A foreign table's wrapper may ask about only some of them.
        read_and_estimate(&statement, &table, rel, !rel.is_foreign());
        charge::put_on(&statement, rel.restrictions());
        if settings::PATH_COSTS.get() {
            rel.watch_indexes();
        }
    }
    if let Some(known) = table.patterns.get().and_then(|patterns| patterns.reply(&table.statistics, rel, question)) {
        return known.ok();
    }
    let mut found = clauses::of_question(&table.statistics, rel, question.left, question).ok()?;
    found.evaluate(question.level, question.right);
    found.pass_on(question);
    table.estimate_alone(&statement.budget, rel, &found, question.left)
}

/// The error is why the table's restrictions are combined as stock combines them.
fn ask_profile(
    statement: &Statement,
    table: &SearchedTable,
    patterns: &Patterns,
    rel: RelOptInfo,
) -> Result<ProfileEstimate, Reason> {
    profile::check_need(&patterns.clauses, rel)?;
    table.statistics.find_profile()?;
    let allowance = effort::for_profile(statement, rel)?;
    let profile = table.statistics.admit_profile(rel)?;
    profile::estimate(&ProfileInputs { budget: &statement.budget, rel, patterns, profile: &profile }, allowance)
}

/// The stages for a relation that has got its paths.
pub fn after_paths(rel: RelOptInfo) {
    let is_searched = charge::note_join_restrictions(rel) || clauses::has_own_pattern(rel);
    let opened = if is_searched && !rel.is_dummy() { Statement::open(rel) } else { None };
    let Some((statement, table)) = opened else {
        if let Some(statement) = Statement::of(rel.level) {
            scans::reprice(&statement, rel, false);
        }
        return;
    };
    // The planner has not asked about a call, nor about a pattern inside CASE.
    let Some(patterns) = read_and_estimate(&statement, &table, rel, false) else { return };
    fault::point(Stage::Apply);
    let is_priced = scans::are_ours_to_price(patterns, rel);
    let surcharges = scans::reprice(&statement, rel, is_priced);

    let has_calls = rows::impose_calls(patterns, rel);
    let by_profile = ask_profile(&statement, &table, patterns, rel);
    let (tuples, share) = (rows::better_tuples(patterns, rel), by_profile.as_ref().ok().map(|found| found.selectivity));
    if has_calls || tuples.is_some() || share.is_some() {
        rel.count_again(tuples.unwrap_or(rel.tuples()), share);
    }

    let mut bitmap_discount = None;
    if is_priced {
        statement.note_priced(rel);
        bitmap_discount = bitmap::offer(&statement, &table, rel);
    }
    let has_several_paths = rel.all_paths().count() > 1;
    table.scans.get_or_init(|| Scans { surcharges, by_profile, bitmap_discount, has_several_paths });
}
