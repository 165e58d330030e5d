//! The sampled rows of a join column in the order of their keys, so that those with one key are found at once.

use crate::error::{Built, Damage};
use crate::format::packed::{Packed, width};
use crate::format::{Reader, put_slice};
use crate::input::workspace::{filled, with_capacity};
use std::ops::Range;

/// The keys are cut into equal *buckets*, with about this many rows in each.
const BUCKET_ROWS: usize = 8;
/// The lengths and widths of its two lists.
const FRAME_BYTES: usize = 40;

pub struct KeyIndex<'a> {
    /// By key, and then by number.
    rows: Packed<'a>,
    /// Where each bucket's rows start among those, and where the last one's end.
    starts: Packed<'a>,
}

fn bucket_of(key: u32, buckets: usize) -> usize {
    ((u64::from(key) * buckets as u64) >> 32) as usize
}

/// The first place in a range that fails `is_before`.
pub fn boundary(Range { mut start, mut end }: Range<u32>, is_before: impl Fn(u32) -> bool) -> u32 {
    while start < end {
        let middle = start.midpoint(end);
        if is_before(middle) { start = middle + 1 } else { end = middle }
    }
    start
}

impl<'a> KeyIndex<'a> {
    /// The most that one takes for so many rows.
    pub fn bytes_for(rows: usize) -> usize {
        FRAME_BYTES + (rows + rows / BUCKET_ROWS + 2) * width(rows) as usize / 8
    }

    /// `keys` has that of each row, if it has one.
    pub fn write(keys: impl ExactSizeIterator<Item = Option<u32>>) -> Built<Vec<u8>> {
        let mut sorted = with_capacity(keys.len())?;
        sorted.extend(keys.zip(0u32..).filter_map(|(key, row)| Some(u64::from(key?) << 32 | u64::from(row))));
        sorted.sort_unstable();
        let buckets = sorted.len() / BUCKET_ROWS + 1;
        let (mut starts, mut rows) = (filled(0u32, buckets + 1)?, with_capacity(sorted.len())?);
        for entry in sorted {
            starts[bucket_of((entry >> 32) as u32, buckets) + 1] += 1;
            rows.push(entry as u32);
        }
        (1..=buckets).for_each(|bucket| starts[bucket] += starts[bucket - 1]);
        let mut out = Vec::new();
        [rows, starts].iter().try_for_each(|list| put_slice(&mut out, &Packed::write(list)?))?;
        Ok(out)
    }

    pub fn read(bytes: &'a [u8]) -> Result<Self, Damage> {
        let mut reader = Reader(bytes);
        Ok(Self { rows: Packed::read(reader.slice()?)?, starts: Packed::read(reader.slice()?)? })
    }

    /// The places, for [`Self::row_at`], of the rows with this key that are `among` the profile's first so many.
    pub fn places_of(&self, key: u32, among: u32, key_of: impl Fn(u32) -> u32) -> Range<u32> {
        let bucket = bucket_of(key, self.starts.len().saturating_sub(1)) as u32;
        let [start, end] = [bucket, bucket + 1].map(|own| self.starts.get(own).min(self.rows.len() as u32));
        let first = boundary(start..end, |place| key_of(self.row_at(place)) < key);
        first..boundary(first..end, |place| self.row_at(place) < among && key_of(self.row_at(place)) == key)
    }

    #[inline]
    pub fn row_at(&self, place: u32) -> u32 {
        self.rows.get(place)
    }
}
