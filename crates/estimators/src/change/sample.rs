//! Values that stand for some of a table's rows.

use super::marks::{Marks, share_of_one};
use crate::evidence::{Confidence, Span};
use crate::matching::Matcher;
use crate::{Effort, GOLDEN};
use serde::{Deserialize, Serialize};

/// What trying one value takes, beside the matching.
const VALUE_EFFORT: u32 = 20;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Value {
    Null,
    Text(Box<str>),
    /// It is too long to keep, or takes a function to compute.
    Unknown,
}

/// A condition, ready to be tried on samples.
pub(super) struct ValueTest<'a> {
    pub matcher: Matcher<'a>,
    pub null_passes: bool,
    /// The effort for each sample. When it runs out, the values so far stand for all.
    pub allowance: Effort,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Sample {
    /// Each with its weight, in such an order that the first few are a fair sample too.
    values: Vec<(Value, f64)>,
    /// How many blocks the values are from, if there were others that were not read.
    blocks: Option<usize>,
}

/// What a test made of a sample.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tried {
    /// How many values were tried.
    tried: f64,
    /// The weights of the values that passed, that failed, and that are unknown.
    pub passed_weight: f64,
    pub failed_weight: f64,
    unknown_weight: f64,
    blocks: Option<usize>,
}

impl Tried {
    /// For rows of these weights, given the chance that each passes.
    pub(super) fn of_chances(chances: &[f64], weights: &[f64], blocks: Option<usize>) -> Self {
        let passed_weight: f64 = chances.iter().zip(weights).map(|(chance, weight)| chance * weight).sum();
        let failed_weight = (weights.iter().sum::<f64>() - passed_weight).max(0.0);
        Self { tried: weights.len() as f64, passed_weight, failed_weight, unknown_weight: 0.0, blocks }
    }

    /// The share that pass, if any value could be tried.
    pub fn share(&self) -> Option<f64> {
        Some(self.passed_weight / (self.passed_weight + self.failed_weight)).filter(|share| share.is_finite())
    }

    /// As if one of the values that passed had failed.
    pub fn less_one(self) -> Self {
        let one = ((self.passed_weight + self.failed_weight) / self.tried.max(1.0)).min(self.passed_weight);
        Self { passed_weight: self.passed_weight - one, failed_weight: self.failed_weight + one, ..self }
    }

    /// The share of all rows that pass, if they were sampled one by one.
    pub fn by_rows(&self, confidence: Confidence) -> Span {
        let known = self.passed_weight + self.failed_weight;
        let unknown_share = if known > 0.0 { self.unknown_weight / (known + self.unknown_weight) } else { 1.0 };
        let span = Span::of_share(self.share().unwrap_or(0.0) * self.tried, self.tried, confidence);
        span.times(1.0 - unknown_share).plus(Span { least: 0.0, most: unknown_share })
    }

    /// The same, allowing that rows which pass lie together, so that one block more or less of them was read.
    pub fn by_blocks(&self, confidence: Confidence) -> Span {
        let (span, one_block) = (self.by_rows(confidence), share_of_one(self.blocks));
        Span { least: (span.least - one_block).max(0.0), most: (span.most + one_block).min(1.0) }
    }
}

impl Sample {
    /// `blocks` is how many blocks the values are from, unless every block with such rows was read.
    pub fn new(values: Vec<(Value, f64)>, blocks: Option<usize>) -> Self {
        let mut numbered: Vec<_> = (0u64..).zip(values).collect();
        numbered.sort_by_key(|(number, _)| number.wrapping_mul(GOLDEN));
        Self { values: numbered.into_iter().map(|(_, value)| value).collect(), blocks }
    }

    pub(super) fn texts(&self) -> impl Iterator<Item = &str> {
        self.values.iter().filter_map(|(value, _)| if let Value::Text(text) = value { Some(&**text) } else { None })
    }

    pub(super) fn marks(&self) -> Marks {
        let mut marks = Marks::of_blocks(self.blocks);
        for (value, _) in &self.values {
            match value {
                Value::Null => marks.add(None),
                Value::Text(text) => marks.add(Some(text)),
                Value::Unknown => {}
            }
        }
        marks
    }

    /// The share by which the rows that it stands for are miscounted, if one block more or less of them was read.
    pub(super) fn block_error(&self) -> f64 {
        share_of_one(self.blocks)
    }

    pub(super) fn len(&self) -> usize {
        self.values.len()
    }

    pub(super) fn weights(&self) -> impl Iterator<Item = f64> {
        self.values.iter().map(|value| value.1)
    }

    pub(super) fn test(&self, test: &mut ValueTest) -> Tried {
        let mut effort = test.allowance;
        let mut outcome = Tried { blocks: self.blocks, ..Tried::default() };
        for (value, weight) in &self.values {
            let passes = match value {
                Value::Null => test.null_passes,
                Value::Text(text) => test.matcher.matches(text),
                Value::Unknown => {
                    outcome.unknown_weight += weight;
                    continue;
                }
            };
            outcome.tried += 1.0;
            *(if passes { &mut outcome.passed_weight } else { &mut outcome.failed_weight }) += weight;
            if !effort.spend(VALUE_EFFORT.saturating_add(test.matcher.work())) {
                break;
            }
        }
        outcome
    }
}
