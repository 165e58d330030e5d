//! Prices the nested loop that looks up the partners of a table's matches by its time.
//!
//! The planner prices each lookup as if its pages came from disk, and by a number of rows that it works out apart from
//! that of the join. A count of matches that was far too low used to hide both. With a true one it would turn to
//! reading all of the other table, or to starting from it.

use super::clock;
use crate::pg::planner::{JoinKind, Pairing, Path, cost_settings};
use crate::planner::price::nanoseconds;
use crate::planner::statement::Statement;

/// Lookups are priced at this multiple of their time, so that a close call goes to the planner's own choice.
const DOUBT: f64 = 1.5;
/// A join that takes fewer nanoseconds than this is left as it is.
const SHORT_JOIN: f64 = 1_000_000.0;

/// The share of the rows that the planner expects of each lookup which the join's own estimate leaves.
fn share_found(pairing: Pairing, probe: Path, is_counted: bool) -> f64 {
    // The planner's estimate of a larger join is too rough to overrule anything, and one row may stand for fewer.
    let is_comparable = (is_counted || pairing.outer.table().is_some()) && pairing.inner.restrictions().len() == 0;
    let by_join = (pairing.join.rows() / pairing.outer.rows()).max(1.0);
    if is_comparable { (by_join / probe.rows()).min(1.0) } else { 1.0 }
}

/// `None` unless a loop has been offered at a lower cost.
pub fn price<'p>(statement: &Statement, pairing: Pairing<'p>) -> Option<()> {
    let own = pairing.probes();
    if own.is_empty() || pairing.join_kind() != JoinKind::Inner {
        return None;
    }
    let cheapest = pairing.join.paths().find(|path| !path.is_parameterized())?.total_cost();
    (nanoseconds(cheapest) > SHORT_JOIN).then_some(())?;
    let time_of =
        |probe: Path<'_>, share: f64| clock::of(statement, probe).map(|own| DOUBT * (own.startup + share * own.run));
    // Matches may have far more partners than other rows. Uncounted, those would make a start from them look too good.
    let joins = statement.joins_of(pairing.join.level);
    let is_counted =
        joins.is_some_and(|joins| joins.borrow().as_ref().is_ok_and(|own| own.counted(pairing.join).is_some()));
    let is_trusted = is_counted || pairing.join.is_whole_level();
    let with_share = |probe: Path<'p>| {
        (is_trusted || probe.searches_whole_key()).then(|| (probe, share_found(pairing, probe, is_counted)))
    };
    let timed = own.into_iter().filter(|probe| !probe.is_disabled()).filter_map(with_share);
    let timed = timed.filter_map(|(probe, share)| Some((probe, share, time_of(probe, share)?)));
    let ((probe, share, time), lookups) = (timed.min_by(|a, b| a.2.total_cmp(&b.2))?, pairing.outer.rows());
    let saved = lookups * (probe.total_cost() - time + (1.0 - share) * probe.rows() * cost_settings().row);
    (saved > 0.0 && lookups * time < cheapest).then_some(())?;

    let made = pairing.nested_loop(pairing.outer.paths().find(|path| !path.is_parameterized())?, probe)?;
    let path = made.path();
    // Where the loop itself turns rows away, the join's estimate says nothing of the lookups.
    let is_sound = !path.is_disabled() && (share == 1.0 || path.join_restrictions().next().is_none());
    let outer_cost = path.shape().below().first()?.total_cost();
    let cost = (path.total_cost() - saved).max(outer_cost + lookups * time);
    (is_sound && cost < cheapest).then_some(())?;
    path.add_to_total_cost(cost - path.total_cost());
    made.compete();
    Some(())
}
