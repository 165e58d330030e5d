//! Decides how much work a level's joins are worth, before the planner has found a plan for them.

use crate::pg::planner::{Path, Relation};
use crate::planner::price::nanoseconds;
use crate::planner::reason::Reason;

/// A query that takes fewer nanoseconds than this gets no estimates.
const QUICK_QUERY: f64 = 50_000.0;
/// Another gets this share of its time up to the usual effort, and beyond that a smaller share, between these limits.
const SHARE_OF_TIME: f64 = 0.02;
const USUAL_EFFORT: f64 = 200_000.0;
const SHARE_OF_LONG_TIME: f64 = 0.005;
const EFFORTS: (f64, f64) = (60_000.0, 10_000_000.0);
/// Planning many tables takes long, however quick the query seems. It gets this effort for the cube of their number.
const EFFORT_FOR_PLANNING: f64 = 200.0;
/// So many of the tables with the fewest rows are tried as the first.
const STARTS: usize = 3;

/// The cost and the rows of the plan that starts from one table, and then always joins the one that leaves the fewest
/// rows. It goes by the planner's own estimates.
fn plan_from(tables: &[(Relation, f64, Vec<Path>)], start: usize) -> (f64, f64) {
    let (mut joined, mut cost, mut rows) = (vec![tables[start].0.number()], tables[start].1, tables[start].0.rows());
    loop {
        let is_joined = |number: i32| joined.contains(&number) || tables[start].0.level.relation(number).is_none();
        let left = tables.iter().filter(|table| !joined.contains(&table.0.number()));
        let ways = left.flat_map(|(table, scan_cost, probes)| {
            let probes = probes.iter().filter(|probe| probe.required_numbers().all(is_joined));
            let by_probes = probes.map(|probe| (probe.rows(), scan_cost.min(rows * probe.total_cost())));
            by_probes.chain([(f64::INFINITY, *scan_cost)]).map(|(fan_out, cost)| (fan_out, cost, table.number()))
        });
        let Some((fan_out, own_cost, number)) = ways.min_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)))
        else {
            return (cost, rows);
        };
        joined.push(number);
        (cost, rows) = (cost + own_cost, if fan_out.is_finite() { rows * fan_out } else { rows });
    }
}

/// About the nanoseconds that the join of these tables takes. They come from the fewest rows up.
pub fn time_of(tables: &[Relation]) -> Result<f64, Reason> {
    let with_paths = |&table| {
        let (probes, scans): (Vec<_>, Vec<_>) = Relation::paths(table).partition(|path| path.is_parameterized());
        let cost = |paths: &[Path]| paths.iter().map(|path| path.total_cost()).reduce(f64::min);
        (table, cost(&scans).or(cost(&probes)).unwrap_or(0.0), probes)
    };
    let (level, priced) = (tables[0].level, tables.iter().map(with_paths).collect::<Vec<_>>());
    let plans = (0..tables.len().min(STARTS)).map(|start| plan_from(&priced, start));
    let (cost, rows) = plans.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
    if nanoseconds(cost) < QUICK_QUERY {
        return Err(Reason::QuickQuery);
    }
    let may_stop = tables.iter().flat_map(|table| table.paths()).any(|path| path.is_in_order());
    // Whether a plan that stops early is the quicker is among the things that the estimates are to decide.
    Ok(nanoseconds(cost) * if may_stop { level.wanted_share(rows).sqrt() } else { 1.0 })
}

/// The effort for the estimates of a query of so many tables that takes this time.
pub fn effort(time: f64, tables: usize) -> u32 {
    let by_time = (SHARE_OF_TIME * time).min(USUAL_EFFORT).max(SHARE_OF_LONG_TIME * time);
    by_time.max(EFFORT_FOR_PLANNING * (tables as f64).powi(3)).clamp(EFFORTS.0, EFFORTS.1) as u32
}
