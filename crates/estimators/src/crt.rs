//! CRT: a regression tree that corrects the Markov estimate where LEARNT has no bucket to give.
//!
//! The Markov chain assumes that each byte depends on a short context alone, and so underestimates
//! a string that a short part of it identifies. The tree learns, from patterns drawn from the
//! column, what to expect given the chain and the rarest substrings of several lengths.

use crate::error::Damage;
use crate::format::{Reader, put_number};

pub const FEATURES: usize = 8;
pub type Features = [f32; FEATURES];

const MAX_DEPTH: usize = 6;
/// Fewer examples than this would fit a leaf to noise.
const LEAST_EXAMPLES: usize = 24;
/// One example in this many is held out, to judge the tree by.
const HELD_OUT: usize = 4;
/// A smaller gain than this on the examples held out may be chance.
const MARGIN: f32 = 0.99;
const LEAF: u8 = u8::MAX;

#[derive(Clone)]
pub struct CrtExample {
    pub features: Features,
    pub markov: f64,
    /// The most that the truth could have been.
    pub high: f64,
    pub truth: f64,
}

/// The planner takes every count as at least 1.
fn q_error(estimate: f64, truth: f64) -> f64 {
    let ratio = estimate.max(1.0) / truth.max(1.0);
    ratio.max(ratio.recip())
}

/// What training minimises. Squaring favours the rare large errors, which are what spoil plans.
pub fn loss(estimate: f64, truth: f64) -> f64 {
    q_error(estimate, truth).powi(2)
}

impl CrtExample {
    /// The factor by which the Markov estimate is short.
    fn factor(&self) -> f64 {
        self.truth.max(1.0) / self.markov
    }
}

#[derive(Clone, Copy)]
struct CrtNode {
    /// The feature to test, or [`LEAF`].
    feature: u8,
    /// The greatest value that goes to the next node; at a leaf, the factor.
    value: f32,
    /// The node for greater values.
    greater: u8,
}

pub struct Crt(Vec<CrtNode>);

/// The factor with the least loss.
fn best_factor(examples: &[CrtExample]) -> f32 {
    let loss = |factor: f64| {
        examples.iter().map(|example| loss((example.markov * factor).min(example.high), example.truth)).sum::<f64>()
    };
    let factors = (-24..=32).map(|quarters| (f64::from(quarters) / 4.0).exp2());
    factors.map(|factor| (loss(factor), factor)).min_by(|a, b| a.0.total_cmp(&b.0)).map_or(1.0, |best| best.1 as f32)
}

/// The feature and threshold that leave the least variance in the factor's logarithm.
fn best_split(examples: &[CrtExample]) -> Option<(usize, f32)> {
    let logs: Vec<f64> = examples.iter().map(|example| example.factor().ln()).collect();
    let total: f64 = logs.iter().sum();
    let mut best = (total * total / logs.len() as f64 + 1e-6, None);
    for feature in 0..FEATURES {
        let mut points: Vec<_> = examples.iter().map(|example| example.features[feature]).zip(&logs).collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut sum = 0.0;
        for (at, pair) in points.windows(2).enumerate() {
            sum += pair[0].1;
            let (left, right) = (at + 1, logs.len() - at - 1);
            let gain = sum * sum / left as f64 + (total - sum).powi(2) / right as f64;
            if pair[0].0 < pair[1].0 && left.min(right) >= LEAST_EXAMPLES && gain > best.0 {
                best = (gain, Some((feature, pair[0].0)));
            }
        }
    }
    best.1
}

impl Crt {
    /// The tree, if it beats the Markov estimate on the examples held out; and both mean q-errors,
    /// the Markov estimate's first.
    pub fn train(mut examples: Vec<CrtExample>) -> Option<(Self, [f32; 2])> {
        let held_out = examples.split_off(examples.len() - examples.len() / HELD_OUT);
        if held_out.len() < LEAST_EXAMPLES {
            return None;
        }
        let mut tree = Self(Vec::new());
        tree.grow(examples, 0);
        let mean = |estimate: &dyn Fn(&CrtExample) -> f64| {
            (held_out.iter().map(|example| q_error(estimate(example).min(example.high), example.truth)).sum::<f64>()
                / held_out.len() as f64) as f32
        };
        let errors =
            [mean(&|example| example.markov), mean(&|example| tree.estimate(&example.features, example.markov))];
        (errors[1] < errors[0] * MARGIN).then_some((tree, errors))
    }

    fn grow(&mut self, examples: Vec<CrtExample>, depth: usize) {
        let Some((feature, value)) = (depth < MAX_DEPTH).then(|| best_split(&examples)).flatten() else {
            return self.0.push(CrtNode { feature: LEAF, value: best_factor(&examples), greater: 0 });
        };
        let at = self.0.len();
        self.0.push(CrtNode { feature: feature as u8, value, greater: 0 });
        let (lesser, greater) = examples.into_iter().partition(|example| example.features[feature] <= value);
        self.grow(lesser, depth + 1);
        self.0[at].greater = self.0.len() as u8;
        self.grow(greater, depth + 1);
    }

    pub fn estimate(&self, features: &Features, markov: f64) -> f64 {
        let mut at = 0;
        while let Some(node) = self.0.get(at) {
            let Some(&value) = features.get(usize::from(node.feature)) else {
                return (markov * f64::from(node.value)).max(1.0);
            };
            at = if value <= node.value { at + 1 } else { usize::from(node.greater).max(at + 1) };
        }
        markov
    }

    pub fn write(&self) -> Vec<u8> {
        let mut out = Vec::new();
        put_number(&mut out, self.0.len() as u64);
        for node in &self.0 {
            out.extend([node.feature, node.greater]);
            put_number(&mut out, node.value.to_bits().into());
        }
        out
    }

    pub fn read(bytes: &[u8]) -> Result<Self, Damage> {
        let node = |reader: &mut Reader| {
            Ok(CrtNode { feature: reader.byte()?, greater: reader.byte()?, value: f32::from_bits(reader.number()?) })
        };
        Reader(bytes).list(node).map(Self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Examples whose Markov estimate is short by `factor` of their features, give or take a fifth.
    fn examples(factor: impl Fn(&Features) -> f64) -> Vec<CrtExample> {
        let mut random = fastrand::Rng::with_seed(1);
        let example = |_| {
            let (features, markov) = ([(); FEATURES].map(|()| random.f32()), 10.0 + 90.0 * random.f64());
            CrtExample { features, markov, high: 1e9, truth: markov * factor(&features) * (0.8 + 0.4 * random.f64()) }
        };
        (0..2000).map(example).collect()
    }

    #[test]
    fn it_learns_what_the_markov_estimate_misses_and_keeps_it_in_its_bytes() {
        let factor = |features: &Features| if features[2] > 0.5 && features[5] > 0.3 { 16.0 } else { 0.5 };
        let (tree, [markov_error, tree_error]) = Crt::train(examples(factor)).expect("the tree does better");
        assert!(markov_error > 4.0 && tree_error < 1.5, "{markov_error} {tree_error}");
        let stored = Crt::read(&tree.write()).unwrap();
        for features in [[0.1; FEATURES], [0.4; FEATURES], [0.9; FEATURES]] {
            assert!(q_error(stored.estimate(&features, 50.0), 50.0 * factor(&features)) < 1.3, "{features:?}");
        }
    }

    #[test]
    fn it_is_not_kept_where_there_is_only_noise_to_learn() {
        assert!(Crt::train(examples(|_| 1.0)).is_none());
    }
}
