//! Reads single blocks of a leaf, and takes a sample of the new rows in them.

use super::baseline::{BlockDigest, spread};
use super::harmless::is_harmless;
use super::snapshot::StoredSnapshot;
use crate::target::Target;
use estimators::change::{RowSample, Sample, Value};
use foldhash::HashMap;
use pg::heap::{HeapRow, Inline, Page};
use pg::table::Table;
use pg::transaction::{self, attempt};
use pg::{encoding, scan::scan_copies};
use std::cell::RefCell;
use std::rc::Rc;

/// About how many values of new rows are kept.
const SAMPLED_VALUES: f64 = 256.0;

/// The pages of a table that one measure has read.
pub struct Pages<'a> {
    pub table: &'a Table,
    read: RefCell<HashMap<u32, Rc<Page<'a>>>>,
}

impl<'a> Pages<'a> {
    pub fn new(table: &'a Table) -> Self {
        Self { table, read: RefCell::default() }
    }

    fn get(&self, number: u32) -> Rc<Page<'a>> {
        Rc::clone(self.read.borrow_mut().entry(number).or_insert_with(|| Rc::new(Page::read(self.table, number))))
    }
}

/// One block, as compared with what a build saw.
#[derive(Default)]
pub struct Block<'a> {
    pub number: u32,
    /// How many of the table's blocks it stands for.
    pub weight: f64,
    /// The offsets of the rows that the build saw, in order, and those of the others.
    pub old: Vec<u16>,
    pub new: Vec<u16>,
    /// For a block of the baseline: whether it has the same values, though some rows were rewritten.
    pub has_same_values: bool,
    page: Option<Rc<Page<'a>>>,
}

impl<'a> Block<'a> {
    /// One that the table no longer has.
    pub fn gone(number: u32, weight: f64) -> Self {
        Self { number, weight, ..Self::default() }
    }

    pub fn read(pages: &Pages<'a>, snapshot: &StoredSnapshot, number: u32, weight: f64) -> Self {
        let (page, next, mut block) = (pages.get(number), transaction::next_number(), Self::gone(number, weight));
        for row in page.rows() {
            let offsets = if snapshot.is_new(row.header(), next) { &mut block.new } else { &mut block.old };
            offsets.push(row.offset());
        }
        Self { page: Some(page), ..block }
    }

    /// Finds out whether its rows have only been rewritten: their `columns` have the digest that they had `then`.
    pub fn compared_with(self, then: BlockDigest, columns: &[i16]) -> Self {
        let now = || self.rows().fold(BlockDigest::default(), |sum, row| sum.with(row.digest(columns)));
        if self.new.is_empty() || columns.is_empty() || now() != then {
            return self;
        }
        Self { has_same_values: true, ..Self::gone(self.number, self.weight) }
    }

    /// Takes the rows that have been updated within it for old ones.
    pub fn without_updates(mut self) -> Self {
        let updated: Vec<_> = self.new_rows().filter(HeapRow::is_heap_only).map(|row| row.offset()).collect();
        self.new.retain(|offset| updated.binary_search(offset).is_err());
        self.old.extend(updated);
        self.old.sort_unstable();
        self
    }

    /// Those rows, each with its root.
    pub fn updated_rows(&self) -> Vec<(u16, HeapRow<'_>)> {
        let mut rows = self.page.iter().flat_map(|page| page.rows_by_root()).collect::<Vec<_>>();
        rows.retain(|(_, row)| row.is_heap_only() && self.new.binary_search(&row.offset()).is_ok());
        rows
    }

    fn rows(&self) -> impl Iterator<Item = HeapRow<'_>> {
        self.page.iter().flat_map(|page| page.rows())
    }

    fn new_rows(&self) -> impl Iterator<Item = HeapRow<'_>> {
        self.rows().filter(|row| self.new.binary_search(&row.offset()).is_ok())
    }

    /// A digest of each new row's `columns`.
    pub fn new_digests(&self, columns: &[i16]) -> Vec<u64> {
        self.new_rows().map(|row| row.value_digest(columns)).collect()
    }
}

pub fn value_of(bytes: &[u8]) -> Value {
    Value::of(Some(&encoding::decode(bytes)))
}

/// The new rows of the table that `blocks` stand for.
pub fn count_new_rows(blocks: &[Block]) -> f64 {
    blocks.iter().map(|block| block.weight * block.new.len() as f64).sum()
}

/// Some of the new rows of each block, evenly spaced and as many as its share of them all, with the rows that each
/// stands for. And how many blocks they are from, unless every block with new rows was read.
fn sampled<'b>(blocks: &'b [Block]) -> (Vec<(HeapRow<'b>, f64)>, Option<usize>) {
    let (total, mut sample) = (count_new_rows(blocks), Vec::new());
    let with_new: Vec<_> = blocks.iter().filter(|block| !block.new.is_empty()).collect();
    for block in &with_new {
        let new: Vec<_> = block.new_rows().collect();
        let (rows, len) = (block.weight * new.len() as f64, new.len() as u32);
        let count = ((SAMPLED_VALUES * rows / total).ceil() as u32).clamp(1, len);
        let places = (0..count).map(|number| spread(number, count, len));
        sample.extend(places.map(|place| (new[place as usize], rows / f64::from(count))));
    }
    (sample, with_new.iter().any(|block| block.weight > 1.0).then_some(with_new.len()))
}

/// These columns of some new rows.
pub fn sample_rows(blocks: &[Block], columns: &[i16]) -> RowSample {
    let (rows, block_count) = sampled(blocks);
    let mut sample = RowSample::new(columns, block_count);
    for (row, weight) in rows {
        sample.add(weight, |number, take| row.with_cell(number, take));
    }
    sample
}

/// The values of some new rows.
pub fn sample_values(table: &Table, blocks: &[Block], target: &Target) -> Sample {
    let (rows, block_count) = sampled(blocks);
    let (mut values, mut to_compute, mut weights) = (Vec::new(), Vec::new(), Vec::new());
    let may_compute = !rows.is_empty() && is_harmless(target);
    for (row, weight) in rows {
        let is_packed = |&column: &i16| matches!(row.inline(column), Some(Inline::Packed));
        match target.column.and_then(|column| row.inline(column)) {
            Some(Inline::Null) => values.push((Value::Null, weight)),
            Some(Inline::Bytes(bytes)) => values.push((value_of(bytes), weight)),
            // With no argument longer than a block, the work for a row is bounded.
            None if may_compute && !target.columns.iter().any(is_packed) => {
                to_compute.push(row);
                weights.push(weight);
            }
            Some(Inline::Packed) | None => values.push((Value::Unknown, weight)),
        }
    }
    values.extend(compute(table, target, &to_compute).into_iter().zip(weights));
    Sample::new(values, block_count)
}

/// After an error, as from a negative length, the remaining values are unknown.
fn compute(table: &Table, target: &Target, rows: &[HeapRow]) -> Vec<Value> {
    let mut values = Vec::new();
    if !rows.is_empty() {
        _ = attempt(|| scan_copies(table, &target.expression, rows, |row| values.push(Value::of(row.value))));
    }
    values.resize(rows.len(), Value::Unknown);
    values
}
