//! Finds the rows of a profile that have given keys.
//!
//! Any column with keys can be scanned for them. A *join column* also has an [`index`] of its sampled rows, and a
//! [`sketch`] of all the table's.

pub(super) mod index;
pub(super) mod sketch;

pub(crate) use sketch::KeyMap;

use super::Column;
use super::column::{KEY_BYTES, is_listed};
use crate::effort::{Effort, step_cost};
use crate::format::u32_at;
use index::{KeyIndex, boundary};
use sketch::Sketch;
use std::ops::Range;

/// A scan tests each key against so many bits before it looks it up.
const FILTER_BITS: usize = 1 << 15;
/// It reads the rows in stretches of this many, and at least one.
const STRETCH_ROWS: u32 = 4096;

impl Column<'_> {
    /// Whether it knows the key of each sampled row.
    pub fn has_keys(&self) -> bool {
        !self.keys.is_empty() || !self.listed_keys.is_empty()
    }

    /// `None` for NULL, and for a value that was too long to hash. Either is stored as 0.
    #[inline]
    pub(crate) fn join_key(&self, row: u32) -> Option<u32> {
        let of_listed =
            |range: u8| if is_listed(range) { u32_at(self.listed_keys, usize::from(range / 2) * KEY_BYTES) } else { 0 };
        Some(if self.keys.is_empty() { of_listed(self.range_of(row)) } else { self.key_of(row) })
            .filter(|&key| key != 0)
    }

    pub(crate) fn sketch(&self) -> Sketch<'_> {
        Sketch::read(self.sketch).unwrap_or_default()
    }

    /// The rows with each of some distinct keys, `among` the profile's first so many. A scan stops when the effort is
    /// spent, and so may look among fewer.
    pub(crate) fn find(&self, keys: &[u32], among: u32, effort: &mut Effort) -> FoundKeys<'_> {
        let Ok(index) = KeyIndex::read(self.index) else { return self.scan(keys, among, effort) };
        effort.spend((keys.len() as u32).saturating_mul(step_cost::KEY_LOOKUP));
        let places = index.places_of(keys, among, |row| self.key_of(row));
        FoundKeys { among, places, rows: Rows::Indexed(index) }
    }

    fn scan(&self, keys: &[u32], among: u32, effort: &mut Effort) -> FoundKeys<'_> {
        let (wanted, mut filter): (KeyMap<u32>, _) =
            (keys.iter().copied().zip(0..).collect(), [0u64; FILTER_BITS / 64]);
        let bit_of = |key: u32| (key as usize % FILTER_BITS / 64, 1u64 << (key % 64));
        keys.iter().map(|&key| bit_of(key)).for_each(|(word, bit)| filter[word] |= bit);
        let (mut hits, mut scanned) = (Vec::new(), 0u32);
        while scanned < among {
            let (stretch, earlier) = (scanned..scanned.saturating_add(STRETCH_ROWS).min(among), hits.len());
            scanned = stretch.end;
            let work = stretch.len() as u32 * step_cost::SCANNED_KEY;
            for row in stretch {
                let key = self.join_key(row).filter(|&key| filter[bit_of(key).0] & bit_of(key).1 != 0);
                hits.extend(key.and_then(|key| Some((*wanted.get(&key)?, row))));
            }
            if !effort.spend(work + (hits.len() - earlier) as u32 * step_cost::SAMPLED_ROW) {
                break;
            }
        }
        hits.sort_unstable();
        let start = |place: u32| hits.partition_point(|hit| hit.0 < place) as u32;
        let places = (0..keys.len() as u32).map(|place| start(place)..start(place + 1)).collect();
        FoundKeys { among: scanned, places, rows: Rows::Listed(hits.iter().map(|hit| hit.1).collect()) }
    }
}

enum Rows<'a> {
    Indexed(KeyIndex<'a>),
    Listed(Vec<u32>),
}

pub(crate) struct FoundKeys<'a> {
    /// How many of the profile's first rows were looked among.
    pub among: u32,
    places: Vec<Range<u32>>,
    rows: Rows<'a>,
}

impl FoundKeys<'_> {
    fn row_at(&self, place: u32) -> u32 {
        match &self.rows {
            Rows::Indexed(index) => index.row_at(place),
            Rows::Listed(rows) => rows[place as usize],
        }
    }

    /// How many of the rows of the key at this place are among the profile's first so many.
    pub fn count_among(&self, key: usize, among: u32) -> usize {
        let places = self.places[key].clone();
        let end =
            if among >= self.among { places.end } else { boundary(places.clone(), |place| self.row_at(place) < among) };
        (places.start..end).len()
    }

    /// Those of the key at this place, in random order.
    pub fn rows(&self, key: usize) -> impl ExactSizeIterator<Item = u32> {
        self.places[key].clone().map(|place| self.row_at(place))
    }
}
