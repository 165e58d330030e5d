//! Tells the tables that a query reads so few rows of that no estimate could save the time of making it.
//!
//! They are left to stock. That is decided before anything of ours is opened, from what the planner works out anyway.

use crate::clauses::has_pattern;
use crate::statement::Statement;
use crate::statistics::parts;
use estimators::HARMLESS_ROWS;
use estimators::cost::planning::{FEW_TO_READ, is_short_walk, is_small_among_many};
use pg::node::Form;
use pg::planner::question::Question;
use pg::planner::{Equality, Id, IndexRange, RelOptInfo, RestrictInfo};
use store::cache;

/// A pattern with no more letters than this may well be common, and stock is quick to try it.
const SHORT_PATTERN: usize = 3;

/// Under a join, or in a subquery, more than the scan's own time depends on its rows.
pub fn is_alone(rel: RelOptInfo) -> bool {
    rel.level.is_top() && rel.level.has_one_rel()
}

fn has_short_range(rel: RelOptInfo, most_rows: f64) -> bool {
    rel.index_ranges().iter().filter_map(IndexRange::rows).any(|rows| rows <= most_rows)
}

/// Whether a unique key joins it to a table with a short range, directly or through others that are not among the `tried`.
fn is_keyed_to_short_range(rel: RelOptInfo, equalities: &[Equality], tried: &mut Vec<Id>) -> bool {
    tried.push(rel.id());
    for equality in equalities {
        let own = equality.values.iter().find(|(table, _)| table.id() == rel.id());
        if !own.and_then(|(_, value)| value.column()).is_some_and(|(_, column)| rel.is_unique_in(column)) {
            continue;
        }
        for &(other, _) in &equality.values {
            if !tried.contains(&other.id())
                && (has_short_range(other, HARMLESS_ROWS) || is_keyed_to_short_range(other, equalities, tried))
            {
                return true;
            }
        }
    }
    false
}

/// Whether its size, a key or a short range of an index leaves few rows, whatever the patterns are.
fn is_bounded(rel: RelOptInfo) -> bool {
    if !rel.is_parent() && is_small_among_many(rel.tuples(), parts(rel)) {
        return true;
    }
    if is_alone(rel) {
        return has_short_range(rel, FEW_TO_READ);
    }
    // A join gets the rows of all partitions.
    has_short_range(rel, (HARMLESS_ROWS / parts(rel) as f64).max(1.0))
        || (rel.is_joined() && is_keyed_to_short_range(rel, &rel.level.inner_equalities(), &mut Vec::new()))
}

/// The restriction with a pattern, if the query is a page of one table and has just one, of an operator and a constant.
fn pattern_of_page(rel: RelOptInfo) -> Option<RestrictInfo> {
    if rel.level.limit_on_joins().is_none() || !is_alone(rel) {
        return None;
    }
    let mut searching = rel.restrictions().filter(|&restriction| has_pattern(restriction));
    let (only, None) = (searching.next()?, searching.next()) else { return None };
    let Form::Operator(_, &[_, pattern]) = only.clause().form() else { return None };
    pattern.constant_bytes().map(|_| only)
}

/// Whether a walk in the page's order soon fills it, if the `pattern` has this selectivity.
fn fills_page_soon(rel: RelOptInfo, pattern: RestrictInfo, selectivity: f64) -> bool {
    let wanted = rel.level.limit_on_joins().unwrap_or(f64::INFINITY);
    let is_short = |of_index: &[RestrictInfo]| {
        let is_tested = |test: &RestrictInfo| of_index.iter().chain([&pattern]).all(|other| other.id() != test.id());
        let tests: Vec<_> = rel.restrictions().filter(is_tested).collect();
        is_short_walk(wanted, selectivity * rel.level.share_passing(&tests))
    };
    is_short_walk(wanted, selectivity)
        && ((!rel.level.wants_order() && is_short(&[]))
            || rel.index_ranges().iter().any(|range| range.is_in_order() && is_short(&range.conditions)))
}

fn is_open(rel: RelOptInfo) -> bool {
    Statement::of(rel.level).is_some_and(|statement| statement.table(rel).is_some())
}

/// The answer to a question about a table that is left to stock; `None` for any other.
pub fn stock_answer(rel: RelOptInfo, question: &Question) -> Option<f64> {
    if is_open(rel) {
        return None;
    }
    if is_bounded(rel) {
        return Some(question.stock_answer());
    }
    let pattern = pattern_of_page(rel).filter(|only| only.clause().arguments_id() == Some(question.id))?;
    let letters = question.right.constant_bytes()??.into_iter().filter(|&byte| byte != b'%').count();
    // Stock tries the pattern on its stored values. That takes longer than asking a summary, but not than opening one.
    if letters > SHORT_PATTERN && cache::at_hand(rel.table()?).is_some() {
        return None;
    }
    Some(question.stock_answer()).filter(|&selectivity| fills_page_soon(rel, pattern, selectivity))
}

/// Whether a table has been left to stock, or will be if the planner asks about it.
pub fn is_left_to_stock(rel: RelOptInfo) -> bool {
    let is_short_page =
        |pattern: RestrictInfo| pattern.selectivity().is_some_and(|share| fills_page_soon(rel, pattern, share));
    !is_open(rel) && (is_bounded(rel) || pattern_of_page(rel).is_some_and(is_short_page))
}
