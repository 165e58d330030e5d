//! What PostgreSQL's own statistics say of a whole condition.

use super::sample::{Sample, Tried, Value, ValueTest};
use crate::evidence::{Confidence, Span};
use serde::{Deserialize, Serialize};

/// ANALYZE reads this many rows for each entry that its lists may have.
const ROWS_FOR_AN_ENTRY: f64 = 300.0;
/// It reads this many at the default statistics target.
const DEFAULT_ROWS: f64 = 30_000.0;
/// It leaves values longer than this out of both lists.
const WIDEST_BYTES: f64 = 1024.0;

/// One column's statistics.
#[derive(Serialize, Deserialize)]
pub struct Analyzed {
    null_share: f64,
    /// The most common values, each weighing its share of the rows.
    pub(super) common: Sample,
    /// The histogram's bounds, which stand for all other values.
    pub(super) others: Sample,
    /// How many rows the shares were worked out from, or fewer.
    sampled_rows: f64,
    /// The greatest share of the values that can have been too long for the lists.
    wide_share: f64,
}

/// The share of the rows that pass a condition.
pub(super) struct ListedShare {
    pub share: f64,
    pub strong: Span,
    pub likely: Span,
    /// The same with one bound fewer that passes, since even the rarest value may happen to be a bound.
    pub beyond_chance: Span,
}

impl Analyzed {
    /// `width` is the mean bytes of a value, and `rows` those of the table.
    pub fn new(null_share: f64, common: Vec<(Value, f64)>, histogram: Vec<Value>, width: f64, rows: f64) -> Self {
        // The least and the greatest value stand for no others.
        let inner = histogram.iter().skip(1).take(histogram.len().saturating_sub(2));
        let others = Sample::new(inner.map(|value| (value.clone(), 1.0)).collect(), None);
        let common = Sample::new(common, None);
        // A common value was seen at least twice.
        let by_rarest = common.weights().map(|share| 2.0 / share).fold(0.0, f64::max);
        let by_entries = ROWS_FOR_AN_ENTRY * common.len().max(others.len()) as f64;
        let sampled_rows = if histogram.is_empty() { DEFAULT_ROWS } else { by_entries }.max(by_rarest).min(rows);
        Self { null_share, common, others, sampled_rows, wide_share: (width / WIDEST_BYTES).min(1.0) }
    }

    pub(super) fn test(&self, test: &mut ValueTest) -> ListedShare {
        let (null_passed, null_failed) = if test.null_passes { (self.null_share, 0.0) } else { (0.0, self.null_share) };
        let (others, common) = (self.others.test(test), self.common.test(test));
        let (passed, failed) = (common.passed_weight + null_passed, common.failed_weight + null_failed);
        let unlisted = (1.0 - self.null_share - self.common.weights().sum::<f64>()).max(0.0);
        let untried = (1.0 - passed - failed - unlisted).max(0.0);
        let span = |others: Tried, confidence| {
            let listed = Span::of_share(passed * self.sampled_rows, self.sampled_rows, confidence);
            let wide = self.wide_share.min(unlisted);
            listed
                .plus(others.by_rows(confidence).times(unlisted - wide))
                .plus(Span { least: 0.0, most: wide + untried })
        };
        let share = passed + others.share().unwrap_or(0.0) * unlisted;
        let (strong, likely) = (span(others, Confidence::Strong), span(others, Confidence::Likely));
        let beyond_chance = likely.including(span(others.less_one(), Confidence::Likely).least);
        ListedShare { share, strong, likely, beyond_chance }
    }
}
