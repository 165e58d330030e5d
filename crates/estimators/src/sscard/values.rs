//! Goes between the suffixes of an exact index and its values, which are numbered from 0 in byte order.

use super::digits::Digits;
use super::exact::{Exact, WaveletTree};
use super::rows::{LANES, step_back};
use super::wavelet::Wavelet;
use crate::BOUNDARY;
use crate::effort::{Effort, step_cost};
use std::ops::Range;

/// A step waits for memory, and takes about as long for one walk as for this many.
const OVERLAPPING_LANES: usize = 6;

/// Is told a walk's number, the byte that it has stepped over and its new position. Returns whether to go on.
type Visit<'a> = &'a mut dyn FnMut(usize, u8, u32) -> bool;

impl Exact<'_> {
    pub fn value_count(&self) -> u32 {
        self.values
    }

    /// About the effort of reading one value. Finding the value of a suffix takes half of it.
    pub fn reading_cost(&self) -> u32 {
        (self.len / self.values.max(1)).saturating_mul(self.step_cost()).saturating_add(step_cost::ROW)
    }

    /// The values whose leading boundaries are among `suffixes`, and the other suffixes.
    pub fn split_at_boundaries(&self, suffixes: &Range<u32>) -> (Range<u32>, Range<u32>) {
        let boundaries = self.every_value();
        let value = |suffix: u32| suffix.clamp(boundaries.start, boundaries.end) - 1;
        (value(suffixes.start)..value(suffixes.end), suffixes.start.max(boundaries.end)..suffixes.end)
    }

    /// The value that each suffix is in, but `None` where an earlier suffix of that value `is_rival`. The whole
    /// result is `None` if the effort runs out.
    pub fn locate(
        &self,
        suffixes: &[u32],
        is_rival: impl Fn(u32) -> bool,
        effort: &mut Effort,
    ) -> Option<Vec<Option<u32>>> {
        let value_after = |boundary: u32| boundary.checked_sub(1).filter(|&value| value < self.values);
        let mut found: Vec<_> = suffixes.iter().map(|&suffix| value_after(suffix)).collect();
        let inside: Vec<_> = (0..suffixes.len()).filter(|&number| found[number].is_none()).collect();
        let starts: Vec<_> = inside.iter().map(|&number| suffixes[number]).collect();
        walk(self, &starts, effort, &mut |walk, byte, position| {
            let has_rival = is_rival(position);
            if byte == BOUNDARY && !has_rival {
                found[inside[walk]] = value_after(position);
            }
            byte != BOUNDARY && !has_rival
        })?;
        Some(found)
    }

    /// Calls `each` with the place in `values` and the bytes of each of them, unless the effort runs out.
    pub fn read_values(&self, values: &[u32], effort: &mut Effort, mut each: impl FnMut(usize, &[u8])) -> Option<()> {
        // A value ends at the boundary before the next one, and the last at position 0.
        let end = |&value: &u32| if value.saturating_add(1) >= self.values { 0 } else { value + 2 };
        let ends: Vec<_> = values.iter().map(end).collect();
        let capacity = 2 * (self.len / self.values.max(1)).min(step_cost::ROW) as usize;
        let mut texts = vec![Vec::new(); values.len()];
        walk(self, &ends, effort, &mut |walk, byte, _| {
            let text = &mut texts[walk];
            if byte == BOUNDARY {
                text.reverse();
                each(walk, &std::mem::take(text));
            } else {
                text.reserve(if text.is_empty() { capacity } else { 1 });
                text.push(byte);
            }
            byte != BOUNDARY
        })
    }
}

/// Steps backwards from each of `starts` for as long as `visit` says.
#[multiversion::multiversion(targets("x86_64+popcnt+bmi1+bmi2"))]
fn walk(exact: &Exact, starts: &[u32], effort: &mut Effort, visit: Visit) -> Option<()> {
    match &exact.tree {
        WaveletTree::Fast(tree) => walk_in_lockstep(tree, exact.step_cost(), starts, effort, visit),
        WaveletTree::Small(tree) => walk_in_lockstep(tree, exact.step_cost(), starts, effort, visit),
    }
}

#[inline(always)]
fn walk_in_lockstep<'a, D: Digits<'a>>(
    tree: &Wavelet<D>,
    step_cost: u32,
    starts: &[u32],
    effort: &mut Effort,
    visit: Visit,
) -> Option<()> {
    let (mut walks, mut positions, mut bytes) = ([0; LANES], [0; LANES], [0; LANES]);
    let (mut waiting, mut active) = (starts.iter().enumerate(), 0);
    loop {
        for (walk, &start) in waiting.by_ref().take(LANES - active) {
            (walks[active], positions[active]) = (walk, start);
            tree.digits.prefetch(start);
            active += 1;
        }
        if active == 0 {
            return Some(());
        }
        if !effort.spend(active.max(OVERLAPPING_LANES) as u32 * step_cost) {
            return None;
        }
        step_back(tree, &mut positions, &mut bytes, active);
        for lane in (0..active).rev() {
            if !visit(walks[lane], bytes[lane] as u8, positions[lane]) {
                active -= 1;
                (walks[lane], positions[lane]) = (walks[active], positions[active]);
            }
        }
    }
}
