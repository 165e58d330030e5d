//! Decides whether a prepared statement should plan each run anew.
//!
//! PostgreSQL decides by comparing costs, but the generic plan's cost rests on a guess at the pattern,
//! and says nothing of how bad the plan can get. So we work out its time for the worst pattern, and
//! weigh that against the time of planning.

use crate::pg::planner::{Level, Path, Restriction, Role, operator_cost};
use crate::pg::settings;
use crate::planner::matches::{Match, Text};
use crate::planner::paths::clock;
use crate::planner::price::PLANNING;
use crate::planner::scan::Scan;
use crate::planner::statement::Statement;

/// The multiple of the planning cost from which planning pays. With `k` times that cost at stake,
/// planning in vain is `1 + 1/k` times too slow, and not planning up to `k` times. This `k` makes
/// the two equal.
const BREAK_EVEN: f64 = 1.618;

fn has_parameter(scan: &Scan, restriction: Restriction) -> bool {
    let Some(place) = scan.filter_place(restriction.id()) else { return false };
    scan.filters[place].condition.matches().iter().any(|&found| scan.matches[found].text == Text::Parameter)
}

/// How many times longer a plan may take for the worst pattern in one of its scans. `None` if that has no pattern in a
/// parameter, or if no pattern could lead to another plan.
fn growth(statement: &Statement, path: Path, is_joined: bool) -> Option<f64> {
    let (scan, table) = (statement.scan(path.relation_id())?, path.relation());
    let scan = scan.borrow();
    let restrictions = table.restrictions().chain(table.join_restrictions());
    let with_parameter: Vec<_> = restrictions.filter(|&restriction| has_parameter(&scan, restriction)).collect();
    let fetched = path.fetched_rows().filter(|_| !with_parameter.is_empty())?;
    if with_parameter.iter().any(|&restriction| matches!(path.role_of(restriction), Role::IndexCondition { .. })) {
        return Some(table.table_rows() / fetched);
    }
    if is_joined {
        return Some(fetched / path.rows());
    }
    let is_indexed = |found: &Match| table.has_index_on(&scan.usable(found.side.entry).target.columns);
    (scan.has_several_paths || scan.matches.iter().any(is_indexed)).then_some(1.0)
}

/// The time that a finished level may take for the worst pattern, if another plan might save it.
pub fn time_at_stake(statement: &Statement, level: Level) -> f64 {
    if !settings::CUSTOM_PLANS.get() || level.knows_parameters() {
        return 0.0;
    }
    let paths = level.best_path().into_iter().flat_map(Path::descendants);
    let (scans, others): (Vec<_>, Vec<_>) = paths.partition(|path| path.shape().below().is_empty());
    let is_joined = others.iter().any(|path| path.is_join());
    let Some(growth) = scans.iter().filter_map(|&scan| growth(statement, scan, is_joined)).reduce(f64::max) else {
        return 0.0;
    };
    growth.max(1.0) * scans.iter().map(|&scan| clock::whole(statement, scan)).sum::<f64>()
}

/// Whether that time, over all its levels, makes it worth planning a statement for each run.
pub fn prefers_custom_plans(statement: &Statement) -> bool {
    statement.at_stake.get() > BREAK_EVEN * PLANNING * operator_cost() * statement.planned_relations.get() as f64
}
