//! An estimate, with how much is behind it: bounds that are certain, and a [`Span`] that samples make likely.
//!
//! Estimates are added, complemented and scaled together with their bounds and spans, so that those stay
//! true. Each names its [`Source`], which users see. At the end, [`Span::temper`] decides how far an estimate
//! may leave the stock one.

mod span;

pub(crate) use span::TOLERATED_LOSS;
pub use span::{Confidence, HARMLESS_ROWS, Span};

/// Which estimator gave a figure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Exact,
    Learnt,
    Spline,
    Sample,
    Markov,
    Crt,
    /// Several counts, put together by formula.
    Combined,
    /// The predicate is true of every value, or of none.
    Logic,
    /// PostgreSQL's statistics, where they are newer than the summary and contradict it.
    Analyze,
}

impl Source {
    pub fn name(self) -> &'static str {
        match self {
            Self::Exact => "sscard exact",
            Self::Learnt => "learnt",
            Self::Spline => "sscard spline",
            Self::Sample => "sscard sample",
            Self::Markov => "learnt markov",
            Self::Crt => "crt",
            Self::Combined => "combined",
            Self::Logic => "logic",
            Self::Analyze => "analyze",
        }
    }
}

/// A number of rows. The true one, in the data as built, is from `low` to `high`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    pub rows: f64,
    pub low: u64,
    pub high: u64,
    /// Where the evidence puts the true number. It holds `rows`, and may be as wide as the certain bounds.
    pub likely: Span,
    pub source: Source,
}

impl Estimate {
    /// An estimate with no evidence but its bounds.
    pub(crate) fn new(rows: f64, low: u64, high: u64, source: Source) -> Self {
        Self { rows, low, high, likely: Span::ANY, source }.clamped()
    }

    pub fn exactly(rows: u64, source: Source) -> Self {
        Self::new(rows as f64, rows, rows, source)
    }

    /// Makes the fields agree with `high`, and then with `low`.
    pub(crate) fn clamped(self) -> Self {
        let low = self.low.min(self.high);
        let bounds = Span { least: low as f64, most: self.high as f64 };
        let rows = bounds.nearest(self.rows);
        Self { rows, low, likely: self.likely.within(bounds).including(rows), ..self }
    }

    /// For the rows of this estimate and of another one together.
    pub fn plus(self, other: Self) -> Self {
        // Each may say one row for a string that it does not have; together they say it once.
        let is_doubtful = [self, other].iter().any(|part| part.low == 0 && part.rows <= 1.0);
        let rows = if is_doubtful { self.rows.max(other.rows) } else { self.rows + other.rows };
        let source = if other.rows > self.rows { other.source } else { self.source };
        let (low, high) = (self.low + other.low, self.high + other.high);
        Self { rows, low, high, likely: self.likely.plus(other.likely), source }.clamped()
    }

    /// For the `kept` of `all` rows. Which those are is not known, but they may be known to be a fair part.
    pub fn among(self, kept: u64, all: u64, is_fair: bool) -> Self {
        let (gone, share) = (all.saturating_sub(kept), kept as f64 / all.max(1) as f64);
        let likely =
            if is_fair { self.likely.times(share) } else { self.likely.minus(Span { least: 0.0, most: gone as f64 }) };
        Self { rows: self.rows * share, low: self.low.saturating_sub(gone), high: self.high.min(kept), likely, ..self }
            .clamped()
    }

    pub(crate) fn within(self, low: u64, high: u64) -> Self {
        Self { low: self.low.max(low), high: self.high.min(high), ..self }.clamped()
    }

    /// For a condition that is stricter than the one this is about.
    pub(crate) fn loosened(self) -> Self {
        Self { low: 0, likely: self.likely.including(0.0), ..self }
    }

    pub(crate) fn complement(self, all: u64) -> Self {
        let (rows, likely) = (all as f64 - self.rows, self.likely.complement(all as f64));
        Self { rows, low: all.saturating_sub(self.high), high: all.saturating_sub(self.low), likely, ..self }.clamped()
    }
}
