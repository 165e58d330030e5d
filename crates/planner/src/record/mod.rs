//! Keeps the evidence of each finished level that has a pattern: the [`occasions`] of its [`searches`] for the advisor, and the [`outcomes`]
//! of its statistics for the view. It also asks for a refresh of those that are due.

mod occasions;
mod outcomes;
mod searches;

use super::statement::Statement;
use pg::planner::PlannerInfo;
use pg::{settings, worker};
use store::records::Records;

pub fn level(level: PlannerInfo, statement: Option<&Statement>) {
    let records = settings::TRACK.get().then(Records::open).flatten();
    if let Some(records) = &records {
        occasions::count(level, records);
    }
    let Some(statement) = statement else { return };
    let found = outcomes::of_level(level, statement);
    for &(root, id, outcome) in &found.outcomes {
        records.and_then(|records| records.usage(root, id)).inspect(|usage| usage.count(outcome));
    }
    for &(root, id) in &found.due_profiles {
        Records::open().and_then(|records| records.usage(root, id)).inspect(|usage| usage.note_wanted_fresh());
    }
    if let Some(table) = found.due {
        worker::summon_for(table);
    }
}
