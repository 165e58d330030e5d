//! The exact index: finds the suffixes that start with a string, and counts their rows.

use super::digits::{Digits, Quad, Rrr};
use super::wavelet::Wavelet;
use super::{DEPTH, Transform};
use crate::BOUNDARY;
use crate::effort::{Effort, step_cost};
use crate::error::{Built, Damage};
use crate::format::{Reader, put_number, staircase::Staircase};
use crate::pattern::slots::Slot;
use std::ops::Range;

/// How the index trades size for speed. The number is stored.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Layout {
    Fast = 0,
    /// About half the size, and several times slower.
    Small = 1,
}

pub(super) enum WaveletTree<'a> {
    Fast(Wavelet<Quad<'a>>),
    Small(Wavelet<Rrr<'a>>),
}

pub struct Exact<'a> {
    /// Distinct values.
    pub(super) values: u32,
    /// Suffixes.
    pub(super) len: u32,
    rows: u32,
    pub(super) copies: Staircase<'a>,
    repeats: Staircase<'a>,
    pub(super) tree: WaveletTree<'a>,
}

impl<'a> Exact<'a> {
    pub fn write(transform: &Transform, layout: Layout) -> Built<Vec<u8>> {
        let mut out = vec![layout as u8];
        for number in [transform.values as u64, transform.previous.len() as u64, transform.rows] {
            put_number(&mut out, number);
        }
        Staircase::write(&mut out, &transform.copies)?;
        Staircase::write(&mut out, &transform.repeats)?;
        match layout {
            Layout::Fast => Wavelet::<Quad>::write(&mut out, &transform.previous)?,
            Layout::Small => Wavelet::<Rrr>::write(&mut out, &transform.previous)?,
        }
        Ok(out)
    }

    pub fn read(bytes: &'a [u8]) -> Result<Self, Damage> {
        let mut reader = Reader(bytes);
        let layout = reader.byte()?;
        let exact = Self {
            values: reader.number()?,
            len: reader.number()?,
            rows: reader.number()?,
            copies: Staircase::read(&mut reader)?,
            repeats: Staircase::read(&mut reader)?,
            tree: match layout {
                0 => WaveletTree::Fast(Wavelet::read(&mut reader)?),
                1 => WaveletTree::Small(Wavelet::read(&mut reader)?),
                _ => return Err(Damage::Malformed),
            },
        };
        if exact.values < exact.len { Ok(exact) } else { Err(Damage::Malformed) }
    }

    pub fn total_rows(&self) -> u64 {
        self.rows.into()
    }

    /// The bytes of the distinct values, with a boundary for each.
    pub fn text_bytes(&self) -> u32 {
        self.len
    }

    fn rank_cost(&self) -> u32 {
        if let WaveletTree::Fast(_) = self.tree { step_cost::FAST_RANK } else { step_cost::SMALL_RANK }
    }

    /// How many times as long a search takes as in the fast layout.
    pub fn slowness(&self) -> f64 {
        f64::from(self.rank_cost()) / f64::from(step_cost::FAST_RANK)
    }

    /// One suffix of each value: the boundary before it.
    pub fn every_value(&self) -> Range<u32> {
        1..self.values + 1
    }

    /// Suffixes before `position`, each counted once for every row that holds its value.
    pub fn weight_before(&self, position: u32) -> u64 {
        self.copies.at(position.into()).wrapping_add(position.into())
    }

    /// The suffix that has `weight` before it or inside it, and the rows that hold its value.
    pub fn suffix_at(&self, weight: u64) -> (u32, u64) {
        let (before, after) = self.copies.around(|step| step.x.wrapping_add(step.y) <= weight);
        let position = weight.wrapping_sub(before.y);
        match after.filter(|step| position >= step.x.wrapping_sub(1)) {
            Some(step) => (step.x.wrapping_sub(1) as u32, step.y.wrapping_sub(before.y).saturating_add(1)),
            None => (position as u32, 1),
        }
    }

    /// The rows that hold the string whose suffixes are `range`.
    pub fn rows_in(&self, range: &Range<u32>) -> u64 {
        let occurrences = self.weight_before(range.end).saturating_sub(self.weight_before(range.start));
        let repeated =
            self.repeats.at(u64::from(range.end).saturating_sub(1)).saturating_sub(self.repeats.at(range.start.into()));
        occurrences.saturating_sub(repeated).min(self.rows.into())
    }

    /// A range of suffixes for each string of the column that fits `slots`; or `None` if the
    /// effort runs out first.
    pub fn search(&self, slots: &[Slot], effort: &mut Effort) -> Option<Vec<Range<u32>>> {
        let rank_cost = self.rank_cost();
        // One literal takes time in proportion to its length, which is limited, so it is always found.
        let literal = slots.iter().all(|slot| slot.few().is_some_and(|chars| chars.len() <= 1));
        let mut search =
            BackwardSearch { ranks: 0, most_ranks: if literal { u32::MAX } else { effort.left() / rank_cost } };
        let found = dispatch(self, &mut search, slots);
        effort.spend(search.ranks.saturating_mul(rank_cost));
        found
    }
}

#[multiversion::multiversion(targets("x86_64+popcnt+bmi1+bmi2"))]
fn dispatch(exact: &Exact, search: &mut BackwardSearch, slots: &[Slot]) -> Option<Vec<Range<u32>>> {
    match &exact.tree {
        WaveletTree::Fast(tree) => search.run(tree, exact.len, slots),
        WaveletTree::Small(tree) => search.run(tree, exact.len, slots),
    }
}

struct BackwardSearch {
    ranks: u32,
    most_ranks: u32,
}

impl BackwardSearch {
    /// Backward search that branches at each set.
    #[inline(always)]
    fn run<'a, D: Digits<'a>>(&mut self, tree: &Wavelet<D>, len: u32, slots: &[Slot]) -> Option<Vec<Range<u32>>> {
        // Each string so far: its suffixes, and its length in bytes.
        let (mut found, mut next) = (vec![(0..len, 0)], Vec::new());
        for (number, slot) in slots.iter().enumerate().rev() {
            for (range, bytes) in found.drain(..) {
                let mut keep = |mut range: Range<u32>, c: char| {
                    // The text's last boundary has no value after it.
                    range.start = range.start.max((number + 1 < slots.len()).into());
                    if !range.is_empty() {
                        next.push((range, bytes + c.len_utf8()));
                    }
                };
                if let Some(chars) = slot.few() {
                    for &c in chars {
                        let mut range = range.clone();
                        for byte in c.encode_utf8(&mut [0; 4]).bytes().rev() {
                            range = tree.prepend(byte, range, &mut self.ranks);
                        }
                        keep(range, c);
                    }
                } else {
                    // Characters in the making: their suffixes, last bytes, and how many those are.
                    let mut partial = vec![(range, [BOUNDARY; 4], 0)];
                    while let Some((range, tail, len)) = partial.pop() {
                        tree.prepend_each(range, &mut self.ranks, self.most_ranks, |byte, range| {
                            let grown = [byte, tail[0], tail[1], tail[2]];
                            match str::from_utf8(&grown[..=len]).ok().and_then(|text| text.chars().next()) {
                                Some(c) if slot.contains(c) => keep(range, c),
                                None if byte & 0xc0 == 0x80 && len < 3 => partial.push((range, grown, len + 1)),
                                _ => {}
                            }
                        });
                    }
                }
                if self.ranks > self.most_ranks {
                    return None;
                }
            }
            std::mem::swap(&mut found, &mut next);
        }
        found.into_iter().map(|(range, bytes)| (bytes <= DEPTH).then_some(range)).collect()
    }
}
