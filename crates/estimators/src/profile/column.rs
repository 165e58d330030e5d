//! One column of a profile.
//!
//! A few of its values are *listed*, in their order: the commonest, the least and the greatest, and some that
//! divide the others evenly. They cut all possible values into *ranges*. Range `2i + 1` is listed value `i` alone,
//! and range `2i` is all that lies between it and the one before. The paper calls a range a partition.

use crate::error::{Built, Damage};
use crate::format::{Reader, fields::Fields, put_number, put_slice, u32_at};
use std::cmp::Ordering;

/// So many values make 253 ranges, which leaves a byte room for the two below.
pub(super) const MAX_LISTED: usize = 126;
/// The range of a value that was not compared, for its length or for the time. It is none of the listed ones, and may
/// lie anywhere.
pub(super) const UNORDERED: u8 = 254;
pub(super) const NULL: u8 = 255;
pub(super) const RANGES: usize = 256;
pub(super) const KEY_BYTES: usize = 4;

/// The stored numbers of a column's fields.
const NUMBER: u8 = 1;
const LISTED: u8 = 2;
const COUNTS: u8 = 3;
const ROW_RANGES: u8 = 4;
const KEYS: u8 = 5;
const SIGNATURE: u8 = 6;
const LISTED_KEYS: u8 = 7;
const KEY_INDEX: u8 = 8;
const SKETCH: u8 = 9;

/// Where a value of a query lies among a column's.
#[derive(Clone, Copy, Debug)]
pub struct Constant {
    pub(super) range: u8,
    /// Its hash, if that is known and the column has keys.
    pub(super) key: Option<u32>,
}

pub struct Column<'a> {
    /// The caller's number for it, and digest of its type.
    pub number: i16,
    pub signature: u64,
    pub(super) listed: Vec<&'a [u8]>,
    /// The sampled rows in each range.
    pub(super) counts: [u32; RANGES],
    /// The range of each sampled row.
    pub(super) ranges: &'a [u8],
    /// The hash of each sampled row's value; or nothing.
    pub(super) keys: &'a [u8],
    /// In place of those, if every row's value is listed: the hash of each listed one.
    pub(super) listed_keys: &'a [u8],
    /// For a join column, each of which may be missing; see [`super::keys`].
    pub(super) index: &'a [u8],
    pub(super) sketch: &'a [u8],
}

/// The range of a value, given how a listed one compares with it.
pub(super) fn range_among<T>(listed: &[T], mut compare: impl FnMut(&T) -> Ordering) -> u8 {
    let (mut low, mut high) = (0, listed.len());
    while low < high {
        let middle = low.midpoint(high);
        match compare(&listed[middle]) {
            Ordering::Less => low = middle + 1,
            Ordering::Equal => return 2 * middle as u8 + 1,
            Ordering::Greater => high = middle,
        }
    }
    2 * low as u8
}

pub(super) fn is_listed(range: u8) -> bool {
    range % 2 == 1 && range < UNORDERED
}

impl<'a> Column<'a> {
    pub(super) fn write(&self) -> Built<Vec<u8>> {
        let (mut out, mut listed, mut counts) = (Vec::new(), Vec::new(), Vec::new());
        put_number(&mut listed, self.listed.len() as u64);
        self.listed.iter().try_for_each(|value| put_slice(&mut listed, value))?;
        for (range, &count) in self.counts.iter().enumerate().filter(|(_, count)| **count > 0) {
            counts.push(range as u8);
            put_number(&mut counts, count.into());
        }
        Fields::put(&mut out, NUMBER, &self.number)?;
        Fields::put(&mut out, SIGNATURE, &self.signature)?;
        for (number, bytes) in [(LISTED, &listed[..]), (COUNTS, &counts), (ROW_RANGES, self.ranges), (KEYS, self.keys)]
        {
            Fields::put_bytes(&mut out, number, bytes)?;
        }
        for (number, bytes) in [(LISTED_KEYS, self.listed_keys), (KEY_INDEX, self.index), (SKETCH, self.sketch)] {
            if !bytes.is_empty() {
                Fields::put_bytes(&mut out, number, bytes)?;
            }
        }
        Ok(out)
    }

    pub(super) fn read(bytes: &'a [u8], rows: u32) -> Result<Self, Damage> {
        let fields = Fields::read(bytes)?;
        let part = |number| fields.bytes(number).unwrap_or_default();
        let (mut counts, mut reader) = ([0; RANGES], Reader(part(COUNTS)));
        while !reader.0.is_empty() {
            let range = reader.byte()?;
            counts[usize::from(range)] = reader.number()?;
        }
        let column = Self {
            number: fields.require(NUMBER)?,
            signature: fields.require(SIGNATURE)?,
            listed: Reader(part(LISTED)).list(Reader::slice)?,
            counts,
            ranges: part(ROW_RANGES),
            keys: part(KEYS),
            listed_keys: part(LISTED_KEYS),
            index: part(KEY_INDEX),
            sketch: part(SKETCH),
        };
        let is_whole = column.listed.len() <= MAX_LISTED && column.ranges.len() == rows as usize;
        is_whole.then_some(column).ok_or(Damage::Malformed)
    }

    /// Places a value, given how a listed one compares with it.
    pub fn place(&self, mut compare: impl FnMut(&[u8]) -> Ordering) -> Constant {
        Constant { range: range_among(&self.listed, |listed| compare(listed)), key: None }
    }

    /// Gives a value its `hash`, if that can tell it from the others in its range.
    pub fn with_key(&self, constant: Constant, hash: impl FnOnce() -> Option<u32>) -> Constant {
        Constant { key: (!self.keys.is_empty() && !is_listed(constant.range)).then(hash).flatten(), ..constant }
    }

    /// The range of all values above the greatest.
    pub(super) fn top_range(&self) -> u8 {
        2 * self.listed.len() as u8
    }

    #[inline]
    pub(super) fn range_of(&self, row: u32) -> u8 {
        self.ranges.get(row as usize).copied().unwrap_or(NULL)
    }

    #[inline]
    pub(super) fn key_of(&self, row: u32) -> u32 {
        u32_at(self.keys, row as usize * KEY_BYTES)
    }
}
