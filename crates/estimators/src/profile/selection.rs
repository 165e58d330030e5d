//! A table's conditions, as a profile is asked about them.

use super::column::Column;
use super::mask::{Mask, Verdict};
use crate::condition::Test;
use crate::{Span, Summary};

/// Beside ranges that pass whole, so much of one that passes in part is taken to pass, at least and at most.
/// Stock's estimate is then too rough to say more.
const PARTIAL_RANGE: Span = Span { least: 0.25, most: 0.75 };

/// AND and OR over a selection's tests. Any NOT is inside those.
#[derive(Clone, Debug, PartialEq)]
pub enum Formula {
    /// The test at this place in [`Selection::patterns`].
    Pattern(usize),
    /// The test at this place in [`Selection::columns`].
    Column(usize),
    And(Vec<Formula>),
    Or(Vec<Formula>),
}

/// Patterns on one summarized text, with what its summary has said of them.
pub struct PatternTest<'a> {
    /// From [`super::Profile::link_to`].
    pub link: usize,
    pub summary: &'a Summary<'a>,
    pub test: Test,
    /// The share of the table that passed at the last build or refresh, and where the evidence puts it.
    pub share: f64,
    pub likely: Span,
    /// The share that passes now.
    pub share_now: f64,
    /// For each of the sampled new rows, the chance that it passes, as far as that is known.
    pub on_new_rows: Vec<Option<f64>>,
}

/// Comparisons on one column.
pub struct ColumnTest {
    /// Its place in [`super::Profile::columns`].
    pub column: usize,
    pub mask: Mask,
    /// The share that passes now, by PostgreSQL's own statistics.
    pub stock_share: f64,
    /// As for a [`PatternTest`].
    pub on_new_rows: Vec<Option<f64>>,
}

pub struct Selection<'a> {
    pub formula: Formula,
    pub patterns: Vec<PatternTest<'a>>,
    pub columns: Vec<ColumnTest>,
}

/// What the counts of a column's ranges say of a test.
#[derive(Clone, Copy)]
pub(super) struct Reach {
    /// The share of the rows that pass.
    pub share: f64,
    /// The chance that a row passes, if its range does in part.
    pub chance: f64,
}

impl ColumnTest {
    pub(super) fn reach(&self, column: &Column) -> Reach {
        let [all, some] = [Verdict::All, Verdict::Some].map(|verdict| self.mask.share_with(verdict, column));
        let by_stock = (self.stock_share - all) / some.max(f64::MIN_POSITIVE);
        let chance = if all > 0.0 { PARTIAL_RANGE.nearest(by_stock) } else { by_stock.clamp(f64::EPSILON, 1.0) };
        let share = all + chance * some;
        Reach { share: if self.mask.has_passing_keys() { share.max(self.stock_share) } else { share }, chance }
    }
}

impl Formula {
    /// The share that passes if the tests are independent, given that of each pattern test and each column test.
    pub(super) fn as_if_independent(&self, patterns: &impl Fn(usize) -> f64, columns: &impl Fn(usize) -> f64) -> f64 {
        let share = |part: &Self| part.as_if_independent(patterns, columns);
        match self {
            Self::Pattern(place) => patterns(*place),
            Self::Column(place) => columns(*place),
            Self::And(parts) => parts.iter().map(share).product(),
            Self::Or(parts) => 1.0 - parts.iter().map(|part| 1.0 - share(part)).product::<f64>(),
        }
    }

    /// The most that can pass however the tests go together, given the most that pass each.
    pub(super) fn at_most(&self, patterns: &impl Fn(usize) -> f64, columns: &impl Fn(usize) -> f64) -> f64 {
        let most = |part: &Self| part.at_most(patterns, columns);
        match self {
            Self::Pattern(place) => patterns(*place),
            Self::Column(place) => columns(*place),
            Self::And(parts) => parts.iter().map(most).fold(1.0, f64::min),
            Self::Or(parts) => parts.iter().map(most).sum::<f64>().min(1.0),
        }
    }

    /// The parts that a row must all pass.
    pub(super) fn conjuncts(&self) -> &[Self] {
        if let Self::And(parts) = self { parts } else { std::slice::from_ref(self) }
    }
}
