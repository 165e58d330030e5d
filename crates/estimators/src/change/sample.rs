//! Values that stand for some of a table's rows.

use crate::estimate::{Confidence, Span};
use crate::pattern::Matcher;
use crate::{BOUNDARY, Effort, GOLDEN, mix};

/// What trying one value takes, beside the matching.
const VALUE_EFFORT: u32 = 20;
/// The marks of values are hashed into this many buckets.
const MARKS: usize = 4096;
/// Two samples differ if chance would set some mark of theirs so far apart under once in e⁵ times.
const SURPRISE: f64 = 5.0;

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Null,
    Text(Box<str>),
    /// It is too long to keep, or takes a function to compute.
    Unknown,
}

/// A condition, ready to be tried on samples.
pub(super) struct Test<'a> {
    pub matcher: Matcher<'a>,
    pub null_passes: bool,
    /// The effort for each sample. When it runs out, the values so far stand for all.
    pub allowance: Effort,
}

#[derive(Clone, Default)]
pub struct Sample {
    /// Each with its weight, in such an order that the first few are a fair sample too.
    values: Vec<(Value, f64)>,
    /// How many blocks the values are from, if there were others that were not read.
    blocks: Option<usize>,
}

/// What a test made of a sample.
#[derive(Clone, Copy, Default)]
pub(super) struct Outcome {
    /// How many values were tried.
    tried: f64,
    /// The weights of the values that passed, that failed, and that are unknown.
    pub passed_weight: f64,
    pub failed_weight: f64,
    unknown_weight: f64,
    blocks: Option<usize>,
}

impl Outcome {
    /// The share that pass, if any value could be tried.
    pub fn share(&self) -> Option<f64> {
        Some(self.passed_weight / (self.passed_weight + self.failed_weight)).filter(|share| share.is_finite())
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
        let one_block = self.blocks.map_or(0.0, |blocks| (blocks.max(1) as f64).recip());
        let span = self.by_rows(confidence);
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

    pub(super) fn len(&self) -> usize {
        self.values.len()
    }

    pub(super) fn weights(&self) -> impl Iterator<Item = f64> {
        self.values.iter().map(|value| value.1)
    }

    pub(super) fn test(&self, test: &mut Test) -> Outcome {
        let mut effort = test.allowance;
        let mut outcome = Outcome { blocks: self.blocks, ..Outcome::default() };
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

/// What some values look like: how many have each *mark*, which is a byte, three bytes in a row, a rough
/// length, or being NULL.
pub(super) struct Marks {
    counts: Vec<u32>,
    pub values: usize,
    blocks: Option<usize>,
}

impl Marks {
    pub fn of(sample: &Sample) -> Self {
        let (mut counts, mut last_seen_in) = (vec![0; MARKS], vec![0; MARKS]);
        let mut values = 0;
        for (value, _) in sample.values.iter().filter(|value| value.0 != Value::Unknown) {
            values += 1;
            let mut note = |kind: u64, mark: u32| {
                let bucket = mix(kind << 32 | u64::from(mark)) as usize % MARKS;
                counts[bucket] += u32::from(std::mem::replace(&mut last_seen_in[bucket], values) != values);
            };
            let Value::Text(text) = value else {
                note(0, 0);
                continue;
            };
            note(1, (text.len() + 1).pow(2).ilog2());
            let mut last_three = 0;
            for byte in text.bytes().chain([BOUNDARY]) {
                last_three = (last_three << 8 | u32::from(byte)) & 0xff_ffff;
                note(2, byte.into());
                note(3, last_three);
            }
        }
        Self { counts, values, blocks: sample.blocks }
    }

    /// The marks of the values of both.
    pub fn with(&self, other: &Self) -> Self {
        let counts = self.counts.iter().zip(&other.counts).map(|(own, theirs)| own + theirs).collect();
        Self { counts, values: self.values + other.values, blocks: self.blocks.max(other.blocks) }
    }

    /// Whether the two differ by more than chance, had their values been sampled one by one.
    pub fn differ(&self, other: &Self) -> bool {
        self.widest_gap(other, [self.values, other.values]) > 0.0
    }

    /// The share of these values that surely had to change for them to look like the others. A block counts
    /// as one draw here, since neighbouring rows may be alike.
    pub fn changed_share(&self, other: &Self) -> f64 {
        self.widest_gap(other, [self, other].map(|marks| marks.blocks.unwrap_or(usize::MAX).min(marks.values)))
    }

    /// The greatest difference in the share that have a mark, among those that chance does not explain
    /// in so many draws from each. That is judged by the ratio of likelihoods.
    fn widest_gap(&self, other: &Self, draws: [usize; 2]) -> f64 {
        if draws.contains(&0) {
            return 0.0;
        }
        let [own_draws, other_draws] = draws.map(|draws| draws as f64);
        let entropy = |share: f64| [share, 1.0 - share].iter().filter(|&&p| p > 0.0).map(|p| -p * p.ln()).sum::<f64>();
        let mut widest = 0.0;
        for (&own, &theirs) in self.counts.iter().zip(&other.counts) {
            let (own, theirs) = (f64::from(own) / self.values as f64, f64::from(theirs) / other.values as f64);
            let surprise = || {
                let pooled = (own * own_draws + theirs * other_draws) / (own_draws + other_draws);
                (own_draws + other_draws) * entropy(pooled) - own_draws * entropy(own) - other_draws * entropy(theirs)
            };
            if (own - theirs).abs() > widest && surprise() > (MARKS as f64).ln() + SURPRISE {
                widest = (own - theirs).abs();
            }
        }
        widest
    }
}
