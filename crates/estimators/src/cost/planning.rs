//! How much planning a statement is worth. Times and efforts are in about nanoseconds.
//!
//! The summaries draw on the statement's one [`PlanningBudget`]. Sampling a profile may take a share of the time that
//! depends on its result.

use crate::Effort;
use std::cell::Cell;

/// Planning one table or one join, in operators.
pub(super) const PLANNING: f64 = 3800.0;
/// A sample that takes less than this says too little.
const LEAST_EFFORT: f64 = 20_000.0;
/// A table gets this share of its time. If the query may stop early it gets less, for the number of rows that are never
/// read decides little.
const SHARE_FOR_TABLE: f64 = 0.25;
const SHARE_IF_STOPPING: f64 = 0.1;
/// The effort beyond which a profile's sample says no more.
const MOST_FOR_TABLE: f64 = 130_000.0;
/// For a level's joins: the share of their time up to the usual effort, the share beyond that, and the limits.
const SHARE_FOR_JOINS: f64 = 0.02;
const USUAL_FOR_JOINS: f64 = 200_000.0;
const SHARE_FOR_LONG_JOINS: f64 = 0.005;
const LEAST_FOR_JOINS: f64 = 60_000.0;
const MOST_FOR_JOINS: f64 = 10_000_000.0;
/// Planning many tables takes long, however quick the query seems. It gets this effort for the cube of their number.
const FOR_CUBE_OF_TABLES: f64 = 200.0;
/// What a statement may spend on summaries, beside what each of its patterns adds.
const FOR_SUMMARIES: Effort = Effort::new(3_000_000);
/// What even the cheapest estimate takes, so that their number is bounded.
const FOR_ANY_ESTIMATE: u32 = 2000;
/// The multiple of the planning time from which planning each run pays. With `k` times that time at stake, planning in
/// vain is `1 + 1/k` times too slow, and not planning up to `k` times. This `k` makes the two equal.
const BREAK_EVEN: f64 = 1.618;

/// Reading so many rows through an index takes about as long as estimating a table's patterns and pricing its paths.
pub const FEW_TO_READ: f64 = 300.0;
/// Opening one partition's statistics takes a new connection about as long as scanning so many rows.
const FEW_TO_SCAN: f64 = 2000.0;
/// For so many partitions, that adds up to 50 ms.
const MANY_PARTITIONS: usize = 256;
/// So many matches cannot all be far from a walk's start. Where stock has statistics, such a share rests on many values.
const COMMON_SHARE: f64 = 0.2;

/// Whether a walk is sure enough to find the `wanted` rows soon, if this share of its rows is expected to pass.
pub fn is_short_walk(wanted: f64, share: f64) -> bool {
    share >= COMMON_SHARE && wanted / share <= FEW_TO_READ
}

/// Whether a partition of so many rows, among so many that a query reads, is quicker to scan than to estimate. Stock's
/// estimate of them all rests on the stored values of each, and is at least a row for each, so it is seldom far too low.
pub fn is_small_among_many(rows: f64, partitions: usize) -> bool {
    partitions > MANY_PARTITIONS && rows <= FEW_TO_SCAN
}

/// Whether a page that is expected to take this time is worth sampling. The plan switch bounds the loss if it is not.
pub fn is_page_worth_sampling(time: f64) -> bool {
    SHARE_FOR_TABLE * time >= MOST_FOR_TABLE
}

/// Whether a query that takes this time is worth any sampling.
pub fn is_worth_sampling(time: f64) -> bool {
    SHARE_FOR_TABLE * time >= LEAST_EFFORT
}

/// The effort for the restrictions of a table on which so much time depends. A partition is only a `part` of its table.
pub fn effort_for_table(time: f64, part: f64, may_stop_early: bool) -> u32 {
    let share = if may_stop_early { SHARE_IF_STOPPING } else { SHARE_FOR_TABLE };
    (share * time).min(MOST_FOR_TABLE * part).max(LEAST_EFFORT) as u32
}

/// The effort for all the joins of so many tables, which take this time.
pub fn effort_for_joins(time: f64, tables: usize) -> u32 {
    let by_time = (SHARE_FOR_JOINS * time).min(USUAL_FOR_JOINS).max(SHARE_FOR_LONG_JOINS * time);
    let least = LEAST_FOR_JOINS.max(FOR_CUBE_OF_TABLES * (tables as f64).powi(3));
    by_time.max(least).min(MOST_FOR_JOINS) as u32
}

/// Whether a statement with so many tables and joins should be planned for each run. Another plan might save all of the
/// time at stake, which is in operators.
pub fn is_worth_planning_again(at_stake: f64, rels: usize) -> bool {
    at_stake > BREAK_EVEN * PLANNING * rels as f64
}

/// What is left for asking summaries while one statement is planned. Once it is spent, stock answers.
pub struct PlanningBudget(Cell<Effort>);

impl Default for PlanningBudget {
    fn default() -> Self {
        Self(Cell::new(FOR_SUMMARIES))
    }
}

impl PlanningBudget {
    /// Each pattern adds a little, as it does to the time that stock takes.
    pub fn grant_for_patterns(&self, count: usize) {
        let mut effort = self.0.get();
        effort.grant(u32::try_from(count).unwrap_or(u32::MAX).saturating_mul(2 * Effort::FOR_EACH_PATTERN));
        self.0.set(effort);
    }

    /// Lets `estimate` use at most `limit` of it. `None` if it is spent.
    pub fn spend<T>(&self, limit: u32, estimate: impl FnOnce(&mut Effort) -> T) -> Option<T> {
        let mut effort = self.0.get();
        let result = effort.spend(FOR_ANY_ESTIMATE).then(|| effort.lend(limit, estimate));
        self.0.set(effort);
        result
    }
}
