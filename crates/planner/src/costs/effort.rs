//! Decides whether a table's profile is worth asking, and with how much effort.

use super::time::{self, nanoseconds};
use crate::reason::Reason;
use crate::stake::is_alone;
use crate::statement::Statement;
use crate::statistics::parts;
use estimators::cost::planning::{effort_for_table, is_page_worth_sampling, is_worth_sampling};
use estimators::profile::Allowance;
use pg::planner::RelOptInfo;

/// Beyond this many, a partition is sampled only if its time is worth sampling them all.
const FEW_PARTITIONS: usize = 16;

/// The error is why the profile is not to be asked at all.
pub fn for_profile(statement: &Statement, rel: RelOptInfo) -> Result<Allowance, Reason> {
    let times: Vec<_> =
        rel.paths().filter(|path| !path.is_parameterized()).map(|scan| time::of_path(statement, scan)).collect();
    let time_of = |share| nanoseconds(times.iter().map(|time| time.of_share(share)).fold(f64::INFINITY, f64::min));
    let top_rows = rel.top_parent().rows();
    let part = (rel.rows() / top_rows.max(1.0)).min(1.0);
    if parts(rel) > FEW_PARTITIONS && !is_worth_sampling(part * time_of(1.0)) {
        return Err(Reason::ManyTables);
    }
    if is_alone(rel)
        && rel.level.knows_wanted_rows()
        && !is_page_worth_sampling(time_of(rel.level.wanted_share(top_rows)))
    {
        return Err(Reason::QuickQuery);
    }
    let at_stake = |share| if is_alone(rel) { time_of(share) } else { f64::INFINITY };
    let effort = |share| effort_for_table(at_stake(share), part, rel.level.may_stop_early());
    // A LIMIT makes the query cheap only if many rows pass.
    Ok(Allowance { usual: effort(rel.level.wanted_share(top_rows)), if_few_pass: effort(1.0), witnesses: 0.0 })
}
