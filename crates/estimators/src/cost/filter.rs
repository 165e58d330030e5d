//! Decides whether a derived filter is worth having, and at which size it is given up.
//!
//! Say that the query takes 1 without the filter. Finding the TIDs may take a half. Reading and joining their rows may
//! take 1, as running the query without them does. So it takes at most 1.5, whether the filter is used or given up.

use super::OPERATOR_NANOSECONDS;
use super::planning::PLANNING;

const SHARE_FOR_BRANCHES: f64 = 0.5;
/// The branches must be expected to take no more than this part of their share, and the whole plan of the query's time.
/// That leaves room for a wrong estimate.
const MOST_EXPECTED: f64 = 0.8;
/// Looking a row up takes several times as long as scanning it, so no OR that passes more of the rows can gain.
const GREATEST_SELECTIVITY: f64 = 0.25;
/// Planning a filter that is then not worth having may take this share.
const SHARE_FOR_PLANNING: f64 = 0.2;
/// What a TID takes while its array is being built.
const BYTES_OF_TID: f64 = 40.0;
/// The joins are planned for so many more TIDs than are expected. A plan for one row may read a whole table for each.
const SPARE_TIDS: f64 = 10.0;

/// The nanoseconds of planning so many branches, which have so many tables and partitions together. Each has about one
/// join of its own, and one of the query's is planned again.
pub fn time_of_planning(branches: usize, leaves: usize) -> f64 {
    (2 * branches + leaves) as f64 * PLANNING * OPERATOR_NANOSECONDS
}

pub fn is_worth_planning(at_stake: f64, planning: f64) -> bool {
    planning <= SHARE_FOR_PLANNING * at_stake
}

/// Whether an OR that passes this share of the rows leaves enough to gain.
pub fn is_rare_enough(selectivity: f64) -> bool {
    selectivity < GREATEST_SELECTIVITY
}

pub fn tids_to_plan_for(expected: f64) -> f64 {
    expected + SPARE_TIDS
}

/// Times, in any one unit.
#[derive(Clone, Copy, Debug)]
pub struct FilterTimes {
    pub unfiltered: f64,
    /// That of finding the TIDs.
    pub branches: f64,
    /// That of reading and joining the rows of so many TIDs.
    pub joins: f64,
    pub tids: f64,
}

/// Beyond either, the query runs without its filter.
#[derive(Clone, Copy, Debug)]
pub struct FilterLimits {
    pub branch_time: f64,
    pub most_tids: i64,
}

impl FilterTimes {
    /// `None` if the filter is not worth having. The arrays may take so many `bytes`.
    pub fn limits(self, bytes: f64) -> Option<FilterLimits> {
        let branch_time = SHARE_FOR_BRANCHES * self.unfiltered;
        let most_tids = (self.tids * self.unfiltered / self.joins).min(bytes / BYTES_OF_TID);
        let is_worth_it = self.branches < MOST_EXPECTED * branch_time
            && self.branches + self.joins < MOST_EXPECTED * self.unfiltered
            && self.tids < MOST_EXPECTED * most_tids;
        is_worth_it.then_some(FilterLimits { branch_time, most_tids: most_tids as i64 })
    }
}
