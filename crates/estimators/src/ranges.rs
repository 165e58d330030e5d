//! Several ranges of numbers, laid end to end so that one number can stand for a point in any of them.

use std::ops::Range;

/// The start of each range, and the numbers in all ranges up to its end.
pub struct Ranges(Vec<(u64, u64)>);

impl Ranges {
    pub fn new(ranges: impl Iterator<Item = Range<u64>>) -> Self {
        let mut total = 0u64;
        let running = |range: Range<u64>| {
            total = total.saturating_add(range.end.saturating_sub(range.start));
            (range.start, total)
        };
        Self(ranges.map(running).collect())
    }

    pub fn total(&self) -> u64 {
        self.0.last().map_or(0, |last| last.1)
    }

    /// The place of the range that a point under the total falls in, and the number there.
    pub fn locate(&self, point: u64) -> Option<(usize, u64)> {
        let place = self.0.partition_point(|range| range.1 <= point);
        let earlier = place.checked_sub(1).map_or(0, |place| self.0[place].1);
        Some((place, self.0.get(place)?.0.wrapping_add(point - earlier)))
    }
}
