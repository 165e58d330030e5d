//! Works out what a level's planning has made of each summary and profile.

use crate::clauses::pattern_nodes;
use crate::reason::Reason;
use crate::statement::Statement;
use crate::statistics::Admitted;
use crate::table::SearchedTable;
use maintenance::due::is_due;
use pg::planner::{PlannerInfo, RelOptInfo};
use pgrx::pg_sys::Oid;
use store::kind::Kind;
use store::outline::Outline;
use store::problem::Problem;
use store::records::usage::{Fallback, Outcome};

#[derive(Default)]
pub struct LevelOutcomes {
    /// With the root and the id of each definition that the level has called for.
    pub outcomes: Vec<(Oid, i64, Outcome)>,
    /// A table whose statistics are due for a refresh.
    pub due: Option<Oid>,
    /// The root and the id of each profile among those.
    pub due_profiles: Vec<(Oid, i64)>,
}

/// `None` for a reason that is no shortcoming of the statistics, such as a setting.
fn fallback(reason: &Reason) -> Option<Fallback> {
    Some(match reason {
        Reason::Unusable(Problem::NotBuilt) => Fallback::NotBuilt,
        Reason::Unusable(Problem::Stale | Problem::Altered | Problem::Expired) => Fallback::Stale,
        Reason::Unusable(Problem::Damaged(_)) => Fallback::Damaged,
        Reason::Unusable(Problem::Busy) => Fallback::Locked,
        Reason::NotAllowed => Fallback::Hidden,
        Reason::UnknownPattern => Fallback::UnknownPattern,
        Reason::NotUnderstood => Fallback::NotUnderstood,
        Reason::NotCovered | Reason::NotInProfile => Fallback::NotCovered,
        Reason::OutOfEffort => Fallback::TooManyPatterns,
        _ => return None,
    })
}

fn failed(reason: &Reason) -> Outcome {
    Outcome { fallback: fallback(reason), ..Outcome::default() }
}

fn outcome_of<T>(result: &Result<T, Reason>) -> Outcome {
    result.as_ref().map_or_else(failed, |_| Outcome { is_used: true, ..Outcome::default() })
}

fn of_summary(table: &SearchedTable, summary: &Admitted) -> Outcome {
    let mut outcome = table.answered_alone(summary.entry).map(outcome_of).unwrap_or_default();
    let Some(patterns) = table.patterns.get() else { return outcome };
    let (rows, is_exact) = (summary.change.values().rows_then(), summary.usable.summaries().totals.is_exact);
    for (found, selectivity) in patterns.clauses.matches.iter().zip(&patterns.selectivities) {
        if found.summary.entry == summary.entry {
            let is_coarse = selectivity.as_ref().is_ok_and(|selectivity| {
                let (share, likely) = selectivity.answer.share_then;
                !is_exact && !likely.times(rows).settles(share * rows)
            });
            outcome = outcome.and(Outcome { is_coarse, ..outcome_of(selectivity) });
        }
    }
    outcome
}

fn of_profile(table: &SearchedTable) -> Outcome {
    match table.scans.get().map(|scans| &scans.by_profile) {
        Some(Err(reason)) if fallback(reason).is_some() => failed(reason),
        _ => Outcome { is_used: true, ..Outcome::default() },
    }
}

/// Whether a pattern may be on a summary that could not be opened, of which only the `column` is known, if it is of one.
fn may_be_searched(rel: RelOptInfo, column: Option<i16>) -> bool {
    rel.restrictions().flat_map(pattern_nodes).any(|node| match *Outline::of(node.searched).core() {
        Outline::Column(number) => column == Some(number),
        _ => column.is_none(),
    })
}

/// An entry's outcome, and whether it is due.
fn of_entry(table: &SearchedTable, rel: RelOptInfo, place: usize) -> (Outcome, bool) {
    let (entry, verdict) = (&table.statistics.leaf.entries[place], table.statistics.verdict(place));
    let is_summary = entry.kind == Kind::Summary;
    match (entry.loaded(), verdict) {
        (Some(Err(problem)), _) => {
            let is_wanted = if is_summary { may_be_searched(rel, entry.column) } else { verdict.is_some() };
            let outcome = if is_wanted { failed(&Reason::Unusable(problem.clone())) } else { Outcome::default() };
            let is_missing = matches!(problem, Problem::NotBuilt | Problem::OnShards);
            (outcome, is_missing || (is_wanted && *problem != Problem::Busy))
        }
        (None, _) | (_, None) => Default::default(),
        (_, Some(Ok(admitted))) => {
            let outcome = if is_summary { of_summary(table, admitted) } else { of_profile(table) };
            (outcome, is_due(&admitted.usable, &admitted.change))
        }
        (Some(Ok(usable)), Some(Err(reason @ Reason::NotAllowed))) => {
            (failed(reason), !usable.secrets.were_read_as(usable.owner))
        }
        (_, Some(Err(reason))) => (failed(reason), !matches!(reason, Reason::Unusable(Problem::Busy))),
    }
}

pub fn of_level(level: PlannerInfo, statement: &Statement) -> LevelOutcomes {
    let mut found = LevelOutcomes::default();
    for rel in level.rels() {
        let Some(table) = statement.table(rel) else { continue };
        for (place, entry) in table.statistics.leaf.entries.iter().enumerate() {
            let (outcome, is_due) = of_entry(&table, rel, place);
            if is_due && found.due.is_none() {
                found.due = rel.table();
            }
            if is_due && entry.kind == Kind::Profile {
                found.due_profiles.push((entry.root, entry.binding));
            }
            match found.outcomes.iter_mut().find(|known| known.1 == entry.binding) {
                Some(known) => known.2 = known.2.and(outcome),
                None if outcome.is_used || outcome.fallback.is_some() => {
                    found.outcomes.push((entry.root, entry.binding, outcome))
                }
                None => {}
            }
        }
    }
    found
}
