//! Reads rows back out of an exact index, to try a predicate on them.
//!
//! Stepping backwards from a suffix reaches the boundary before its value. The next position is
//! the boundary after that value, and stepping back from there gives the rest. Many rows are read
//! in lockstep so that their cache misses overlap.

use super::digits::Digits;
use super::exact::{Exact, WaveletTree};
use super::wavelet::{LEAF, Wavelet};
use crate::effort::{Effort, step_cost};
use crate::ranges::Ranges;
use crate::{BOUNDARY, GOLDEN};
use std::ops::Range;

/// Rows that are read in lockstep.
pub(super) const LANES: usize = 32;
/// Suffixes that are drawn by weight before all are read in turn.
const HEAVY_FIRST: usize = 8;
/// Reading stops when the variance of the share that pass is this much of its square: an error of
/// a tenth. It takes some passing rows to know that.
const GOOD_ENOUGH: f64 = 0.01;
const LEAST_PASSING: u32 = 30;

/// What the rows that were read showed.
#[derive(Default)]
pub struct RowTally {
    /// The estimated rows of the index that pass.
    pub rows: f64,
    pub read: u32,
    pub passed: u32,
    /// Whether every row in the ranges was read, so that `rows` is exact.
    pub complete: bool,
    weight_read: f64,
    /// The sum that `rows` is, without the weights.
    shares: f64,
}

impl RowTally {
    fn is_good_enough(&self) -> bool {
        self.passed >= LEAST_PASSING && 1.0 / f64::from(self.passed) - 1.0 / f64::from(self.read) <= GOOD_ENOUGH
    }
}

#[derive(Default)]
struct Lane {
    origin: u32,
    /// The rows that the drawn suffix stands for.
    weight: f64,
    /// The value, backwards: first what precedes the origin, then the rest.
    bytes: Vec<u8>,
    /// Where the rest begins, once it has.
    rest: Option<usize>,
    /// The position of each of the value's suffixes.
    visited: Vec<u32>,
}

/// Draws suffixes from ranges: all of them if they are few, and otherwise in proportion to their
/// rows, along a sequence that spreads evenly wherever it stops.
struct Draws<'a> {
    exact: &'a Exact<'a>,
    ranges: &'a [Range<u32>],
    /// The same as ranges of the index's weight.
    weights: Ranges,
    all: Option<std::vec::IntoIter<u32>>,
    drawn: u64,
}

impl Draws<'_> {
    fn next(&mut self) -> Option<(u32, f64)> {
        if let Some(all) = &mut self.all {
            let position = all.next()?;
            let weight = self.exact.weight_before(position + 1).wrapping_sub(self.exact.weight_before(position));
            return Some((position, weight as f64));
        }
        self.drawn += 1;
        let point = ((u128::from(self.drawn.wrapping_mul(GOLDEN)) * u128::from(self.weights.total())) >> 64) as u64;
        let (number, target) = self.weights.locate(point)?;
        Some((self.exact.suffix_at(target).0.min(self.ranges[number].end - 1), self.weights.total() as f64))
    }
}

impl Exact<'_> {
    pub(super) fn step_cost(&self) -> u32 {
        if let WaveletTree::Fast(_) = self.tree { step_cost::FAST_STEP } else { step_cost::SMALL_STEP }
    }

    /// About how many rows `effort` is enough to read.
    pub fn affordable_rows(&self, effort: &Effort) -> u64 {
        (effort.left() / self.reading_cost()).into()
    }

    /// Estimates how many rows have a suffix in `ranges`, which are not empty, and satisfy `passes`.
    pub fn tally(
        &self,
        ranges: &[Range<u32>],
        effort: &mut Effort,
        passes: &mut dyn FnMut(&str, &mut Effort) -> bool,
    ) -> RowTally {
        let weights =
            Ranges::new(ranges.iter().map(|range| self.weight_before(range.start)..self.weight_before(range.end)));
        let suffixes: u64 = ranges.iter().map(|range| range.len() as u64).sum();
        let mut draws = Draws { exact: self, ranges, weights, all: None, drawn: 0 };
        if suffixes > self.affordable_rows(effort) {
            let tally = dispatch(self, &mut draws, effort, passes);
            return RowTally { rows: tally.rows / f64::from(tally.read.max(1)), ..tally };
        }
        // Should the effort run out, the values that many rows hold have been read, and the others
        // are a fair sample.
        let heavy: Vec<_> = std::iter::from_fn(|| draws.next()).take(HEAVY_FIRST).map(|draw| draw.0).collect();
        let mut all: Vec<_> = ranges.iter().cloned().flatten().collect();
        all.sort_by_cached_key(|position| (!heavy.contains(position), u64::from(*position).wrapping_mul(GOLDEN)));
        draws.all = Some(all.into_iter());
        let tally = dispatch(self, &mut draws, effort, passes);
        let unread = (draws.weights.total() as f64 - tally.weight_read).max(0.0);
        let rows = tally.rows + unread * tally.shares / f64::from(tally.read.max(1));
        RowTally { rows, complete: u64::from(tally.read) == suffixes, ..tally }
    }
}

#[multiversion::multiversion(targets("x86_64+popcnt+bmi1+bmi2"))]
fn dispatch(
    exact: &Exact,
    draws: &mut Draws,
    effort: &mut Effort,
    passes: &mut dyn FnMut(&str, &mut Effort) -> bool,
) -> RowTally {
    match &exact.tree {
        WaveletTree::Fast(tree) => read(exact, tree, draws, effort, passes),
        WaveletTree::Small(tree) => read(exact, tree, draws, effort, passes),
    }
}

/// Moves each of the first `count` positions back by one byte, which it puts in `bytes`.
#[inline(always)]
pub(super) fn step_back<'a, D: Digits<'a>>(
    tree: &Wavelet<D>,
    positions: &mut [u32; LANES],
    bytes: &mut [u16; LANES],
    count: usize,
) {
    let mut descending = u64::MAX >> (64 - count);
    *bytes = [0; LANES];
    while descending != 0 {
        let mut lanes = std::mem::take(&mut descending);
        while lanes != 0 {
            let lane = lanes.trailing_zeros() as usize % LANES;
            lanes &= lanes - 1;
            let (digit, rank) = tree.digits.access(positions[lane]);
            let edge = tree.edges[usize::from(bytes[lane]) << D::BITS | digit];
            (positions[lane], bytes[lane]) = (rank.wrapping_add(edge.offset), edge.target);
            tree.digits.prefetch(positions[lane]);
            descending |= u64::from(edge.target < LEAF) << lane;
        }
    }
}

/// Sums, over the passing rows, their weight divided by the number of ways to draw them.
#[inline(always)]
fn read<'a, D: Digits<'a>>(
    exact: &Exact,
    tree: &Wavelet<D>,
    draws: &mut Draws,
    effort: &mut Effort,
    passes: &mut dyn FnMut(&str, &mut Effort) -> bool,
) -> RowTally {
    let sorted = |end: fn(&Range<u32>) -> u32| {
        let mut ends: Vec<_> = draws.ranges.iter().map(end).collect();
        ends.sort_unstable();
        ends
    };
    let (starts, ends) = (sorted(|range| range.start), sorted(|range| range.end));
    let ways = |&position: &u32| {
        starts.partition_point(|&start| start <= position) - ends.partition_point(|&end| end <= position)
    };
    let after = |boundary: u32| if boundary >= exact.values { 0 } else { boundary + 1 };

    let width = (exact.affordable_rows(effort) as usize / 3).clamp(4, LANES);
    // Rows in hand when the effort runs out are finished, within reason: dropping them would
    // favour short rows.
    let mut overtime = effort.left() / 4;
    let mut lanes: [Lane; LANES] = Default::default();
    let (mut positions, mut bytes) = ([0; LANES], [0; LANES]);
    let (mut tally, mut active, mut value) = (RowTally::default(), 0, Vec::new());
    loop {
        while active < width && !effort.is_spent() && (draws.all.is_some() || !tally.is_good_enough()) {
            let Some((origin, weight)) = draws.next() else { break };
            let lane = &mut lanes[active];
            lane.bytes.clear();
            lane.visited.clear();
            let at_boundary = origin <= exact.values;
            (lane.origin, lane.weight, lane.rest) = (origin, weight, at_boundary.then_some(0));
            positions[active] = if at_boundary { after(origin) } else { origin };
            active += 1;
            effort.spend(step_cost::ROW);
        }
        let round = active as u32 * exact.step_cost();
        if !effort.spend(round) {
            overtime = overtime.saturating_sub(round);
        }
        if active == 0 || (effort.is_spent() && overtime == 0) {
            return tally;
        }
        step_back(tree, &mut positions, &mut bytes, active);
        for number in (0..active).rev() {
            let (lane, position, byte) = (&mut lanes[number], positions[number], bytes[number] as u8);
            lane.visited.push(position);
            if byte != BOUNDARY {
                lane.bytes.push(byte);
            }
            match lane.rest {
                None if byte == BOUNDARY => (lane.rest, positions[number]) = (Some(lane.bytes.len()), after(position)),
                Some(rest) if position == lane.origin => {
                    value.clear();
                    value.extend(lane.bytes[..rest].iter().rev());
                    value.extend(lane.bytes[rest..].iter().rev());
                    tally.read += 1;
                    tally.weight_read += lane.weight;
                    if passes(str::from_utf8(&value).unwrap_or_default(), effort) {
                        tally.passed += 1;
                        let share = 1.0 / lane.visited.iter().map(ways).sum::<usize>().max(1) as f64;
                        tally.shares += share;
                        tally.rows += lane.weight * share;
                    }
                    active -= 1;
                    lanes.swap(number, active);
                    positions[number] = positions[active];
                }
                _ => {}
            }
        }
    }
}
