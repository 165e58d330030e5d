//! Opens the scan of a table for work, with its conditions recognised.

use super::apply;
use super::scan::Scan;
use super::statement::Statement;
use crate::pg::fault::{self, Stage};
use crate::pg::guard::has_stack_room;
use crate::pg::planner::{Id, Relation};
use crate::pg::settings;

/// Runs `work` on the scan of a summarized table, with the table's conditions recognised. `asked` is the id of the
/// question that the planner is waiting on, if any. `None` if the table has no summary, or its scan is at work already.
pub fn with_scan<T>(relation: Relation, asked: Option<Id>, work: impl FnOnce(&Statement, &mut Scan) -> T) -> Option<T> {
    if !settings::ENABLED.get() || !has_stack_room() {
        return None;
    }
    let (statement, scan) = Statement::open_scan(relation)?;
    let mut scan = scan.try_borrow_mut().ok()?;
    // The planner may derive more conditions after it has first asked about the table.
    let known = scan.filters.len();
    let nodes = scan.recognise_restrictions(relation, asked);
    fault::point(Stage::Recognise);
    if scan.filters.len() > known {
        scan.estimate_groups(relation, known, &nodes);
    }
    if scan.filters.len() > known && !relation.has_paths() {
        apply::charge::note_restrictions(&statement, &mut scan, relation);
        relation.restrictions().for_each(|restriction| statement.raise_cost(restriction));
        if settings::PATH_COSTS.get() {
            relation.watch_indexes();
        }
    }
    Some(work(&statement, &mut scan))
}
