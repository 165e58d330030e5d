//! Decides whether a derived filter is worth having, and at which size it is given up.
//!
//! Say that the query takes 1 without the filter. Finding the TIDs may take a half, and so may reading and joining their
//! rows. So the query takes at most 1 if the filter is used, and 1.5 if it is given up.

use super::OPERATOR_NANOSECONDS;
use super::planning::PLANNING;

/// Each of those two shares.
const SHARE_FOR_EACH_STEP: f64 = 0.5;
/// Both steps together must be expected to take less than this. It leaves room for a wrong estimate.
const MOST_EXPECTED_SHARE: f64 = 0.4;
/// Planning a filter that is then not worth having may take this share.
const SHARE_FOR_PLANNING: f64 = 0.2;
/// A branch is planned as about so many relations: its tables, their join, and the rest of the query anew.
const RELS_OF_BRANCH: f64 = 4.0;
/// What a TID takes while its array is being built.
const BYTES_OF_TID: f64 = 40.0;
/// The joins are planned for so many more TIDs than are expected. A plan for one row may read a whole table for each.
const SPARE_TIDS: f64 = 10.0;

/// How many branches may be planned for a query that takes so many nanoseconds without a filter.
pub fn affordable_branches(unfiltered: f64) -> usize {
    (SHARE_FOR_PLANNING * unfiltered / (RELS_OF_BRANCH * PLANNING * OPERATOR_NANOSECONDS)) as usize
}

/// Whether an OR that passes this share of the rows leaves enough to gain.
pub fn is_rare_enough(selectivity: f64) -> bool {
    selectivity < MOST_EXPECTED_SHARE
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
        let time_of_step = SHARE_FOR_EACH_STEP * self.unfiltered;
        let most_tids = (self.tids * time_of_step / self.joins).min(bytes / BYTES_OF_TID);
        let is_worth_it = self.branches + self.joins < MOST_EXPECTED_SHARE * self.unfiltered && most_tids >= self.tids;
        is_worth_it.then_some(FilterLimits { branch_time: time_of_step, most_tids: most_tids as i64 })
    }
}
