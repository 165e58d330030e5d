//! Answers a predicate from whatever a summary holds.
//!
//! First [`model`] counts each stretch of each pattern ([`stretch`]) and combines the counts. If
//! that leaves the answer open, [`sampling`] reads rows that hold the rarest required stretch out
//! of an exact index, and tries the whole predicate on them.

pub mod model;
mod sampling;
pub mod slots;
mod stretch;

use crate::pattern::{Predicate, Set};
use crate::{Alphabet, Fold, Summary};

/// What each kind of step takes from an [`Effort`]: about its nanoseconds on a current processor.
pub mod cost {
    pub const LEARNT_LOOKUP: u32 = 40;
    /// The filters of strings of two or three bytes stay in the cache.
    pub const SHORT_LOOKUP: u32 = 12;
    pub const FAST_RANK: u32 = 20;
    pub const SMALL_RANK: u32 = 110;
    /// One byte of a row read back.
    pub const FAST_STEP: u32 = 22;
    pub const SMALL_STEP: u32 = 500;
    /// Drawing a row, or counting the rows of a range.
    pub const ROW: u32 = 150;
    pub const SPLINE_STEP: u32 = 400;
    /// Preparing one item of a pattern.
    pub const ITEM: u32 = 30;
}

/// An allowance of work. It is counted and not timed, so the same question gets the same answer.
#[derive(Clone, Copy, Debug)]
pub struct Effort(u32);

impl Default for Effort {
    /// About a quarter of a millisecond.
    fn default() -> Self {
        Self(250_000)
    }
}

impl Effort {
    pub const fn new(units: u32) -> Self {
        Self(units)
    }

    pub fn left(&self) -> u32 {
        self.0
    }

    pub fn is_spent(&self) -> bool {
        self.0 == 0
    }

    /// Returns whether any is left.
    pub fn spend(&mut self, units: u32) -> bool {
        self.0 = self.0.saturating_sub(units);
        !self.is_spent()
    }

    /// Lets `work` use at most `units` of this.
    pub fn lend<T>(&mut self, units: u32, work: impl FnOnce(&mut Self) -> T) -> T {
        let lent = units.min(self.0);
        let mut part = Self(lent);
        let result = work(&mut part);
        self.0 -= lent - part.0;
        result
    }
}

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
        }
    }
}

/// A number of rows. The true one, in the data as built, is from `low` to `high`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    pub rows: f64,
    pub low: u64,
    pub high: u64,
    pub source: Source,
}

impl Estimate {
    pub(crate) fn exactly(rows: u64, source: Source) -> Self {
        Self { rows: rows as f64, low: rows, high: rows, source }
    }

    pub(crate) fn clamped(self) -> Self {
        let low = self.low.min(self.high);
        Self { rows: self.rows.max(low as f64).min(self.high as f64), low, ..self }
    }

    fn within(self, low: u64, high: u64) -> Self {
        Self { low: self.low.max(low), high: self.high.min(high), ..self }.clamped()
    }

    fn complement(self, all: u64) -> Self {
        let rows = all as f64 - self.rows;
        Self { rows, low: all.saturating_sub(self.high), high: all.saturating_sub(self.low), ..self }.clamped()
    }
}

/// One question to one summary.
struct Estimator<'a> {
    summary: &'a Summary<'a>,
    alphabet: &'a Alphabet,
    /// Rows that are not NULL.
    rows: u64,
    effort: &'a mut Effort,
}

fn needs_alphabet(predicate: &Predicate) -> bool {
    match predicate {
        Predicate::Not(inner) => needs_alphabet(inner),
        Predicate::And(parts) | Predicate::Or(parts) => parts.iter().any(needs_alphabet),
        Predicate::Match(pattern, fold) => {
            *fold != Fold::None
                || pattern
                    .branches
                    .iter()
                    .flatten()
                    .any(|item| matches!(&item.set, Set::Class(class) if class.kinds != 0))
        }
    }
}

impl Summary<'_> {
    /// The rows that satisfy `predicate`; or `None` if the summary, or the effort, is not enough.
    pub fn estimate(&self, predicate: &Predicate, effort: &mut Effort) -> Option<Estimate> {
        self.answer(predicate, effort, true)
    }

    /// The same without reading rows: quicker, and less accurate for all but literals.
    pub fn approximate(&self, predicate: &Predicate, effort: &mut Effort) -> Option<Estimate> {
        self.answer(predicate, effort, false)
    }

    fn answer(&self, predicate: &Predicate, effort: &mut Effort, read_rows: bool) -> Option<Estimate> {
        if self.rows() == 0 {
            return Some(Estimate::exactly(0, Source::Exact));
        }
        // The rows that pass a negation have nothing in common to search for; those that fail do.
        if let Some(opposite) = opposite(predicate) {
            return Some(self.answer(&opposite, effort, read_rows)?.complement(self.rows()));
        }
        let unknown = Alphabet::default();
        let alphabet = self.alphabet.as_ref().or_else(|| (!needs_alphabet(predicate)).then_some(&unknown))?;
        let mut estimator = Estimator { summary: self, alphabet, rows: self.rows(), effort };
        let evidence = estimator.model(predicate)?;
        let estimate = if read_rows && !evidence.is_settled() {
            estimator.sample(predicate, &evidence)
        } else {
            evidence.estimate
        };
        Some(estimate.within(0, self.rows()))
    }
}

/// The negation of `predicate`, if that has fewer negations at the top.
fn opposite(predicate: &Predicate) -> Option<Predicate> {
    let each =
        |parts: &[Predicate]| parts.iter().map(opposite).collect::<Option<Vec<_>>>().filter(|parts| !parts.is_empty());
    match predicate {
        Predicate::Match(..) => None,
        Predicate::Not(inner) => Some((**inner).clone()),
        Predicate::And(parts) => each(parts).map(Predicate::Or),
        Predicate::Or(parts) => each(parts).map(Predicate::And),
    }
}
