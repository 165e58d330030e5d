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
/// So many keys are looked up at once.
const LANES: usize = 32;

pub struct KeyIndex<'a> {
    /// By key, and then by number.
    rows: Packed<'a>,
    /// Where each bucket's rows start among those, and where the last one's end.
    starts: Packed<'a>,
}

/// What the rows are in the order of.
fn entry(key: u32, row: u32) -> u64 {
    u64::from(key) << 32 | u64::from(row)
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
        sorted.extend(keys.zip(0u32..).filter_map(|(key, row)| Some(entry(key?, row))));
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

    /// For each key, the places for [`Self::row_at`] of its rows that are `among` the profile's first so many.
    pub fn places_of(&self, keys: &[u32], among: u32, key_of: impl Fn(u32) -> u32 + Copy) -> Vec<Range<u32>> {
        let bucket = |&key: &u32| {
            let bucket = bucket_of(key, self.starts.len().saturating_sub(1)) as u32;
            let [start, end] = [bucket, bucket + 1].map(|bucket| self.starts.get(bucket).min(self.rows.len() as u32));
            start..end.max(start)
        };
        let mut places: Vec<_> = keys.iter().map(bucket).collect();
        for (keys, places) in keys.chunks(LANES).zip(places.chunks_mut(LANES)) {
            let starts = self.first_from(keys, 0, places, key_of);
            places.iter_mut().zip(starts).for_each(|(places, start)| places.start = start);
            let ends = self.first_from(keys, among, places, key_of);
            places.iter_mut().zip(ends).for_each(|(places, end)| places.end = end);
        }
        places
    }

    /// For each key, the first of its `places` that does not come before that key's row with this number. The searches
    /// go in lockstep, so that their cache misses overlap.
    fn first_from(
        &self,
        keys: &[u32],
        number: u32,
        places: &[Range<u32>],
        key_of: impl Fn(u32) -> u32,
    ) -> [u32; LANES] {
        let (mut starts, mut lengths, mut open, mut count) = ([0; LANES], [0; LANES], [0; LANES], 0);
        for (lane, own) in places.iter().enumerate() {
            (starts[lane], lengths[lane], open[count]) = (own.start, own.len() as u32, lane);
            count += usize::from(!own.is_empty());
        }
        let mut middles = [(0, 0); LANES];
        while count > 0 {
            for (middle, &lane) in middles.iter_mut().zip(&open[..count]) {
                middle.1 = self.row_at(starts[lane] + lengths[lane] / 2);
            }
            middles[..count].iter_mut().for_each(|middle| middle.0 = key_of(middle.1));
            for at in 0..std::mem::take(&mut count) {
                let (lane, (key, row)) = (open[at], middles[at]);
                let is_before = u32::from(entry(key, row) < entry(keys[lane], number));
                starts[lane] += is_before * (lengths[lane] / 2 + 1);
                lengths[lane] = (lengths[lane] - is_before) / 2;
                open[count] = lane;
                count += usize::from(lengths[lane] > 0);
            }
        }
        starts
    }

    #[inline]
    pub fn row_at(&self, place: u32) -> u32 {
        self.rows.get(place)
    }
}
