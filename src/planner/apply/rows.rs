//! Corrects a table's rows where the planner has worked them out without asking us.

use crate::pg::node::{Form, Node};
use crate::pg::planner::Relation;
use crate::planner::matches::Key;
use crate::planner::scan::Scan;
use pgrx::pg_sys::BoolExprType;

/// The planner's count of a table stands unless it is off by more than this share.
const TOLERATED_ERROR: f64 = 0.1;

/// Gives the calls among the table's restrictions their selectivities. Returns whether any has one.
pub fn impose_calls(scan: &mut Scan, relation: Relation) -> bool {
    let mut has_calls = false;
    for call in scan.matches.iter_mut().filter(|found| found.operator.oid.is_none()) {
        call.given = call.assigned;
        has_calls |= call.given.is_some();
    }
    let of_call = |node: Node| scan.matches[*scan.places.get(&Key::Call(node.id()))?].given;
    let given = |clause: Node| match clause.form() {
        Form::Bool(BoolExprType::NOT_EXPR, &[inner]) => of_call(inner).map(|share| 1.0 - share),
        _ => of_call(clause),
    };
    has_calls && relation.restrictions().filter(|restriction| restriction.impose(&given)).count() > 0
}

/// The rows of a table that we have given an estimate for, if we know them better than the planner does:
/// it has never been counted, or its count is further from ours than ours can be wrong.
pub fn better_table_rows(scan: &Scan, relation: Relation) -> Option<f64> {
    let entry = scan.matches.iter().find(|found| found.given.is_some())?.side.entry;
    let change = scan.change(entry);
    let rows = change.values().rows_now();
    let is_outdated = (rows - relation.table_rows()).abs() > change.counting_error().max(TOLERATED_ERROR * rows);
    (relation.is_plain_table() && (is_outdated || !scan.usable(entry).is_counted)).then_some(rows)
}
