//! Reads single blocks of a leaf, and takes a sample of the new rows in them.

use super::baseline::{BlockDigest, spread};
use super::harmless::is_harmless;
use super::horizon::Horizon;
use crate::pg::heap::{CopiedRow, HeapRow, Inline, with_rows};
use crate::pg::table::Table;
use crate::pg::transaction::{self, attempt};
use crate::pg::{encoding, scan::scan_copies};
use crate::store::target::{Naming, Target};
use estimators::change::{RowSample, Sample, Value};

/// About how many values of new rows are kept.
const SAMPLED_VALUES: f64 = 256.0;

/// Where the value of a new row comes from.
enum Source<'a> {
    Known(Value),
    /// An expression is computed, and a list's columns are read, only for the rows that are sampled.
    Row(CopiedRow<'a>),
}

/// What was found in one block.
#[derive(Default)]
pub struct Block<'a> {
    pub number: u32,
    /// How many of the table's blocks it stands for.
    pub weight: f64,
    /// The offsets of the rows that the build saw, in order.
    pub old: Vec<u16>,
    /// A digest of each other row's value.
    pub new: Vec<u64>,
    sources: Vec<Source<'a>>,
    /// For a block of the baseline: whether it has the same values, though some rows were rewritten.
    pub has_same_values: bool,
}

impl Block<'_> {
    /// One that the table no longer has.
    pub fn gone(number: u32, weight: f64) -> Self {
        Self { number, weight, ..Self::default() }
    }
}

pub fn value_of(bytes: &[u8]) -> Value {
    Value::of(Some(&encoding::decode(bytes)))
}

/// The new rows of the table that `blocks` stand for.
pub fn new_rows(blocks: &[Block]) -> f64 {
    blocks.iter().map(|block| block.weight * block.new.len() as f64).sum()
}

/// Some of the new rows of each block, evenly spaced and as many as its share of them all, with the rows that each
/// stands for. And how many blocks they are from, unless every block with new rows was read.
fn sampled<'b, 'a>(blocks: &'b [Block<'a>]) -> (Vec<(&'b Source<'a>, f64)>, Option<usize>) {
    let (total, mut sources) = (new_rows(blocks), Vec::new());
    let with_new: Vec<_> = blocks.iter().filter(|block| !block.new.is_empty()).collect();
    for block in &with_new {
        let (rows, len) = (block.weight * block.new.len() as f64, block.new.len() as u32);
        let count = ((SAMPLED_VALUES * rows / total).ceil() as u32).clamp(1, len);
        let places = (0..count).map(|number| spread(number, count, len));
        sources.extend(places.map(|place| (&block.sources[place as usize], rows / f64::from(count))));
    }
    (sources, with_new.iter().any(|block| block.weight > 1.0).then_some(with_new.len()))
}

/// These columns of some new rows, from blocks that were read for a list.
pub fn sample_rows(blocks: &[Block], columns: &[i16]) -> RowSample {
    let (sources, block_count) = sampled(blocks);
    let mut sample = RowSample::new(columns, block_count);
    for (source, weight) in sources {
        if let Source::Row(row) = source {
            sample.add(weight, |number, take| row.with_cell(number, take));
        }
    }
    sample
}

pub struct BlockReader<'a> {
    table: &'a Table,
    horizon: &'a Horizon,
    target: &'a Target,
    /// The target's number, if it is a column of text, whose values can be read as they lie.
    pub text_column: Option<i16>,
    may_compute: bool,
}

impl<'a> BlockReader<'a> {
    pub fn new(table: &'a Table, horizon: &'a Horizon, target: &'a Target) -> Self {
        Self {
            table,
            horizon,
            target,
            text_column: target.column.filter(|_| target.is_text()),
            may_compute: is_harmless(target),
        }
    }

    fn source(&self, row: &HeapRow<'a>) -> Source<'a> {
        let is_packed = |&column: &i16| matches!(row.inline(column), Some(Inline::Packed));
        match self.text_column.and_then(|column| row.inline(column)) {
            Some(Inline::Null) => Source::Known(Value::Null),
            Some(Inline::Bytes(bytes)) => Source::Known(value_of(bytes)),
            // With no argument longer than a block, the work for a row is bounded.
            None if self.may_compute && !self.target.columns.iter().any(is_packed) => Source::Row(row.copy()),
            None if self.target.naming == Naming::List => Source::Row(row.copy()),
            Some(Inline::Packed) | None => Source::Known(Value::Unknown),
        }
    }

    /// `then` is what the block held, if it is one of the baseline.
    pub fn read(&self, number: u32, weight: f64, then: Option<BlockDigest>) -> Block<'a> {
        let (next, columns) = (transaction::next_number(), self.target.value_columns());
        with_rows(self.table, number, |rows| {
            let (new, old): (Vec<_>, Vec<_>) = rows.iter().partition(|row| self.horizon.is_new(row.header(), next));
            let now = || rows.iter().fold(BlockDigest::default(), |sum, row| sum.with(row.digest(columns)));
            if !new.is_empty() && !columns.is_empty() && then.is_some_and(|then| then == now()) {
                return Block { number, weight, has_same_values: true, ..Block::default() };
            }
            Block {
                number,
                weight,
                old: old.iter().map(|row| row.offset()).collect(),
                new: new.iter().map(|row| row.value_digest(columns)).collect(),
                sources: new.iter().map(|row| self.source(row)).collect(),
                has_same_values: false,
            }
        })
    }

    /// The values of some new rows. A list has none.
    pub fn sample(&self, blocks: &[Block]) -> Sample {
        let (mut values, mut to_compute) = (Vec::new(), Vec::new());
        let (sources, block_count) = sampled(blocks);
        for (source, weight) in sources.into_iter().filter(|_| self.target.naming != Naming::List) {
            match source {
                Source::Known(value) => values.push((value.clone(), weight)),
                Source::Row(row) => to_compute.push((row, weight)),
            }
        }
        let (rows, weights): (Vec<_>, Vec<_>) = to_compute.into_iter().unzip();
        values.extend(self.compute(&rows).into_iter().zip(weights));
        Sample::new(values, block_count)
    }

    /// After an error, as from a negative length, the remaining values are unknown.
    fn compute(&self, rows: &[&CopiedRow]) -> Vec<Value> {
        let mut values = Vec::new();
        if !rows.is_empty() {
            _ = attempt(|| {
                scan_copies(self.table, &self.target.expression, rows, |row| values.push(Value::of(row.value)))
            });
        }
        values.resize(rows.len(), Value::Unknown);
        values
    }
}
