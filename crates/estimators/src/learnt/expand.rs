//! Finds the heavy strings that fit a sequence of character sets, such as `ab_d` or `[Tt]he`.
//!
//! The search starts inside the longest narrow stretch and grows outwards, dropping a string as
//! soon as it is light. Where there are too many to follow, the commonest stand for the rest.

use super::{BucketCell, Learnt};
use crate::effort::{Effort, step_cost};
use crate::pattern::slots::Slot;

/// A heavy string, as its prefixes and its suffixes, shortest first.
#[derive(Clone, Default)]
struct Ends {
    prefixes: Vec<BucketCell>,
    suffixes: Vec<BucketCell>,
}

/// The sums over the heavy strings found.
#[derive(Default)]
pub struct Expansion {
    pub rows: f64,
    /// The most rows that one of them is sure to have.
    pub low: u64,
    /// An upper bound on the rows with any fitting string, light ones included.
    pub high: Option<u64>,
    /// Whether the search reached the last slot with all of the string in view.
    pub complete: bool,
}

struct Expander<'a, 'b> {
    learnt: &'a Learnt<'a>,
    effort: &'b mut Effort,
    scratch: Vec<BucketCell>,
    /// Strings dropped as light.
    dropped: u64,
    /// Whether a string reached the length limit, so that only a part of it was checked.
    cut: bool,
}

impl Expander<'_, '_> {
    fn grow(&mut self, ends: &Ends, byte: u8, rightwards: bool) -> Option<Ends> {
        if ends.prefixes.len() >= self.learnt.depth {
            self.cut = true;
            return Some(ends.clone());
        }
        let (near, far) = if rightwards { (&ends.suffixes, &ends.prefixes) } else { (&ends.prefixes, &ends.suffixes) };
        self.learnt.grow(near, byte, rightwards, &mut self.scratch);
        let lookups = self.scratch.len() as u32;
        self.effort
            .spend(step_cost::SHORT_LOOKUP * lookups.min(2) + step_cost::LEARNT_LOOKUP * lookups.saturating_sub(2));
        let Some(&whole) = self.scratch.get(near.len()) else {
            self.dropped += 1;
            return None;
        };
        let (near, far) = (self.scratch.clone(), [far, &[whole][..]].concat());
        Some(if rightwards { Ends { prefixes: far, suffixes: near } } else { Ends { prefixes: near, suffixes: far } })
    }

    fn grow_char(&mut self, ends: &Ends, c: char, rightwards: bool) -> Option<Ends> {
        let mut buffer = [0; 4];
        let len = c.encode_utf8(&mut buffer).len();
        if !rightwards {
            buffer[..len].reverse();
        }
        let first = self.grow(ends, buffer[0], rightwards)?;
        buffer[1..len].iter().try_fold(first, |ends, &byte| self.grow(&ends, byte, rightwards))
    }

    /// Tries every byte after `partial`, the bytes of a character so far, in text order.
    fn grow_any(&mut self, ends: &Ends, slot: &Slot, rightwards: bool, partial: &[u8], out: &mut Vec<Ends>) {
        if ends.prefixes.len() >= self.learnt.depth {
            self.cut = true;
            return out.push(ends.clone());
        }
        for byte in (0..=u8::MAX).filter(|&byte| self.learnt.bytes[usize::from(byte)] != super::LIGHT) {
            let continues = byte & 0xc0 == 0x80;
            let mut bytes = [byte; 4];
            bytes[usize::from(!rightwards)..][..partial.len()].copy_from_slice(partial);
            let bytes = &bytes[..=partial.len()];
            let whole = str::from_utf8(bytes).ok().and_then(|text| text.chars().next());
            let may_go_on = bytes.len() < 4 && if rightwards { continues != partial.is_empty() } else { continues };
            if !whole.map_or(may_go_on, |c| slot.contains(c)) || self.effort.is_spent() {
                continue;
            }
            match self.grow(ends, byte, rightwards) {
                Some(grown) if whole.is_some() => out.push(grown),
                Some(grown) => self.grow_any(&grown, slot, rightwards, bytes, out),
                None => {}
            }
        }
    }
}

impl Learnt<'_> {
    pub fn expand(&self, slots: &[Slot], effort: &mut Effort) -> Expansion {
        let narrow_from =
            |at: usize| slots[at..].iter().take(self.depth).take_while(|slot| slot.few().is_some()).count();
        let start = (0..slots.len()).min_by_key(|&at| std::cmp::Reverse(narrow_from(at))).unwrap_or(0);
        let order =
            slots[start..].iter().map(|slot| (slot, true)).chain(slots[..start].iter().rev().map(|slot| (slot, false)));

        let mut search = Expander { learnt: self, effort, scratch: Vec::new(), dropped: 0, cut: false };
        let mut found = vec![Ends::default()];
        // The rows of all strings, over those of the strings that were followed.
        let mut scale = 1.0;
        for (slot, rightwards) in order {
            let rows = |ends: &Ends| ends.prefixes.last().map_or(1, |cell| u64::from(cell.count.max(1)));
            found.sort_by_key(|ends| std::cmp::Reverse(rows(ends)));
            let kept_back = search.effort.left() / 2;
            let mut grown = Vec::new();
            for (done, ends) in found.iter().enumerate() {
                if done > 0 && search.effort.left() < kept_back {
                    scale *=
                        found.iter().map(rows).sum::<u64>() as f64 / found[..done].iter().map(rows).sum::<u64>() as f64;
                    break;
                }
                match slot.few() {
                    _ if ends.prefixes.len() >= self.depth => {
                        search.cut = true;
                        grown.push(ends.clone());
                    }
                    Some(chars) => grown.extend(chars.iter().filter_map(|&c| search.grow_char(ends, c, rightwards))),
                    None => search.grow_any(ends, slot, rightwards, &[], &mut grown),
                }
                if !search.effort.spend(step_cost::LEARNT_LOOKUP) {
                    return Expansion::default();
                }
            }
            found = grown;
        }

        let mut sums = Expansion { complete: !search.cut, ..Expansion::default() };
        let mut high = search.dropped * u64::from(self.floor());
        for estimate in found.iter().filter_map(|ends| ends.prefixes.last()).map(|&cell| self.estimate(cell)) {
            sums.rows += estimate.rows * scale;
            sums.low = sums.low.max(if search.cut { 0 } else { estimate.low });
            high += estimate.high;
        }
        // A wide set also fits bytes that are light by themselves, which were not tried.
        sums.high = (scale == 1.0 && slots.iter().all(|slot| slot.few().is_some())).then_some(high);
        sums
    }
}
