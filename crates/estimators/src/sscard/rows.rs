//! Reads rows back out of an exact index, to try a predicate on them.
//!
//! Stepping backwards from a suffix reaches the boundary before its value. The next position is
//! the boundary after that value, and stepping back from there gives the rest. Many rows are read
//! in lockstep so that their cache misses overlap.

use super::digits::Digits;
use super::exact::{Exact, Tree};
use super::wavelet::{LEAF, Wavelet};
use crate::estimate::{Effort, cost};
use crate::{BOUNDARY, GOLDEN};
use std::ops::Range;

/// Rows that are read in lockstep.
const LANES: usize = 16;
/// With this many passing rows the sampling error is under a tenth.
const ENOUGH_PASSING: u32 = 100;

/// What the rows that were read showed.
#[derive(Default)]
pub struct Tally {
    /// The estimated rows of the index that pass.
    pub rows: f64,
    pub read: u32,
    pub passed: u32,
    /// Whether every row in the ranges was read, so that `rows` is exact.
    pub complete: bool,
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
    /// For each range: the weight before it in the index, and the weight of the ranges up to its end.
    weights: Vec<(u64, u64)>,
    all: Option<std::vec::IntoIter<u32>>,
    drawn: u64,
}

impl Draws<'_> {
    fn total(&self) -> u64 {
        self.weights.last().map_or(0, |last| last.1)
    }

    fn next(&mut self) -> Option<(u32, f64)> {
        if let Some(all) = &mut self.all {
            let position = all.next()?;
            let weight = self.exact.weight_before(position + 1).wrapping_sub(self.exact.weight_before(position));
            return Some((position, weight as f64));
        }
        self.drawn += 1;
        let point = ((u128::from(self.drawn.wrapping_mul(GOLDEN)) * u128::from(self.total())) >> 64) as u64;
        let number = self.weights.partition_point(|range| range.1 <= point);
        let earlier = number.checked_sub(1).map_or(0, |number| self.weights[number].1);
        let target = self.weights.get(number)?.0.wrapping_add(point - earlier);
        let (before, after) = self.exact.copies.around(|step| step.x.wrapping_add(step.y) <= target);
        let position = target.wrapping_sub(before.y).min(after.map_or(u64::MAX, |step| step.x.wrapping_sub(1)));
        Some(((position as u32).min(self.ranges[number].end - 1), self.total() as f64))
    }
}

impl Exact<'_> {
    fn step_cost(&self) -> u32 {
        if let Tree::Fast(_) = self.tree { cost::FAST_STEP } else { cost::SMALL_STEP }
    }

    /// About how many rows `effort` is enough to read.
    pub fn affordable_rows(&self, effort: &Effort) -> u64 {
        let row_cost = u64::from(self.len / self.values.max(1)) * u64::from(self.step_cost()) + u64::from(cost::ROW);
        u64::from(effort.left()) / row_cost
    }

    /// Estimates how many rows have a suffix in `ranges`, which are not empty, and satisfy `passes`.
    pub fn tally(
        &self,
        ranges: &[Range<u32>],
        effort: &mut Effort,
        passes: &mut dyn FnMut(&str, &mut Effort) -> bool,
    ) -> Tally {
        let mut total = 0u64;
        let weights = ranges.iter().map(|range| {
            let before = self.weight_before(range.start);
            total = total.saturating_add(self.weight_before(range.end).saturating_sub(before));
            (before, total)
        });
        let weights = weights.collect();
        let suffixes: u64 = ranges.iter().map(|range| range.len() as u64).sum();
        let all = (suffixes <= self.affordable_rows(effort)).then(|| {
            // In a scattered order, so that they are a fair sample should the effort run out.
            let mut all: Vec<_> = ranges.iter().cloned().flatten().collect();
            all.sort_unstable_by_key(|&position| u64::from(position).wrapping_mul(GOLDEN));
            all.into_iter()
        });
        let mut draws = Draws { exact: self, ranges, weights, all, drawn: 0 };
        let mut tally = dispatch(self, &mut draws, effort, passes);
        if draws.all.is_some() {
            tally.complete = u64::from(tally.read) == suffixes;
            tally.rows *= suffixes as f64;
        }
        tally.rows /= f64::from(tally.read.max(1));
        tally
    }
}

#[multiversion::multiversion(targets("x86_64+popcnt+bmi1+bmi2"))]
fn dispatch(
    exact: &Exact,
    draws: &mut Draws,
    effort: &mut Effort,
    passes: &mut dyn FnMut(&str, &mut Effort) -> bool,
) -> Tally {
    match &exact.tree {
        Tree::Fast(tree) => read(exact, tree, draws, effort, passes),
        Tree::Small(tree) => read(exact, tree, draws, effort, passes),
    }
}

/// Moves each of the first `count` positions back by one byte, which it puts in `bytes`.
#[inline(always)]
fn step_back<'a, D: Digits<'a>>(
    tree: &Wavelet<D>,
    positions: &mut [u32; LANES],
    bytes: &mut [u16; LANES],
    count: usize,
) {
    let mut descending: [u8; LANES] = std::array::from_fn(|lane| lane as u8);
    let mut left = count;
    *bytes = [0; LANES];
    while left > 0 {
        let mut kept = 0;
        for at in 0..left {
            let lane = usize::from(descending[at % LANES]) % LANES;
            let (digit, rank) = tree.digits.access(positions[lane]);
            let edge = tree.edges[usize::from(bytes[lane]) << D::BITS | digit];
            (positions[lane], bytes[lane]) = (rank.wrapping_add(edge.offset), edge.target);
            descending[kept % LANES] = lane as u8;
            kept += usize::from(edge.target < LEAF);
        }
        left = kept;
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
) -> Tally {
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
    let mut overtime = effort.left() / 2;
    let mut lanes: [Lane; LANES] = Default::default();
    let (mut positions, mut bytes) = ([0; LANES], [0; LANES]);
    let (mut tally, mut active, mut value) = (Tally::default(), 0, Vec::new());
    loop {
        while active < width && !effort.is_spent() && (draws.all.is_some() || tally.passed < ENOUGH_PASSING) {
            let Some((origin, weight)) = draws.next() else { break };
            let lane = &mut lanes[active];
            lane.bytes.clear();
            lane.visited.clear();
            let at_boundary = origin <= exact.values;
            (lane.origin, lane.weight, lane.rest) = (origin, weight, at_boundary.then_some(0));
            positions[active] = if at_boundary { after(origin) } else { origin };
            active += 1;
            effort.spend(cost::ROW);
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
                    if passes(str::from_utf8(&value).unwrap_or_default(), effort) {
                        tally.passed += 1;
                        tally.rows += lane.weight / lane.visited.iter().map(ways).sum::<usize>().max(1) as f64;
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
