//! Chooses a column's listed values, and finds the range of each sampled row.

use super::{Cell, ColumnOrder, ColumnPlan};
use crate::error::Built;
use crate::input::chunk::widen;
use crate::input::workspace::{filled, push, with_capacity};
use crate::profile::column::{Column, KEY_BYTES, MAX_LISTED, NULL, RANGES, UNORDERED, is_listed, range_among};
use crate::profile::keys::index::KeyIndex;
use hashbrown::HashTable;
use std::cmp::Ordering;
use xxhash_rust::xxh3::xxh3_64;

/// So many rows are sorted for each value that is to divide a column. The ranges then differ by about a quarter.
const SORTED_FOR_EACH: usize = 16;
/// Of a column that needs no order, only the common values are compared if it has more than this many.
const MOST_ORDERED_VALUES: usize = 5000;
/// Most columns have fewer distinct values than this, or else very many.
const FEW_VALUES: usize = 4096;
/// What a listed value takes beside its bytes: its length, and the counts of two ranges.
const LISTED_BYTES: usize = 12;
/// Fewer rows than this are scanned for keys about as quickly as a few dozen keys are looked up.
const LEAST_INDEXED_ROWS: usize = 2048;

/// A column's sampled values, in the table's order.
struct Values<'a> {
    /// Each distinct one, with its rows.
    distinct: Vec<(&'a [u8], u32)>,
    /// For each row, the place of its value; or else its range.
    rows: Vec<Result<u32, u8>>,
    /// Whether those that are not common are put in order too.
    are_ordered: bool,
}

impl<'a> Values<'a> {
    fn new(cells: impl ExactSizeIterator<Item = Cell<'a>>, needs_order: bool) -> Built<Self> {
        let mut values = Self { distinct: Vec::new(), rows: with_capacity(cells.len())?, are_ordered: true };
        let mut seen = HashTable::<(u32, u32)>::new();
        for cell in cells {
            let Cell::Value(bytes) = cell else {
                values.rows.push(Err(if let Cell::Null = cell { NULL } else { UNORDERED }));
                continue;
            };
            // A table that is small stays in the processor's cache, and one that is not is soon made whole.
            if seen.len() == seen.capacity() {
                let more = if seen.is_empty() { FEW_VALUES } else { values.rows.capacity() - values.rows.len() };
                seen.try_reserve(more, |entry| widen(entry.0)).map_err(|_| crate::BuildError::OutOfMemory)?;
            }
            let (short, next) = (xxh3_64(bytes) as u32, values.distinct.len() as u32);
            let is_same = |&(hash, place): &(u32, u32)| hash == short && values.distinct[place as usize].0 == bytes;
            let place = seen.entry(widen(short), is_same, |entry| widen(entry.0)).or_insert((short, next)).get().1;
            if place == next {
                push(&mut values.distinct, (bytes, 0))?;
            }
            values.distinct[place as usize].1 += 1;
            values.rows.push(Ok(place));
        }
        values.are_ordered = needs_order || values.distinct.len() <= MOST_ORDERED_VALUES;
        Ok(values)
    }

    /// A value is common if it would fill a quarter of one of so many ranges.
    fn least_common_rows(&self, ranges: usize) -> u32 {
        (self.rows.len() / (4 * ranges.max(1))).max(2) as u32
    }

    /// Up to `most` values, in no order: the commonest, and then some that divide the others evenly.
    fn chosen(&self, most: usize, order: &[u32], compare: &mut impl Compare) -> Vec<&'a [u8]> {
        if self.distinct.len() <= most {
            return self.distinct.iter().map(|value| value.0).collect();
        }
        let least_rows = self.least_common_rows(most);
        let mut common: Vec<_> = (0..self.distinct.len()).filter(|&at| self.distinct[at].1 >= least_rows).collect();
        common.sort_by_key(|&at| std::cmp::Reverse(self.distinct[at].1));
        common.truncate(if self.are_ordered { most * 3 / 4 } else { most / 2 });
        common.sort_unstable();
        let dividing = if self.are_ordered { most - common.len() } else { 0 };
        let places = order.iter().filter_map(|&row| self.rows[row as usize].ok()).map(|place| place as usize);
        let others = places.filter(|place| common.binary_search(place).is_err()).map(|place| self.distinct[place].0);
        let others = sorted(others.take(dividing * SORTED_FOR_EACH).collect(), compare);
        let dividers = (1..=dividing).filter_map(|number| others.get(number * others.len() / (dividing + 1)).copied());
        common.iter().map(|&at| self.distinct[at].0).chain(dividers).collect()
    }
}

trait Compare: FnMut(&[u8], &[u8]) -> Ordering {}
impl<F: FnMut(&[u8], &[u8]) -> Ordering> Compare for F {}

/// A merge sort, which unlike the standard one does not panic if a type's comparisons contradict each other.
fn sorted<'a>(mut values: Vec<&'a [u8]>, compare: &mut impl Compare) -> Vec<&'a [u8]> {
    if values.len() < 2 {
        return values;
    }
    let right = sorted(values.split_off(values.len() / 2), compare);
    let (mut merged, mut right) = (Vec::with_capacity(2 * right.len()), right.into_iter().peekable());
    for left in sorted(values, compare) {
        merged.extend(std::iter::from_fn(|| right.next_if(|value| compare(value, left).is_lt())));
        merged.push(left);
    }
    merged.extend(right);
    merged
}

/// A column with all the rows that were collected, of which the profile may keep only the first.
pub struct Ranged {
    number: i16,
    signature: u64,
    listed: Vec<Vec<u8>>,
    /// In the profile's order, as are the keys.
    ranges: Vec<u8>,
    keys: Vec<u8>,
    listed_keys: Vec<u8>,
    is_joined: bool,
    /// Its whole sketch, and the one that only names the heaviest keys. Both are empty if it has none.
    pub sketches: [Vec<u8>; 2],
}

fn counts(ranges: impl Iterator<Item = u8>) -> [u32; RANGES] {
    let mut counts = [0; RANGES];
    ranges.for_each(|range| counts[usize::from(range)] += 1);
    counts
}

/// The listed values, which take at most `room` bytes, and the range of each distinct value.
fn divide<'a>(
    values: &Values<'a>,
    (most, room): (usize, usize),
    order: &[u32],
    compare: &mut impl Compare,
) -> Built<(Vec<&'a [u8]>, Vec<u8>)> {
    // Two places are kept for the least value and the greatest.
    let mut inner = if values.distinct.len() <= most { most } else { most.saturating_sub(2) };
    let bytes = |listed: &[&[u8]]| listed.iter().map(|value| value.len() + LISTED_BYTES).sum::<usize>();
    let mut listed = values.chosen(inner, order, compare);
    while bytes(&listed) > room {
        inner /= 2;
        listed = values.chosen(inner, order, compare);
    }
    let mut listed = sorted(listed, compare);
    listed.dedup_by(|a, b| compare(a, b).is_eq());
    let mut ranges = with_capacity(values.distinct.len())?;
    let least_rows = values.least_common_rows(inner);
    let (mut last, mut before_last) = (UNORDERED, UNORDERED);
    ranges.extend(values.distinct.iter().map(|&(value, rows)| {
        // Where the table is in the column's order, the next value is mostly in the same range, which two looks tell.
        let bound = |place: Option<usize>| place.and_then(|place| listed.get(place));
        let (is_run, place) = (last == before_last && last.is_multiple_of(2), usize::from(last / 2));
        before_last = last;
        if !values.are_ordered && rows < least_rows {
            return UNORDERED;
        }
        let is_in_run = is_run
            && last != UNORDERED
            && bound(place.checked_sub(1)).is_none_or(|below| compare(below, value).is_lt())
            && bound(Some(place)).is_none_or(|above| compare(above, value).is_gt());
        last = if is_in_run { last } else { range_among(&listed, |listed| compare(listed, value)) };
        last
    }));

    // The ends are listed so that no sampled row is taken for one that lies beyond them.
    for outwards in [Ordering::Greater, Ordering::Less] {
        let outer = if outwards.is_gt() { 2 * listed.len() as u8 } else { 0 };
        let in_outer = values.distinct.iter().zip(&ranges).filter(|(_, range)| **range == outer);
        let end = in_outer.map(|(value, _)| value.0).reduce(|a, b| if compare(b, a) == outwards { b } else { a });
        let Some(end) = end.filter(|end| listed.len() < most && bytes(&listed) + bytes(&[end]) <= room) else {
            continue;
        };
        listed.insert(usize::from(outer / 2), end);
        for (value, range) in values.distinct.iter().zip(&mut ranges) {
            *range += match *range == outer {
                true if compare(value.0, end).is_eq() => 1,
                _ if outwards.is_gt() || *range == UNORDERED => 0,
                _ => 2,
            };
        }
    }
    Ok((listed, ranges))
}

impl Ranged {
    /// `cells` are in the table's order, and `order` has their places in the profile's. The column is the one at
    /// `place` among the host's, and its listed values may take `room` bytes.
    pub fn new<'a>(
        (place, plan): (usize, &ColumnPlan),
        cells: impl ExactSizeIterator<Item = Cell<'a>>,
        order: &[u32],
        room: usize,
        host: &mut impl ColumnOrder,
    ) -> Built<Self> {
        let values = Values::new(cells, plan.needs_order)?;
        let limits = (plan.most_listed.min(MAX_LISTED), room);
        let (listed, of_values) = divide(&values, limits, order, &mut |a: &[u8], b: &[u8]| host.compare(place, a, b))?;
        let range_of = |row: &Result<u32, u8>| row.map_or_else(|range| range, |value| of_values[value as usize]);
        let mut ranges = with_capacity(order.len())?;
        ranges.extend(order.iter().map(|&row| range_of(&values.rows[row as usize])));

        let (mut keys, mut listed_keys) = (Vec::new(), Vec::new());
        if plan.is_key && of_values.iter().all(|&range| is_listed(range)) {
            listed_keys.extend(listed.iter().flat_map(|value| host.hash(place, value).to_le_bytes()));
        } else if plan.is_key {
            let mut hashes = with_capacity(values.distinct.len())?;
            hashes.extend(values.distinct.iter().map(|value| host.hash(place, value.0)));
            keys = filled(0, order.len() * KEY_BYTES)?;
            for (key, &row) in keys.as_chunks_mut().0.iter_mut().zip(order) {
                *key = values.rows[row as usize].map_or(0, |value| hashes[value as usize]).to_le_bytes();
            }
        }
        let listed = listed.into_iter().map(Vec::from).collect();
        let (&ColumnPlan { number, signature, is_joined, .. }, sketches) = (plan, Default::default());
        Ok(Self { number, signature, listed, ranges, keys, listed_keys, is_joined, sketches })
    }

    fn has_index(&self, rows: usize) -> bool {
        self.is_joined && !self.keys.is_empty() && rows >= LEAST_INDEXED_ROWS
    }

    /// The counts add nothing to a sample that `is_whole`, if that gives them at once.
    fn sketch(&self, rows: usize, is_whole: bool) -> &[u8] {
        &self.sketches[usize::from(is_whole && (self.has_index(rows) || rows < LEAST_INDEXED_ROWS))]
    }

    /// The most that it takes with so many rows, but for its frame.
    pub fn bytes_for(&self, rows: usize, is_whole: bool) -> usize {
        let of_rows = rows * if self.keys.is_empty() { 1 } else { 1 + KEY_BYTES };
        let of_index = if self.has_index(rows) { KeyIndex::bytes_for(rows) } else { 0 };
        self.listed_bytes() + self.listed_keys.len() + of_rows + of_index + self.sketch(rows, is_whole).len()
    }

    /// The most that its listed values take.
    pub fn listed_bytes(&self) -> usize {
        self.listed.iter().map(|value| value.len() + LISTED_BYTES).sum()
    }

    /// With its first so many rows, which are all the table's if it `is_whole`.
    pub fn write(&self, rows: usize, is_whole: bool) -> Built<Vec<u8>> {
        let ranges = &self.ranges[..rows];
        let column = Column {
            number: self.number,
            signature: self.signature,
            listed: self.listed.iter().map(Vec::as_slice).collect(),
            counts: counts(ranges.iter().copied()),
            ranges,
            keys: self.keys.get(..rows * KEY_BYTES).unwrap_or_default(),
            listed_keys: &self.listed_keys,
            index: &[],
            sketch: self.sketch(rows, is_whole),
        };
        let keys = (0..rows as u32).map(|row| column.join_key(row));
        let index = if self.has_index(rows) { KeyIndex::write(keys)? } else { Vec::new() };
        Column { index: &index, ..column }.write()
    }
}
