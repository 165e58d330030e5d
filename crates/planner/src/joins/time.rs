//! Works out about how long a level's joins take, before the planner has found a plan for them.

use crate::costs::time::nanoseconds;
use crate::reason::Reason;
use estimators::cost::planning::is_worth_sampling;
use pg::planner::{Path, RelOptInfo};

/// So many of the tables with the fewest rows are tried as the first.
const STARTS: usize = 3;

/// The cost and the rows of the plan that starts from one table, and then always joins the one that leaves the fewest
/// rows. It goes by the planner's own estimates.
fn plan_from(tables: &[(RelOptInfo, f64, Vec<Path>)], start: usize) -> (f64, f64) {
    let (mut joined, mut cost, mut rows) = (vec![tables[start].0.relid()], tables[start].1, tables[start].0.rows());
    loop {
        let is_joined = |relid: i32| joined.contains(&relid) || tables[start].0.level.rel(relid).is_none();
        let left = tables.iter().filter(|table| !joined.contains(&table.0.relid()));
        let ways = left.flat_map(|(table, scan_cost, lookups)| {
            let lookups = lookups.iter().filter(|lookup| lookup.required_relids().all(is_joined));
            let by_lookups = lookups.map(|lookup| (lookup.rows(), scan_cost.min(rows * lookup.total_cost())));
            by_lookups.chain([(f64::INFINITY, *scan_cost)]).map(|(fan_out, cost)| (fan_out, cost, table.relid()))
        });
        let Some((fan_out, own_cost, relid)) = ways.min_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1))) else {
            return (cost, rows);
        };
        joined.push(relid);
        (cost, rows) = (cost + own_cost, if fan_out.is_finite() { rows * fan_out } else { rows });
    }
}

/// About the nanoseconds that the join of these tables takes. They come from the fewest rows up.
pub fn of_level(tables: &[RelOptInfo]) -> Result<f64, Reason> {
    let with_paths = |&table| {
        let (lookups, scans): (Vec<_>, Vec<_>) = RelOptInfo::paths(table).partition(|path| path.is_parameterized());
        let cost = |paths: &[Path]| paths.iter().map(|path| path.total_cost()).reduce(f64::min);
        (table, cost(&scans).or(cost(&lookups)).unwrap_or(0.0), lookups)
    };
    let (level, priced) = (tables[0].level, tables.iter().map(with_paths).collect::<Vec<_>>());
    let plans = (0..tables.len().min(STARTS)).map(|start| plan_from(&priced, start));
    let (cost, rows) = plans.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
    if !is_worth_sampling(nanoseconds(cost)) {
        return Err(Reason::QuickQuery);
    }
    let may_stop = tables.iter().flat_map(|table| table.paths()).any(|path| path.is_in_order());
    // Whether a plan that stops early is the quicker is among the things that the estimates are to decide.
    Ok(nanoseconds(cost) * if may_stop { level.wanted_share(rows).sqrt() } else { 1.0 })
}
