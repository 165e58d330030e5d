//! Offers the nested loop that looks up the partners of a table's matches.
//!
//! The planner prices each lookup as if its pages came from disk, and by a number of rows that it works out apart from
//! that of the join. A count of matches that was far too low used to hide both. With a true one it would turn to
//! reading all of the other table, or to starting from it.

use crate::costs::time::{self, nanoseconds};
use crate::statement::Statement;
use pg::planner::{JoinKind, JoinPair, Path, Subpaths, cost_settings};

/// Lookups are priced at this multiple of their time, so that a close call goes to the planner's own choice.
const DOUBT: f64 = 1.5;
/// A join that takes fewer nanoseconds than this is left as it is.
const SHORT_JOIN: f64 = 1_000_000.0;

/// A scan of the inner table for one outer row.
struct TimedLookup<'p> {
    scan: Path<'p>,
    /// The share of the rows that the planner expects of it which the join's own estimate leaves.
    share: f64,
    time: f64,
}

/// Makes the first row of a nested loop over Materialize wait for all of the inner side.
///
/// The planner spreads the reading of that side over all the loop's rows, though the first outer row reads it whole. So
/// once it knows that few inner rows match, such a loop seems the quickest way to a page of results.
fn price_materialize(pair: JoinPair) {
    let mut rivals = Vec::new();
    for path in pair.join.paths().filter(|path| !path.is_parameterized()) {
        let Subpaths::NestedLoop { outer, inner } = path.subpaths() else { continue };
        if inner.is_materialized() && inner.rel_id() == pair.inner.id() {
            inner.raise_startup_cost(inner.total_cost());
            path.raise_startup_cost(outer.startup_cost() + inner.total_cost());
            // At its old cost it may have beaten the loops that look up each row's partners.
            rivals
                .extend(pair.parameterized_inner_paths().into_iter().filter_map(|scan| pair.nested_loop(outer, scan)));
        }
    }
    for rival in rivals {
        rival.compete();
    }
}

fn quickest_lookup<'p>(statement: &Statement, pair: JoinPair<'p>) -> Option<TimedLookup<'p>> {
    let joins = statement.joins(pair.join.level).and_then(Result::ok);
    let is_counted = joins.is_some_and(|joins| joins.borrow().counted(pair.join).is_some());
    // Matches may have far more partners than other rows. Uncounted, those would make a start from them look too good.
    let is_trusted = is_counted || pair.join.is_whole_level();
    // The planner's estimate of a larger join is too rough to overrule anything, and one row may stand for fewer.
    let is_comparable = (is_counted || pair.outer.table().is_some()) && pair.inner.restrictions().len() == 0;
    let partners = (pair.join.rows() / pair.outer.rows()).max(1.0);
    let timed = |scan: Path<'p>| {
        let share = if is_comparable { (partners / scan.rows()).min(1.0) } else { 1.0 };
        Some(TimedLookup { scan, share, time: DOUBT * time::of_scan(statement, scan)?.of_share(share) })
    };
    let scans = pair.parameterized_inner_paths().into_iter();
    let usable = scans.filter(|scan| !scan.is_disabled() && (is_trusted || scan.searches_whole_key()));
    usable.filter_map(timed).min_by(|a, b| a.time.total_cmp(&b.time))
}

/// Returns the cost at which a loop has been offered, if one has.
fn offer_lookups(statement: &Statement, pair: JoinPair) -> Option<f64> {
    let cheapest = pair.join.paths().find(|path| !path.is_parameterized())?.total_cost();
    if nanoseconds(cheapest) <= SHORT_JOIN {
        return None;
    }
    let (TimedLookup { scan, share, time }, lookups) = (quickest_lookup(statement, pair)?, pair.outer.rows());
    let saved = lookups * (scan.total_cost() - time + (1.0 - share) * scan.rows() * cost_settings().cpu_tuple_cost);
    if saved <= 0.0 || lookups * time >= cheapest {
        return None;
    }
    let outer = pair.outer.paths().find(|path| !path.is_parameterized())?;
    let made = pair.nested_loop(outer, scan)?;
    let path = made.path();
    // Where the loop itself turns rows away, the join's estimate says nothing of the lookups.
    let is_sound = !path.is_disabled() && (share == 1.0 || path.join_restrictions().next().is_none());
    let cost = (path.total_cost() - saved).max(outer.total_cost() + lookups * time);
    if !is_sound || cost >= cheapest {
        return None;
    }
    path.add_to_total_cost(cost - path.total_cost());
    made.compete();
    Some(cost)
}

/// Returns whether lookups have been offered at less than the planner's cost.
pub fn offer(statement: &Statement, pair: JoinPair) -> bool {
    if pair.join.level.may_stop_early() && statement.has_priced(pair.join) {
        price_materialize(pair);
    }
    pair.join_kind() == JoinKind::Inner && statement.has_priced(pair.outer) && offer_lookups(statement, pair).is_some()
}
