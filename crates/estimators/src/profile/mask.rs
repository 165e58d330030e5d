//! Limited Disjunction Encoding: any AND, OR and NOT of comparisons on one column, as a verdict on each range.
//!
//! AND takes the lesser verdict and OR the greater. Beyond the paper, a mask knows NULL, and has verdicts on
//! single values inside a range, which a column with keys can tell apart.

use super::column::{Column, Constant, NULL, RANGES, UNORDERED, is_listed};

/// How many of a range's values pass.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Verdict {
    None,
    Some,
    All,
}

impl Verdict {
    fn of(passes: bool) -> Self {
        if passes { Self::All } else { Self::None }
    }

    fn opposite(self) -> Self {
        if self == Self::Some { self } else { Self::of(self == Self::None) }
    }
}

#[derive(Clone, Debug)]
pub struct Mask {
    /// That of [`NULL`] is `Some` where the condition is itself NULL, which combines in just the same way.
    ranges: [Verdict; RANGES],
    /// The range and key of each value that has a verdict of its own, in their order.
    values: Vec<((u8, u32), Verdict)>,
}

impl Mask {
    fn of(on_null: Verdict, verdict: impl Fn(u8) -> Verdict) -> Self {
        let ranges =
            std::array::from_fn(|range| if range == usize::from(NULL) { on_null } else { verdict(range as u8) });
        Self { ranges, values: Vec::new() }
    }

    /// `column IS NULL`.
    pub fn is_null() -> Self {
        Self::of(Verdict::All, |_| Verdict::None)
    }

    /// `column < constant`, or `column <= constant` if it `is_inclusive`.
    pub fn below(constant: Constant, is_inclusive: bool) -> Self {
        Self::of(Verdict::Some, |range| match range {
            UNORDERED => Verdict::Some,
            _ if range != constant.range => Verdict::of(range < constant.range),
            _ if is_listed(range) => Verdict::of(is_inclusive),
            _ => Verdict::Some,
        })
    }

    /// `(column, ...) < (constant, ...)`, in which the other columns decide where this one equals the constant.
    pub fn leading_below(constant: Constant) -> Self {
        let mut mask = Self::below(constant, false);
        mask.ranges[usize::from(constant.range)] = Verdict::Some;
        mask
    }

    /// `column IN (constants)`.
    pub fn among(constants: &[Constant]) -> Self {
        let mut mask = Self::of(Verdict::Some, |_| Verdict::None);
        for &Constant { range, key } in constants {
            match key {
                Some(key) => mask.values.push(((range, key), Verdict::All)),
                None if is_listed(range) => mask.ranges[usize::from(range)] = Verdict::All,
                None => {
                    [range, UNORDERED].into_iter().for_each(|range| mask.ranges[usize::from(range)] = Verdict::Some)
                }
            }
        }
        mask.values.sort_unstable();
        mask.values.dedup();
        mask
    }

    /// `NOT condition`.
    pub fn negated(mut self) -> Self {
        let verdicts = self.ranges.iter_mut().chain(self.values.iter_mut().map(|value| &mut value.1));
        verdicts.for_each(|verdict| *verdict = verdict.opposite());
        self
    }

    /// `condition IS TRUE`, which is never NULL.
    pub fn is_true(mut self) -> Self {
        self.ranges[usize::from(NULL)] = self.on_range(NULL);
        self
    }

    pub fn and(&self, other: &Self) -> Self {
        self.combined(other, Verdict::min)
    }

    pub fn or(&self, other: &Self) -> Self {
        self.combined(other, Verdict::max)
    }

    fn combined(&self, other: &Self, choose: fn(Verdict, Verdict) -> Verdict) -> Self {
        let ranges: [_; RANGES] = std::array::from_fn(|range| choose(self.ranges[range], other.ranges[range]));
        let own = |&(value, _): &((u8, u32), Verdict)| (value, choose(self.on_value(value), other.on_value(value)));
        let mut values: Vec<_> = self.values.iter().chain(&other.values).map(own).collect();
        values.retain(|&((range, _), verdict)| verdict != ranges[usize::from(range)]);
        values.sort();
        values.dedup();
        Self { ranges, values }
    }

    /// The verdict on a range, but for its values that have their own.
    #[inline]
    pub(super) fn on_range(&self, range: u8) -> Verdict {
        match self.ranges[usize::from(range)] {
            Verdict::Some if range == NULL => Verdict::None,
            verdict => verdict,
        }
    }

    fn on_value(&self, value: (u8, u32)) -> Verdict {
        self.values.binary_search_by_key(&value, |entry| entry.0).map_or(self.on_range(value.0), |at| self.values[at].1)
    }

    #[inline]
    pub(super) fn on_row(&self, column: &Column, row: u32) -> Verdict {
        let range = column.range_of(row);
        if self.values.is_empty() { self.on_range(range) } else { self.on_value((range, column.key_of(row))) }
    }

    /// Whether some values have verdicts of their own.
    pub(super) fn has_keys(&self) -> bool {
        !self.values.is_empty()
    }

    /// Whether some values pass by their keys.
    pub(super) fn has_passing_keys(&self) -> bool {
        self.values.iter().any(|value| value.1 != Verdict::None)
    }

    /// For each range, whether any of its rows may pass.
    pub(super) fn possible_ranges(&self) -> [bool; RANGES] {
        let mut possible = std::array::from_fn(|range| self.on_range(range as u8) != Verdict::None);
        for &((range, _), verdict) in &self.values {
            possible[usize::from(range)] |= verdict != Verdict::None;
        }
        possible
    }

    /// The share of a column's sampled rows that are in ranges with this verdict.
    pub(super) fn share_with(&self, verdict: Verdict, column: &Column) -> f64 {
        let ranges = (0..=NULL).zip(column.counts).filter(|&(range, _)| self.on_range(range) == verdict);
        ranges.map(|(_, count)| f64::from(count)).sum::<f64>() / column.ranges.len().max(1) as f64
    }

    /// Whether it only says that some part of some ranges passes, and so is sure of no row.
    pub fn is_vague(&self, column: &Column) -> bool {
        self.share_with(Verdict::All, column) == 0.0
            && self.share_with(Verdict::Some, column) > 0.0
            && !self.has_passing_keys()
    }
}
