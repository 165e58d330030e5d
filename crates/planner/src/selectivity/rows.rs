//! Corrects a table's rows where the planner has worked them out without asking us.

use super::Patterns;
use crate::reason::Reason;
use pg::node::{Form, Node};
use pg::planner::RelOptInfo;
use pgrx::pg_sys::BoolExprType;

/// The planner's count of a table stands unless it is off by more than this share.
const TOLERATED_ERROR: f64 = 0.1;

/// Gives the calls among the table's restrictions their selectivities. Returns whether any has one.
pub fn impose_calls(patterns: &Patterns, rel: RelOptInfo) -> bool {
    if !patterns.clauses.matches.iter().any(|found| found.is_call()) {
        return false;
    }
    let of_call = |node: Node| patterns.given(patterns.clauses.place_of_call(node)?);
    let given = |clause: Node| match clause.form() {
        Form::Bool(BoolExprType::NOT_EXPR, &[inner]) => of_call(inner).map(|share| 1.0 - share),
        _ => of_call(clause),
    };
    let mut has_any = false;
    for restriction in rel.restrictions() {
        has_any |= restriction.impose(&given);
    }
    has_any
}

/// The rows of a table with a pattern that we estimate, if we know them better than the planner does:
/// it has never been counted, or its count is further from ours than ours can be wrong.
pub fn better_tuples(patterns: &Patterns, rel: RelOptInfo) -> Option<f64> {
    // A pattern in a join condition is asked about later.
    let is_ours = |selectivity: &Result<_, _>| matches!(selectivity, Ok(_) | Err(Reason::NotAsked));
    let summary = &patterns.clauses.matches[patterns.selectivities.iter().position(is_ours)?].summary;
    let rows = summary.change.values().rows_now();
    let is_outdated = (rows - rel.tuples()).abs() > summary.change.counting_error().max(TOLERATED_ERROR * rows);
    (rel.is_plain_table() && (is_outdated || !summary.usable.is_counted)).then_some(rows)
}

/// The rows that stock probably expects of a table.
pub fn likely_stock_rows(patterns: &Patterns, rel: RelOptInfo) -> f64 {
    let mut rows = rel.tuples();
    for restriction in rel.restrictions() {
        let (mut stock, mut ours) = (f64::MIN_POSITIVE, f64::MIN_POSITIVE);
        for place in patterns.clauses.places_in(restriction) {
            if let Ok(selectivity) = &patterns.selectivities[place] {
                stock += selectivity.stock.unwrap_or(selectivity.given);
                ours += selectivity.given;
            }
        }
        rows *= (restriction.selectivity().unwrap_or(1.0) * stock / ours).min(1.0);
    }
    rows.max(1.0)
}
