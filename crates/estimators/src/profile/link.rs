//! Ties a profile's rows to the values of one summarized text.
//!
//! Values are known by their numbers in exact indexes. A link *borrows* the index of the summary where that has
//! all rows and is quick to read. It has an index of its own for any other values, which are numbered on from
//! the borrowed ones. If those do not all fit, the link covers only the profile's first rows.

use crate::error::{Built, Damage};
use crate::format::{fields::Fields, packed::Packed};
use crate::input::workspace::filled;
use crate::sscard::exact::Exact;
use crate::{Alphabet, Summary};
use std::ops::Range;

/// The stored numbers of a link's fields.
const ID: u8 = 1;
const SUMMARY: u8 = 2;
const OWN_INDEX: u8 = 3;
const VALUES: u8 = 4;
const SORTED_ROWS: u8 = 5;
const STARTS: u8 = 6;
const ALPHABET: u8 = 7;

/// The summary that a link was made for.
#[derive(Clone, Copy)]
pub struct Tie {
    /// The caller's name for it.
    pub id: i64,
    pub column: Option<i16>,
    pub checksum: u64,
    pub is_borrowed: bool,
}

pub struct Link<'a> {
    pub tie: Tie,
    own: Option<Exact<'a>>,
    /// It stands in for the summary's where the own index has further characters.
    alphabet: Option<Alphabet>,
    /// For each row, 0 for NULL or else one more than its value's number.
    values: Packed<'a>,
    /// The rows that are not NULL, in the order of their values.
    sorted_rows: Packed<'a>,
    /// Where each value's rows start among those, and where the last one's end.
    starts: Packed<'a>,
}

impl<'a> Link<'a> {
    /// `values` are as they are stored, and none is over `value_count`.
    pub fn write(
        tie: Tie,
        own: &[u8],
        alphabet: Option<&Alphabet>,
        values: &[u32],
        value_count: usize,
    ) -> Built<Vec<u8>> {
        let mut starts = filled(0u32, value_count + 1)?;
        values.iter().filter(|&&value| value > 0).for_each(|&value| starts[value as usize] += 1);
        (1..starts.len()).for_each(|value| starts[value] += starts[value - 1]);
        let (mut next, mut sorted_rows) = (filled(0, starts.len())?, filled(0, starts[value_count] as usize)?);
        next.copy_from_slice(&starts);
        for (row, &value) in (0..).zip(values).filter(|(_, value)| **value > 0) {
            sorted_rows[next[value as usize - 1] as usize] = row;
            next[value as usize - 1] += 1;
        }
        let mut out = Vec::new();
        Fields::put(&mut out, ID, &(tie.id, tie.column))?;
        Fields::put(&mut out, SUMMARY, &(tie.checksum, tie.is_borrowed))?;
        if let Some(alphabet) = alphabet {
            Fields::put_bytes(&mut out, ALPHABET, &alphabet.write()?)?;
        }
        Fields::put_bytes(&mut out, OWN_INDEX, own)?;
        for (number, list) in [(VALUES, values), (SORTED_ROWS, &sorted_rows), (STARTS, &starts)] {
            Fields::put_bytes(&mut out, number, &Packed::write(list)?)?;
        }
        Ok(out)
    }

    pub fn read(bytes: &'a [u8], sampled_rows: u32) -> Result<Self, Damage> {
        let fields = Fields::read(bytes)?;
        let list = |number| Packed::read(fields.bytes(number).unwrap_or_default());
        let (id, column) = fields.require(ID)?;
        let (checksum, is_borrowed) = fields.require(SUMMARY)?;
        let link = Self {
            tie: Tie { id, column, checksum, is_borrowed },
            alphabet: fields.bytes(ALPHABET).map(Alphabet::read).transpose()?,
            own: fields.bytes(OWN_INDEX).filter(|bytes| !bytes.is_empty()).map(Exact::read).transpose()?,
            values: list(VALUES)?,
            sorted_rows: list(SORTED_ROWS)?,
            starts: list(STARTS)?,
        };
        (link.rows() <= sampled_rows).then_some(link).ok_or(Damage::Malformed)
    }

    /// How many of the profile's first rows it covers.
    pub fn rows(&self) -> u32 {
        self.values.len() as u32
    }

    pub fn is_for(&self, id: i64, summary: &Summary) -> bool {
        (self.tie.id, self.tie.checksum) == (id, summary.checksum)
    }

    pub fn alphabet(&'a self, summary: &'a Summary<'a>) -> Option<&'a Alphabet> {
        self.alphabet.as_ref().or(summary.alphabet.as_ref())
    }

    /// Each index, with the number of its first value.
    pub fn indexes(&'a self, summary: &'a Summary<'a>) -> Vec<(&'a Exact<'a>, u32)> {
        let borrowed = if self.tie.is_borrowed { summary.quick_index() } else { None };
        let own = self.own.as_ref().map(|index| (index, borrowed.map_or(0, Exact::value_count)));
        borrowed.map(|index| (index, 0)).into_iter().chain(own).collect()
    }

    #[inline]
    pub fn value_of(&self, row: u32) -> Option<u32> {
        self.values.get(row).checked_sub(1)
    }

    /// The places, for [`Self::row_at`], of the rows that hold these values.
    pub fn places_of(&self, values: &Range<u32>) -> Range<u32> {
        let start = |value| self.starts.get(value).min(self.sorted_rows.len() as u32);
        start(values.start)..start(values.end).max(start(values.start))
    }

    #[inline]
    pub fn row_at(&self, place: u32) -> u32 {
        self.sorted_rows.get(place)
    }
}
