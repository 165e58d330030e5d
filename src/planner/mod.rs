//! What we do while a statement is planned, in four stages for each table and then one for each join.
//!
//! 1. [`recognise`] reads the table's conditions, once, and finds the patterns on summarized columns.
//! 2. [`estimate`] answers the planner's questions about the share of rows that match, each by an
//!    [`answer`] of a summary. Then it has the table's profile estimate all its conditions together.
//! 3. [`apply`] changes what the planner has made: it corrects rows, and charges for matching.
//! 4. [`paths`] prices each way to scan the table by the rows and index entries that it will read.
//! 5. [`joins`] estimates each join that involves a pattern, from the profiles of its tables.
//!
//! A level that wants only its first rows may then get a plan [`switch`], and a prepared statement is told whether to
//! keep its [`generic`] plan. Last, [`record`] counts what was searched and used, and asks for a refresh if one is due.
//!
//! The planner calls [`selectivity`], [`index_to_be_priced`], [`index_priced`], [`scan_paths_made`],
//! [`join_paths_made`], [`about_to_choose`] and [`level_planned`], in that order. Between its calls, what we know is
//! kept in a [`Statement`], which has a [`Scan`] for each summarized table. Wherever anything is missing or in doubt,
//! we do nothing, and the planner goes on as in stock PostgreSQL.

mod answer;
mod apply;
mod estimate;
mod generic;
mod join_notes;
mod joins;
mod matches;
mod partitioned;
mod path_notes;
mod paths;
mod price;
mod reason;
mod recognise;
mod record;
pub mod report;
mod scan;
mod scans;
mod statement;
mod switch;
pub mod trace;

pub use reason::Reason;

use crate::pg::fault::{self, Stage};
use crate::pg::guard::has_stack_room;
use crate::pg::planner::hooks::{self, Stages};
use crate::pg::planner::question::{Question, Reply};
use crate::pg::planner::ruling::Ruling;
use crate::pg::planner::{Choice, IndexCosts, IndexSearch, Level, Pairing, Relation, Restriction};
use crate::pg::settings;
use path_notes::CostChange;
use recognise::HAS_MET_PATTERN;
use scan::Scan;
use scans::with_scan;
use statement::Statement;

pub fn install() {
    crate::pg::executor::switch::register(switch::unknown::scale);
    hooks::install(Stages {
        selectivity,
        index_to_be_priced,
        index_priced,
        scan_paths_made,
        has_searches: |level| Statement::of(level).is_some(),
        join_paths_made,
        about_to_choose,
        level_planned,
    });
}

/// Answers the planner's question about one pattern.
fn selectivity(question: &Question) -> Reply {
    HAS_MET_PATTERN.set(true);
    let searched = question.left.bare();
    let is_asked_about = |relation: &Relation| question.only_relation.is_none_or(|only| only == relation.number());
    let relation = settings::ENABLED.get().then(|| question.level.relation_of(searched)).flatten();
    let Some(relation) = relation.filter(is_asked_about) else { return Reply::Stock };
    if relation.is_parent() {
        return partitioned::selectivity(relation, question).map_or(Reply::Stock, Reply::Selectivity);
    }
    if recognise::is_unsummarized_column(relation, searched) {
        relation.table().inspect(|&table| trace::note(table, || Err(Reason::NoSummary)));
        return Reply::Stock;
    }
    with_scan(relation, Some(question.id), |_, scan| scan.reply(relation, question)).unwrap_or(Reply::Stock)
}

/// Runs `work` on the scan of an index's table, if its paths are ours to price.
fn with_search<T>(search: IndexSearch, work: impl FnOnce(&Statement, &mut Scan) -> Option<T>) -> Option<T> {
    let statement = Statement::of(search.relation().level).filter(|_| has_stack_room())?;
    let scan = statement.scan(search.relation().id())?;
    let mut scan = scan.try_borrow_mut().ok().filter(|scan| paths::applies(scan, search.relation()))?;
    work(&statement, &mut scan)
}

fn index_to_be_priced(search: IndexSearch) {
    if search.conditions().any(|condition| condition.is_derived()) {
        with_search(search, |statement, scan| {
            paths::prefix::impose(statement, scan, search);
            Some(())
        });
    }
}

fn index_priced(search: IndexSearch, costs: IndexCosts) -> Option<IndexCosts> {
    with_search(search, |statement, scan| {
        let price = if search.is_btree() { paths::prefix::handicap } else { paths::trigram::price };
        let ours = price(statement, scan, search, costs);
        if !search.is_parameterized() && search.conditions().next().is_some() {
            let (share, least_shares) = (ours.unwrap_or(costs).share, &mut statement.paths.borrow_mut().least_shares);
            least_shares.entry(search.relation().id()).and_modify(|least| *least = share.min(*least)).or_insert(share);
        }
        ours
    })
}

/// The charge for the patterns on `searched` in a join condition. For a partitioned table it is that of
/// the largest partition, whose join conditions are copies of the table's, in the same order.
fn join_charge(searched: Relation, restriction: Restriction) -> f64 {
    let of_partition = || {
        let place = searched.join_restrictions().position(|own| own.id() == restriction.id())?;
        let largest = searched.children().max_by_key(|child| child.rows() as u64)?;
        Some(join_charge(largest, largest.join_restrictions().nth(place)?))
    };
    let of_table = || with_scan(searched, None, |_, scan| apply::charge::of_join(scan, searched, restriction));
    if searched.table().is_some() { of_table() } else { of_partition() }.unwrap_or(0.0)
}

/// Notes the charge for each join condition of a relation that has a pattern, about which the planner does not ask.
/// Returns whether any of those patterns is on this relation.
fn note_join_charges(relation: Relation) -> bool {
    let mut is_searched = false;
    for restriction in relation.join_restrictions() {
        let searched = recognise::searched_relations(relation.level, restriction);
        is_searched |= searched.iter().any(|searched| searched.id() == relation.id());
        let amount: f64 = searched.into_iter().map(|searched| join_charge(searched, restriction)).sum();
        if let Some(statement) = Statement::of(relation.level).filter(|_| amount > 0.0) {
            statement.note_charge(restriction, amount);
        }
    }
    is_searched
}

/// Whether any pattern is on a relation. The planner has not asked about a call, nor about a pattern inside CASE.
fn has_own_pattern(relation: Relation) -> bool {
    let has_pattern = |restriction| !recognise::searched_relations(relation.level, restriction).is_empty();
    Statement::of(relation.level).is_some_and(|statement| statement.scan(relation.id()).is_some())
        || relation.restrictions().any(has_pattern)
}

/// Gives a table's calls their selectivities, and notes the charges for its restrictions. Returns the
/// table's rows if its estimate must be worked out again.
fn complete_scan(relation: Relation) -> Option<f64> {
    with_scan(relation, None, |statement, scan| {
        let has_calls = apply::rows::impose_calls(scan, relation);
        apply::charge::note_restrictions(statement, scan, relation);
        apply::rows::better_table_rows(scan, relation).or(has_calls.then(|| relation.table_rows()))
    })?
}

/// The share of a table that passes all its restrictions, if its profile has an estimate.
fn share_by_profile<'p>(relation: Relation<'p>) -> Option<f64> {
    let inquire = |statement: &Statement, scan: &mut Scan| {
        let inquiry = scan.inquiry(relation, statement.inquiries.get());
        statement.inquiries.update(|count| count + usize::from(inquiry.is_ok()));
        inquiry.inspect_err(|reason| scan.together = Some(Err(reason.clone()))).ok()
    };
    let inquiry = relation.is_plain_table().then(|| with_scan(relation, None, inquire)).flatten()??;
    // With extended statistics the planner may ask about the patterns again, so the scan must not be at work.
    let by_planner = |lists: &[&[Restriction<'p>]]| {
        let nodes: Vec<_> = lists.concat().into_iter().map(Restriction::as_node).collect();
        relation.level.selectivity_of_list(&nodes, true)
    };
    let (baseline, left_out) = (by_planner(&[&inquiry.covered]), inquiry.others.len());
    let of_others = match baseline {
        _ if left_out == 0 => 1.0,
        0.0 => by_planner(&[&inquiry.others]),
        _ => (by_planner(&[&inquiry.covered, &inquiry.others]) / baseline).min(1.0),
    };
    with_scan(relation, None, |_, scan| {
        let estimate = scan.estimate_together(relation, inquiry, baseline);
        (scan.together, scan.left_out) = (Some(estimate.clone().map(|(_, ground)| ground)), left_out);
        Some(estimate.ok()?.0 * of_others)
    })?
}

/// Charges a relation's paths for their matches, and corrects its rows.
fn apply_to_scan(relation: Relation) {
    let is_searched = settings::ENABLED.get() && (note_join_charges(relation) || has_own_pattern(relation));
    let table_rows = if is_searched { complete_scan(relation) } else { None };
    let Some(statement) = Statement::of(relation.level) else { return };
    fault::point(Stage::Apply);
    let is_priced = statement.scan(relation.id()).is_some_and(|scan| paths::applies(&scan.borrow(), relation));
    apply::charge::after_paths(&statement, relation, is_priced.then_some(paths::surcharge));
    if is_searched && !relation.is_empty() {
        let share = share_by_profile(relation);
        if table_rows.is_some() || share.is_some() {
            relation.count_again(table_rows.unwrap_or(relation.table_rows()), share);
        }
    }
    if is_priced {
        statement.paths.borrow_mut().note_priced(relation);
        paths::bitmap::prefer_if_quicker(&statement, relation);
    }
    if is_searched {
        with_scan(relation, None, |_, scan| scan.has_several_paths = relation.all_paths().count() > 1);
    }
}

fn scan_paths_made(relation: Relation) {
    apply_to_scan(relation);
    if let Some(choice) = Choice::of_min_or_max(relation) {
        about_to_choose(choice);
    }
    if report::is_wanted() {
        let scan = Statement::of(relation.level).and_then(|statement| statement.scan(relation.id()));
        report::note_relation(relation, scan.as_ref().map(|scan| scan.borrow()).as_deref());
    }
}

fn join_paths_made(pairing: Pairing) {
    let Some(statement) = Statement::of(pairing.join.level) else { return };
    joins::estimate(&statement, pairing);
    if paths::price_loops(&statement, pairing) && report::is_wanted() {
        report::note_join(pairing.join, &CostChange::Lookups);
    }
}

fn about_to_choose(choice: Choice) {
    if let Some(statement) = Statement::of(choice.level()).filter(|_| has_stack_room()) {
        switch::choose(&statement, choice);
    }
}

/// Takes the charges off a level's restrictions, and records what it has met. At the top level it also rules on JIT, and
/// on a generic plan.
fn level_planned(level: Level) -> Ruling {
    if report::is_wanted() {
        report::note_joins(level);
    }
    let statement = Statement::of(level);
    if let Some(statement) = &statement {
        statement.restore_costs(level.relations().flat_map(|own| own.restrictions().chain(own.join_restrictions())));
    }
    if HAS_MET_PATTERN.replace(HAS_MET_PATTERN.get() && !level.is_top()) || statement.is_some() {
        record::level(level, statement.as_deref());
    }
    let Some(statement) = statement else { return Ruling::NONE };
    statement.planned_relations.update(|count| count + level.relations().count() + level.joins().len());
    if level.is_subplan() || level.is_top() {
        statement.at_stake.update(|time| time + generic::time_at_stake(&statement, level));
    }
    if level.is_subplan() {
        apply::added::take_off(&statement, level);
    }
    if !level.is_top() {
        return Ruling::NONE;
    }
    Statement::forget(level.statement_id());
    fault::point(Stage::Rule);
    let prefers_custom_plans = generic::prefers_custom_plans(&statement);
    if report::is_wanted() {
        report::note_ruling(prefers_custom_plans);
    }
    Ruling { prefers_custom_plans, charged_share: apply::added::share_for_jit(&statement, level) as f32 }
}
