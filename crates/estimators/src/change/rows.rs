//! Whole rows that stand for those which a table has gained.

use super::Tried;
use crate::condition::Test;
use crate::matching::Matcher;
use crate::{Alphabet, Effort, Summary};
use serde::{Deserialize, Serialize};
use std::borrow::Cow;
use std::cell::OnceCell;

/// The effort for trying one test on the texts, of which a selection may have many.
const TEXTS_EFFORT: u32 = 40_000;

/// One column of one row.
#[derive(Clone, Copy)]
pub enum Cell<'a> {
    Null,
    /// It is too long to be read.
    TooLong,
    Value(&'a [u8]),
}

/// One column of the rows.
#[derive(Serialize, Deserialize)]
struct SampledColumn {
    number: i16,
    /// Each is its bytes, or else whether it is NULL and not just unread.
    cells: Vec<Result<Box<[u8]>, bool>>,
    /// What its user has made of them, and keeps for as long as the sample lasts.
    #[serde(skip)]
    digest: OnceCell<Vec<u8>>,
    /// For a text: that of the values that there is effort to try.
    #[serde(skip)]
    alphabet: OnceCell<Alphabet>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct RowSample {
    columns: Vec<SampledColumn>,
    weights: Vec<f64>,
    /// How many blocks the rows are from, if there were others that were not read.
    blocks: Option<usize>,
}

impl RowSample {
    /// A sample of these columns, with no rows yet.
    pub fn new(numbers: &[i16], blocks: Option<usize>) -> Self {
        let column = |&number: &i16| SampledColumn {
            number,
            cells: Vec::new(),
            digest: OnceCell::new(),
            alphabet: OnceCell::new(),
        };
        Self { columns: numbers.iter().map(column).collect(), weights: Vec::new(), blocks }
    }

    /// Adds a row that stands for `weight` of the table's. `read` must call its second argument with that column.
    pub fn add(&mut self, weight: f64, mut read: impl FnMut(i16, &mut dyn FnMut(Cell))) {
        self.weights.push(weight);
        for column in &mut self.columns {
            let mut own = Err(false);
            read(column.number, &mut |cell| {
                own = if let Cell::Value(bytes) = cell { Ok(bytes.into()) } else { Err(matches!(cell, Cell::Null)) };
            });
            column.cells.push(own);
        }
    }

    fn column(&self, number: i16) -> Option<&SampledColumn> {
        self.columns.iter().find(|column| column.number == number && !self.weights.is_empty())
    }

    /// `None` if there are no rows, or that column was not read.
    pub fn cells(&self, number: i16) -> Option<impl ExactSizeIterator<Item = Cell<'_>>> {
        Some(self.column(number)?.cells.iter().map(|cell| match cell {
            Ok(bytes) => Cell::Value(bytes),
            Err(true) => Cell::Null,
            Err(false) => Cell::TooLong,
        }))
    }

    /// The bytes that `make` has returned for this column, the first time that they were asked for.
    pub(crate) fn digest(&self, number: i16, make: impl FnOnce() -> Vec<u8>) -> Option<&[u8]> {
        Some(self.column(number)?.digest.get_or_init(make))
    }

    /// For each row, 1 if its text in this column passes a test and 0 if not; `None` if it was not read. The rows
    /// that there was no effort for are left out. `decode` makes a text of a cell.
    pub fn try_texts(
        &self,
        number: i16,
        test: &Test,
        summary: &Summary,
        decode: fn(&[u8]) -> Cow<str>,
    ) -> Vec<Option<f64>> {
        let Some(column) = self.column(number) else { return Vec::new() };
        let plain = Alphabet::default();
        let of_texts = || {
            let mut effort = Effort::new(TEXTS_EFFORT);
            let texts = column.cells.iter().flatten().map(|bytes| decode(bytes));
            let tried: Vec<_> = texts.take_while(|text| effort.spend(Matcher::work_of_folding(text))).collect();
            summary.alphabet.as_ref().unwrap_or(&plain).for_chars(tried.iter().flat_map(|text| text.chars()))
        };
        let needs_alphabet = test.predicate.needs_alphabet();
        let alphabet = if needs_alphabet { column.alphabet.get_or_init(of_texts) } else { &plain };
        let (mut matcher, mut effort) = (Matcher::new(&test.predicate, alphabet), Effort::new(TEXTS_EFFORT));
        let passes = |cell: &Result<Box<[u8]>, bool>| match cell {
            Err(is_null) => Some(is_null.then_some(test.on_null == Some(true))),
            Ok(bytes) => {
                let text = decode(bytes);
                if !effort.spend(if needs_alphabet { Matcher::work_of_folding(&text) } else { 0 }) {
                    return None;
                }
                let passes = matcher.matches(&text);
                effort.spend(matcher.work());
                Some(Some(passes))
            }
        };
        column.cells.iter().map_while(passes).map(|passes| passes.map(|passes| f64::from(u8::from(passes)))).collect()
    }

    pub(crate) fn len(&self) -> usize {
        self.weights.len()
    }

    /// What the rows show of a test, given the chance that each passes.
    pub(crate) fn tried(&self, chances: &[f64]) -> Tried {
        Tried::of_chances(chances, &self.weights, self.blocks)
    }
}
