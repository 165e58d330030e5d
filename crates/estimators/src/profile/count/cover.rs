//! Finds suffixes of an index such that every value which passes a predicate has one of them.

use crate::pattern::{Item, Pattern, Predicate, slots};
use crate::sscard::exact::Exact;
use crate::{Alphabet, BOUNDARY, Effort, Fold};
use std::ops::Range;

pub struct Cover {
    /// In order, and with no overlap.
    pub suffixes: Vec<Range<u32>>,
    /// Whether every value that has one of them passes.
    pub is_precise: bool,
}

/// Puts ranges in order, and joins those that touch.
pub fn merged(mut ranges: Vec<Range<u32>>) -> Vec<Range<u32>> {
    ranges.retain(|range| !range.is_empty());
    ranges.sort_unstable_by_key(|range| range.start);
    ranges.dedup_by(|next, last| {
        let touches = next.start <= last.end;
        if touches {
            last.end = last.end.max(next.end);
        }
        touches
    });
    ranges
}

/// `ranges` are [`merged`].
#[inline]
pub fn holds(ranges: &[Range<u32>], number: u32) -> bool {
    ranges.get(ranges.partition_point(|range| range.end <= number)).is_some_and(|range| range.start <= number)
}

impl Cover {
    fn len(&self) -> usize {
        self.suffixes.iter().map(ExactSizeIterator::len).sum()
    }

    /// For the values that must be in each of `covers`, of which some may be missing.
    fn of_all(covers: Vec<Option<Self>>) -> Option<Self> {
        let is_alone = covers.len() == 1;
        let least = covers.into_iter().flatten().min_by_key(Self::len)?;
        Some(Self { is_precise: least.is_precise && is_alone, ..least })
    }

    fn of_any(covers: Vec<Self>) -> Self {
        let is_precise = covers.iter().all(|cover| cover.is_precise);
        Self { suffixes: merged(covers.into_iter().flat_map(|cover| cover.suffixes).collect()), is_precise }
    }
}

pub struct CoverFinder<'a> {
    pub index: &'a Exact<'a>,
    /// `None` if the summary has none.
    pub alphabet: Option<&'a Alphabet>,
    pub effort: &'a mut Effort,
}

impl CoverFinder<'_> {
    /// `None` if passing values need hold nothing in particular, or if the effort runs out.
    pub fn cover(&mut self, predicate: &Predicate) -> Option<Cover> {
        match predicate {
            _ if self.effort.is_spent() => None,
            Predicate::Not(_) => None,
            Predicate::And(parts) => Cover::of_all(parts.iter().map(|part| self.cover(part)).collect()),
            Predicate::Or(parts) => parts.iter().map(|part| self.cover(part)).collect::<Option<_>>().map(Cover::of_any),
            Predicate::Match(pattern, fold) => self.of_pattern(pattern, *fold),
        }
    }

    fn of_pattern(&mut self, pattern: &Pattern, fold: Fold) -> Option<Cover> {
        let of_branch = |branch: &Vec<Item>| {
            Cover::of_all(branch.split(|item| item.repeats).map(|stretch| self.of_stretch(stretch, fold)).collect())
        };
        let cover = Cover::of_any(pattern.branches.iter().map(of_branch).collect::<Option<_>>()?);
        Some(Cover { is_precise: cover.is_precise && !pattern.is_loose(), ..cover })
    }

    /// A wildcard or a large class makes a search branch widely, so only the pieces between those are searched for.
    fn of_stretch(&mut self, stretch: &[Item], fold: Fold) -> Option<Cover> {
        let pieces = stretch.split(|item| !slots::is_narrow(item));
        Cover::of_all(pieces.map(|piece| self.search(piece, fold)).collect())
    }

    fn search(&mut self, piece: &[Item], fold: Fold) -> Option<Cover> {
        let unknown = Alphabet::default();
        let alphabet = self.alphabet.unwrap_or(&unknown);
        // A boundary alone may be the one after a value, which the index counts with the next value.
        if piece.is_empty() || matches!(piece, [only] if only.set.contains(BOUNDARY.into(), alphabet)) {
            return None;
        }
        let spellings = slots::spell(piece, fold, alphabet, self.alphabet.is_some())?;
        let each = spellings.each.iter().map(|slots| self.index.search(slots, self.effort));
        let suffixes = merged(each.collect::<Option<Vec<_>>>()?.concat());
        Some(Cover { suffixes, is_precise: !spellings.loose })
    }
}
