//! Gradient-boosted trees, which correct the sample's estimate where too few sampled rows pass.
//!
//! They are given what the sample saw, and the paper's vector for each column. Their sum is the logarithm of the
//! factor by which the sample's estimate is short. `forust` trains them; they are stored in a form of our own, so
//! that the bytes never change with that crate.

use super::Profile;
use super::column::{Column, NULL, UNORDERED};
use super::count::weighed_share;
use super::mask::{Mask, Verdict};
use crate::error::Damage;
use crate::format::{Reader, put_number};
use forust_ml::{GradientBooster, Matrix, objective::ObjectiveType, tree::Tree};

/// From this many passing rows, the sample is left to itself.
pub const FEW_PASSING: f64 = 8.0;
/// A column's ranges are merged into this many entries of its vector, with about as many rows each. The paper has 32,
/// for a hundred times as many examples.
const ENTRIES: usize = 4;
/// The columns after these have no vector, which bounds the time of training.
const MAX_COLUMNS: usize = 16;

const TREE_COUNT: usize = 24;
const DEPTH: usize = 3;
const LEARNING_RATE: f32 = 0.25;
/// Fewer examples than this would fit a leaf to noise.
const LEAST_EXAMPLES: usize = 24;
/// The thresholds that are tried for a feature.
const BINS: u16 = 32;
/// A smaller gain than this on the examples held out may be chance.
const MARGIN: f32 = 0.97;
/// The most that the stored trees take.
pub const MAX_BYTES: usize = 16 + TREE_COUNT * (2 << DEPTH) * 9;

/// An AND of tests, and what the rows of one of its patterns showed.
pub struct Observation<'a> {
    /// That pattern's rows in the table.
    pub source_rows: f64,
    /// The share of them that would pass if the tests were independent.
    pub believed: f64,
    pub passed: f64,
    pub tried: f64,
    /// The link of each pattern, that one's first.
    pub links: Vec<usize>,
    /// The place of each column, with its mask and the share that passes it.
    pub masks: Vec<(usize, &'a Mask, f64)>,
}

/// For each entry, whether all (1), some (½) or none (0) of its rows pass. The last entry is for NULL.
fn vector(column: &Column, mask: &Mask) -> [f32; ENTRIES + 1] {
    let (mut has_passing, mut has_failing) = ([false; ENTRIES + 1], [false; ENTRIES + 1]);
    let values = column.counts[..UNORDERED.into()].iter().map(|&count| u64::from(count)).sum::<u64>().max(1);
    let (is_possible, mut before) = (mask.possible_ranges(), 0);
    for (range, count) in (0..=NULL).zip(column.counts).filter(|&(range, count)| count > 0 && range != UNORDERED) {
        let entry = if range == NULL { ENTRIES } else { (before * ENTRIES as u64 / values) as usize };
        has_passing[entry] |= is_possible[usize::from(range)];
        has_failing[entry] |= mask.on_range(range) != Verdict::All;
        before += u64::from(count);
    }
    std::array::from_fn(|entry| if has_failing[entry] { f32::from(has_passing[entry]) / 2.0 } else { 1.0 })
}

impl Observation<'_> {
    /// The estimate without trees. The planner takes every count as at least 1.
    pub fn by_sample(&self) -> f64 {
        (self.source_rows * weighed_share(self.believed, self.passed, self.tried)).max(1.0)
    }

    /// Stored trees depend on their order and meaning.
    pub fn features(&self, profile: &Profile) -> Vec<f32> {
        let log = |number: f64| number.max(f64::EPSILON).ln() as f32;
        let expected = self.believed * self.tried;
        let mut features = [self.source_rows, self.believed, self.tried, expected, self.by_sample()].map(log).to_vec();
        features.extend([self.passed as f32, self.links.len() as f32, self.masks.len() as f32]);
        features.extend((0..profile.links.len()).map(
            |link| match self.links.iter().position(|&tested| tested == link) {
                None => 0.0,
                Some(place) => 1.0 + f32::from(place == 0),
            },
        ));
        for (place, column) in profile.columns.iter().enumerate().take(MAX_COLUMNS) {
            let test = self.masks.iter().find(|test| test.0 == place);
            features.extend(test.map_or([1.0; ENTRIES + 1], |test| vector(column, test.1)));
            features.push(test.map_or(0.0, |test| log(test.2)));
        }
        features
    }
}

pub struct Example {
    pub features: Vec<f32>,
    pub by_sample: f64,
    pub truth: f64,
}

#[derive(Clone, Copy)]
struct TreeNode {
    /// The feature to test; `None` at a leaf.
    feature: Option<u16>,
    /// Lesser values go to the next node. At a leaf it is the term to add.
    value: f32,
    /// The node for the other values.
    otherwise: u8,
}

pub struct Trees {
    /// The mean q-error on the examples held out, without the trees and with them.
    pub errors: [f32; 2],
    /// The nodes of each, in preorder.
    trees: Vec<Vec<TreeNode>>,
}

fn append_in_preorder(tree: &Tree, number: usize, out: &mut Vec<TreeNode>) {
    let (node, at) = (&tree.nodes[number], out.len());
    if node.is_leaf {
        return out.push(TreeNode { feature: None, value: node.weight_value, otherwise: 0 });
    }
    out.push(TreeNode { feature: Some(node.split_feature as u16), value: node.split_value as f32, otherwise: 0 });
    append_in_preorder(tree, node.left_child, out);
    out[at].otherwise = out.len() as u8;
    append_in_preorder(tree, node.right_child, out);
}

impl Trees {
    /// The trees, if they beat the sample alone on the examples that are `held_out`.
    pub fn train(examples: &[Example], held_out: &[Example]) -> Option<Self> {
        if held_out.len() < LEAST_EXAMPLES {
            return None;
        }
        let width = examples.first()?.features.len();
        let by_feature = (0..width).flat_map(|at| examples.iter().map(move |example| f64::from(example.features[at])));
        let cells: Vec<_> = by_feature.collect();
        let targets: Vec<_> =
            examples.iter().map(|example| (example.truth.max(1.0) / example.by_sample).ln()).collect();
        let mut booster = GradientBooster::default()
            .set_objective_type(ObjectiveType::SquaredLoss)
            .set_iterations(TREE_COUNT)
            .set_max_depth(DEPTH)
            .set_learning_rate(LEARNING_RATE)
            .set_min_leaf_weight(LEAST_EXAMPLES as f32)
            .set_nbins(BINS)
            .set_base_score(0.0)
            .set_initialize_base_score(false)
            .set_allow_missing_splits(false)
            .set_parallel(false);
        booster.fit_unweighted(&Matrix::new(&cells, examples.len(), width), &targets, None).ok()?;
        let mut trees = Self { errors: [0.0; 2], trees: vec![Vec::new(); booster.trees.len()] };
        booster.trees.iter().zip(&mut trees.trees).for_each(|(tree, out)| append_in_preorder(tree, 0, out));

        let mean_error = |estimate: &dyn Fn(&Example) -> f64| {
            let ratios = held_out.iter().map(|example| estimate(example).max(1.0) / example.truth.max(1.0));
            (ratios.map(|ratio| ratio.max(ratio.recip())).sum::<f64>() / held_out.len() as f64) as f32
        };
        let with_trees = mean_error(&|example| trees.estimate(&example.features, example.by_sample));
        trees.errors = [mean_error(&|example| example.by_sample), with_trees];
        (with_trees < trees.errors[0] * MARGIN).then_some(trees)
    }

    pub fn estimate(&self, features: &[f32], by_sample: f64) -> f64 {
        let term = |nodes: &Vec<TreeNode>| {
            let mut at = 0;
            while let Some(node) = nodes.get(at) {
                let Some(feature) = node.feature else { return node.value };
                let is_less = features.get(usize::from(feature)).is_some_and(|&value| value < node.value);
                at = if is_less { at + 1 } else { usize::from(node.otherwise).max(at + 1) };
            }
            0.0
        };
        by_sample * f64::from(self.trees.iter().map(term).sum::<f32>()).exp()
    }

    pub fn write(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.errors.iter().for_each(|error| put_number(&mut out, error.to_bits().into()));
        put_number(&mut out, self.trees.len() as u64);
        for nodes in &self.trees {
            put_number(&mut out, nodes.len() as u64);
            for node in nodes {
                put_number(&mut out, node.feature.map_or(0, |feature| u64::from(feature) + 1));
                out.push(node.otherwise);
                put_number(&mut out, node.value.to_bits().into());
            }
        }
        out
    }

    pub fn read(bytes: &[u8]) -> Result<Self, Damage> {
        let float = |reader: &mut Reader| reader.number().map(f32::from_bits);
        let node = |reader: &mut Reader| {
            let feature = reader.number::<u16>()?.checked_sub(1);
            Ok(TreeNode { feature, otherwise: reader.byte()?, value: float(reader)? })
        };
        let mut reader = Reader(bytes);
        Ok(Self { errors: [float(&mut reader)?, float(&mut reader)?], trees: reader.list(|reader| reader.list(node))? })
    }
}
