//! Decides whether a prepared statement should plan each run anew.
//!
//! PostgreSQL decides by comparing costs, but the generic plan's cost rests on a guess at the pattern,
//! and says nothing of how bad the plan can get. So we work out its time for the worst pattern, and
//! weigh that against the time of planning. A join takes so long to plan that it is judged by the usual pattern instead.

use crate::clauses::{Match, Text};
use crate::costs::time;
use crate::statement::Statement;
use estimators::cost::planning::is_worth_planning_again;
use pg::planner::{ClauseUse, Path, PlannerInfo, RestrictInfo, cpu_operator_cost};
use pg::settings;

/// How many times longer a plan may take for the worst pattern in one of its scans. `None` if that has no pattern in a
/// parameter, or if no pattern could lead to another plan.
fn growth(statement: &Statement, scan: Path, is_joined: bool) -> Option<f64> {
    let (rel, table) = (scan.rel(), statement.table(scan.rel())?);
    let (clauses, fetched) = (&table.patterns.get()?.clauses, scan.fetched_rows()?);
    let has_parameter = |&restriction: &RestrictInfo| {
        clauses.places_in(restriction).into_iter().any(|place| clauses.matches[place].text == Text::Parameter)
    };
    let with_parameter: Vec<_> = rel.all_restrictions().filter(has_parameter).collect();
    if with_parameter.is_empty() {
        return None;
    }
    if is_joined {
        return Some(1.0);
    }
    if with_parameter.iter().any(|&restriction| matches!(scan.use_of(restriction), ClauseUse::IndexCondition { .. })) {
        return Some(rel.tuples() / fetched);
    }
    let is_indexed = |found: &Match| rel.has_index_on(&found.summary.usable.target.columns);
    (table.scans.get()?.has_several_paths || clauses.matches.iter().any(is_indexed)).then_some(1.0)
}

/// The time that a finished level may take for the worst pattern, if another plan might save it.
fn time_at_stake(statement: &Statement, level: PlannerInfo) -> f64 {
    if !settings::CUSTOM_PLANS.get() || level.knows_parameters() {
        return 0.0;
    }
    let paths = level.best_path().into_iter().flat_map(Path::descendants);
    let (scans, others): (Vec<_>, Vec<_>) = paths.partition(|path| path.children().is_empty());
    let is_joined = others.iter().any(|path| path.is_join());
    let Some(growth) = scans.iter().filter_map(|&scan| growth(statement, scan, is_joined)).reduce(f64::max) else {
        return 0.0;
    };
    // Under a plan switch a table has two scans, and the quicker bounds its time.
    let mut by_table = foldhash::HashMap::default();
    for scan in scans {
        let least = by_table.entry(scan.rel().id()).or_insert(f64::INFINITY);
        *least = time::whole(statement, scan).min(*least);
    }
    growth.max(1.0) * by_table.values().sum::<f64>()
}

/// Takes a finished level into account. The paths of any other subquery are a part of its parent's.
pub fn add_level(statement: &Statement, level: PlannerInfo) {
    statement.planned_rels.update(|count| count + level.rels().count() + level.joins().len());
    if level.is_subplan() || level.is_top() {
        statement.at_stake.update(|time| time + time_at_stake(statement, level));
    }
}

pub fn prefers_custom_plans(statement: &Statement) -> bool {
    is_worth_planning_again(statement.at_stake.get() / cpu_operator_cost(), statement.planned_rels.get())
}
