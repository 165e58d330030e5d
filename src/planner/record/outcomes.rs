//! Works out what a level's planning has made of each summary and profile.

use crate::kinds::summary::Summaries;
use crate::maintenance::due::is_due;
use crate::pg::planner::{Level, Relation};
use crate::planner::matches::Match;
use crate::planner::reason::Reason;
use crate::planner::recognise::pattern_nodes;
use crate::planner::scan::Scan;
use crate::planner::statement::Statement;
use crate::store::outline::Outline;
use crate::store::problem::Problem;
use crate::store::records::usage::{Fallback, Outcome};
use estimators::change::Change;
use pgrx::pg_sys::Oid;

#[derive(Default)]
pub struct Found {
    /// With the root and the id of each definition that the level has called for.
    pub outcomes: Vec<(Oid, i64, Outcome)>,
    /// A table whose statistics are due for a refresh.
    pub due: Option<Oid>,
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

fn of_match(found: &Match) -> Outcome {
    match &found.outcome {
        Some(Ok(_)) => Outcome { is_used: true, ..Outcome::default() },
        Some(Err(reason)) => failed(reason),
        None if found.text.bytes().is_none() => failed(&Reason::UnknownPattern),
        None => Outcome::default(),
    }
}

fn of_summary(scan: &Scan, entry: usize) -> Outcome {
    let is_own = |condition: &estimators::condition::Condition| {
        condition.sole_column(&|place| Some(scan.matches[place].side.entry)) == Some(entry)
    };
    let rows = scan.change(entry).values().rows_then();
    let is_coarse = !scan.summaries(entry).totals.is_exact
        && scan.answers.iter().any(|(condition, answer)| {
            let (share, likely) = answer.share_then;
            !likely.times(rows).settles(share * rows) && is_own(condition)
        });
    let matches = scan.matches.iter().filter(|found| found.side.entry == entry);
    matches.map(of_match).fold(Outcome { is_coarse, ..Outcome::default() }, Outcome::and)
}

/// Whether a pattern may be on a summary that could not be opened, of which only the `column` is known, if it is of one.
fn may_be_searched(relation: Relation, column: Option<i16>) -> bool {
    relation.restrictions().flat_map(pattern_nodes).any(|node| match *Outline::of(node.searched).core() {
        Outline::Column(number) => column == Some(number),
        _ => column.is_none(),
    })
}

/// An entry's outcome, and whether it is due.
fn of_entry(scan: &Scan, relation: Relation, place: usize) -> (Outcome, bool) {
    let entry = &scan.entries[place];
    let is_summary = entry.kind.is::<Summaries>();
    let usable = match entry.loaded() {
        None => return Default::default(),
        Some(Ok(usable)) => usable,
        Some(Err(problem)) => {
            let is_wanted =
                if is_summary { may_be_searched(relation, entry.column) } else { scan.wanted_profile.get() };
            let outcome = is_wanted.then(|| failed(&Reason::Unusable(problem.clone())));
            return (
                outcome.unwrap_or_default(),
                matches!(problem, Problem::NotBuilt | Problem::OnShards) || (is_wanted && *problem != Problem::Busy),
            );
        }
    };
    let used = |change: &Change| {
        let outcome = match &scan.together {
            _ if is_summary => of_summary(scan, place),
            Some(Err(reason)) if fallback(reason).is_some() => failed(reason),
            _ => Outcome { is_used: true, ..Outcome::default() },
        };
        (outcome, is_due(usable, change))
    };
    match scan.verdict(place) {
        None => Default::default(),
        Some(Ok(change)) => used(change),
        Some(Err(reason @ Reason::NotAllowed)) => (failed(reason), !usable.secrets.were_read_as(usable.owner)),
        Some(Err(reason)) => (failed(reason), !matches!(reason, Reason::Unusable(Problem::Busy))),
    }
}

pub fn of_level(level: Level, statement: &Statement) -> Found {
    let mut found = Found::default();
    for (relation, scan) in level.relations().filter_map(|own| Some((own, statement.scan(own.id())?))) {
        let Ok(scan) = scan.try_borrow() else { continue };
        for (place, entry) in scan.entries.iter().enumerate() {
            let (outcome, is_due) = of_entry(&scan, relation, place);
            found.due = found.due.or(is_due.then_some(scan.table));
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
