//! Draws the rows of one source, in such an order that they are a fair sample wherever it stops.

use super::cover::holds;
use super::search::ValueSearch;
use crate::effort::{Effort, step_cost};
use crate::profile::column::{Column, RANGES};
use crate::profile::mask::{Mask, Verdict};
use crate::ranges::Ranges;
use crate::{GOLDEN, mix};
use std::ops::Range;

/// A scan for up to this many ranges uses the processor's vector instructions.
const FEW_RANGES: usize = 3;
/// The rows that such a scan passes for an effort of one.
const ROWS_IN_A_STEP: u32 = 8;

/// A row, and the number of rows that it would stand for if the source were drawn to its end.
pub type Draw = (u32, f64);

/// Visits each number of some ranges once, in an order that spreads evenly.
pub struct Spread {
    ranges: Ranges,
    stride: u64,
    drawn: u64,
}

impl Spread {
    fn new(ranges: impl Iterator<Item = Range<u64>>) -> Self {
        fn common_divisor(a: u64, b: u64) -> u64 {
            if b == 0 { a } else { common_divisor(b, a % b) }
        }
        let ranges = Ranges::new(ranges);
        let total = ranges.total();
        let golden = ((u128::from(GOLDEN) * u128::from(total)) >> 64) as u64;
        let stride = (golden..total).find(|&stride| common_divisor(stride, total) == 1).unwrap_or(1);
        Self { ranges, stride, drawn: 0 }
    }

    fn total(&self) -> u64 {
        self.ranges.total()
    }

    fn drawn_share(&self) -> f64 {
        if self.drawn == self.total() { 1.0 } else { self.drawn as f64 / self.total() as f64 }
    }
}

impl Iterator for Spread {
    /// The place of a range, and a number in it.
    type Item = (usize, u64);

    fn next(&mut self) -> Option<Self::Item> {
        if self.drawn >= self.total() {
            return None;
        }
        self.drawn += 1;
        let point = (u128::from(self.drawn) * u128::from(self.stride) % u128::from(self.total())) as u64;
        self.ranges.locate(point)
    }
}

/// The rows of a cover.
pub enum Covered {
    /// From its listed values.
    Listed(Spread),
    /// From its suffixes, each in proportion to its rows in the index. Beside the spread is the part of each range.
    Weighted(Spread, Vec<usize>),
}

impl Covered {
    /// Lists the cover if that takes no more than `allowance`.
    pub fn new(search: &mut ValueSearch, allowance: u32, effort: &mut Effort) -> Option<Self> {
        if search.listing_cost() <= allowance.into() {
            let link = search.link;
            let places = search.list(effort)?.iter().map(|values| link.places_of(values));
            return Some(Self::Listed(Spread::new(places.map(|places| places.start.into()..places.end.into()))));
        }
        let (mut weights, mut parts) = (Vec::new(), Vec::new());
        for (place, part) in search.parts.iter().enumerate() {
            let weight = |suffix| part.index.weight_before(suffix);
            weights.extend(part.suffixes.iter().map(|range| weight(range.start)..weight(range.end)));
            parts.resize(weights.len(), place);
        }
        Some(Self::Weighted(Spread::new(weights.into_iter()), parts))
    }

    pub fn drawn_share(&self) -> f64 {
        let (Self::Listed(spread) | Self::Weighted(spread, _)) = self;
        spread.drawn_share()
    }

    /// Makes `count` draws, of which some may give no row.
    pub fn draw(&mut self, search: &ValueSearch, count: usize, effort: &mut Effort) -> Option<Vec<Draw>> {
        let link = search.link;
        let (spread, parts) = match self {
            Self::Listed(spread) => {
                let draws: Vec<_> = spread.take(count).map(|(_, place)| (link.row_at(place as u32), 1.0)).collect();
                effort.spend(draws.len() as u32 * step_cost::SAMPLED_ROW);
                return Some(draws);
            }
            Self::Weighted(spread, parts) => (spread, parts),
        };
        let (points, mut draws) = (spread.take(count).collect::<Vec<_>>(), Vec::new());
        effort.spend(points.len() as u32 * step_cost::ROW);
        for (place, part) in search.parts.iter().enumerate() {
            let own: Vec<_> = points.iter().filter(|point| parts[point.0] == place).map(|point| point.1).collect();
            let (suffixes, copies): (Vec<_>, Vec<_>) = own.iter().map(|&point| part.index.suffix_at(point)).unzip();
            // A value that holds the pattern several times is drawn only by the first.
            let values = part.index.locate(&suffixes, |suffix| holds(&part.suffixes, suffix), effort)?;
            for ((value, copies), point) in values.into_iter().zip(copies).zip(own) {
                let value = value.map(|value| part.first_value.saturating_add(value));
                let places = value.map(|value| link.places_of(&(value..value.saturating_add(1)))).unwrap_or_default();
                if !places.is_empty() {
                    let row = link.row_at(places.start + (mix(point) % places.len() as u64) as u32);
                    draws.push((row, places.len() as f64 / copies as f64));
                }
            }
        }
        Some(draws)
    }
}

/// The rows that may pass a mask, in the profile's order.
pub struct Scanned<'a> {
    column: &'a Column<'a>,
    mask: &'a Mask,
    is_possible: [bool; RANGES],
    /// The possible ranges that have rows.
    possible: Vec<u8>,
}

impl<'a> Scanned<'a> {
    pub fn new(column: &'a Column<'a>, mask: &'a Mask) -> Self {
        let is_possible = mask.possible_ranges();
        let has_rows = |&range: &u8| is_possible[usize::from(range)] && column.counts[usize::from(range)] > 0;
        Self { column, mask, is_possible, possible: (0..=u8::MAX).filter(has_rows).collect() }
    }

    /// The share of the rows that are in the possible ranges.
    pub fn possible_share(&self) -> f64 {
        let rows = self.possible.iter().map(|&range| f64::from(self.column.counts[usize::from(range)]));
        (rows.sum::<f64>() / self.column.ranges.len().max(1) as f64).min(1.0)
    }

    /// About the effort of scanning so many rows.
    pub fn cost(&self, rows: u32) -> u32 {
        let passing = if self.possible.len() <= FEW_RANGES { rows / ROWS_IN_A_STEP } else { rows };
        passing.saturating_add((f64::from(rows) * self.possible_share() * f64::from(step_cost::SAMPLED_ROW / 2)) as u32)
    }

    pub fn among(&self, rows: Range<u32>, effort: &mut Effort) -> Vec<Draw> {
        effort.spend(self.cost(rows.len() as u32));
        let ranges = self.column.ranges.get(rows.start as usize..rows.end as usize).unwrap_or_default();
        let places: Vec<usize> = match self.possible[..] {
            [] => Vec::new(),
            [only] => memchr::memchr_iter(only, ranges).collect(),
            [a, b] => memchr::memchr2_iter(a, b, ranges).collect(),
            [a, b, c] => memchr::memchr3_iter(a, b, c, ranges).collect(),
            _ => (0..ranges.len()).filter(|&place| self.is_possible[usize::from(ranges[place])]).collect(),
        };
        let found = places.into_iter().map(|place| rows.start + place as u32);
        found.filter(|&row| self.mask.on_row(self.column, row) != Verdict::None).map(|row| (row, 1.0)).collect()
    }
}
