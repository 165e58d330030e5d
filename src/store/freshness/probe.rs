//! Surveys a table by reading a few of its blocks.
//!
//! Reading the blocks of the baseline again gives the share of rows deleted, with no sampling noise on
//! a table that has not changed. New rows are counted there, and in some of the blocks added since.

use super::baseline::{Baseline, BlockDigest, PROBES, spread};
use super::horizon::Horizon;
use crate::pg::encoding;
use crate::pg::heap::{HeapRow, Inline, with_rows};
use crate::pg::statistics::{ColumnStatistics, analyzed_blocks};
use crate::pg::table::Table;
use crate::pg::transaction;
use estimators::change::{Analyzed, Drift, Sample, Survey, Traces, Value};

/// About how many values of new rows are kept.
const INSERTED_VALUES: f64 = 256.0;
/// How far off ANALYZE's count may be where it has not read every block.
const SAMPLED_COUNT_ERROR: f64 = 0.01;
/// `reltuples` is a float of 24 bits.
const FLOAT_ERROR: f64 = 1e-6;

/// A table, and what was recorded of it at the last build or refresh.
pub struct Probe<'a> {
    pub table: &'a Table,
    pub baseline: &'a Baseline,
    pub horizon: &'a Horizon,
    pub rows_then: f64,
    /// The bytes of the [`Traces`].
    pub traces: &'a [u8],
    /// The columns that a value comes from, and whether it is simply the text in the first of them.
    pub columns: &'a [i16],
    pub is_column: bool,
    /// The mean bytes of a value.
    pub width: f64,
}

/// What was found in one block.
#[derive(Default)]
struct Block {
    /// How many of the table's blocks it stands for.
    weight: f64,
    /// The offsets of the rows that the build saw, in order.
    old: Vec<u16>,
    /// The digest and the value of each other row.
    new: Vec<(u64, Value)>,
    /// For a block of the baseline: whether it has the same values, though some rows were rewritten.
    has_same_values: bool,
}

fn value_of(bytes: &[u8]) -> Value {
    Value::of(Some(&encoding::decode(bytes)))
}

fn new_rows(blocks: &[Block]) -> f64 {
    blocks.iter().map(|block| block.weight * block.new.len() as f64).sum()
}

/// Some of the new rows of each block, evenly spaced, and as many as its share of them all.
fn inserted_sample(blocks: &[Block]) -> Sample {
    let (total, mut values) = (new_rows(blocks), Vec::new());
    let with_new: Vec<_> = blocks.iter().filter(|block| !block.new.is_empty()).collect();
    for block in &with_new {
        let rows = block.weight * block.new.len() as f64;
        let count = ((INSERTED_VALUES * rows / total).ceil() as usize).clamp(1, block.new.len());
        let taken = (0..count).map(|number| spread(number as u32, count as u32, block.new.len() as u32));
        values.extend(taken.map(|place| (block.new[place as usize].1.clone(), rows / count as f64)));
    }
    Sample::new(values, with_new.iter().any(|block| block.weight > 1.0).then_some(with_new.len()))
}

impl Probe<'_> {
    pub fn survey(&self) -> Survey {
        let mut survey = match () {
            () if !self.table.is_heap() => self.by_count_alone(),
            () if self.baseline.is_in_place(self.table) => self.in_place(),
            () => self.after_rewrite(),
        };
        let statistics = self.columns.first().and_then(|&column| ColumnStatistics::of(self.table.class.oid, column));
        if let Some(statistics) =
            statistics.filter(|found| self.horizon.is_new(found.header(), transaction::next_number()))
        {
            survey.counted = self.counted_rows();
            survey.analyzed = self.is_column.then(|| {
                let (common, histogram) = (statistics.common_values(value_of), statistics.histogram(value_of));
                Analyzed::new(statistics.null_share(), common, histogram, self.width, survey.rows.rows_now())
            });
        }
        survey
    }

    /// `reltuples` and how far off it may be, if the table has not grown since it was counted.
    fn counted_rows(&self) -> Option<(f64, f64)> {
        let (class, rows) = (&self.table.class, f64::from(self.table.class.tuples));
        let blocks = self.table.is_heap().then(|| self.table.blocks())?;
        let error = if blocks <= analyzed_blocks() { 0.0 } else { SAMPLED_COUNT_ERROR * rows };
        (rows >= 0.0 && i64::from(class.pages) == i64::from(blocks)).then_some((rows, error))
    }

    fn drift(&self, kept: f64, inserted: f64) -> Drift {
        Drift { kept: kept.min(self.rows_then), deleted: (self.rows_then - kept).max(0.0), inserted }
    }

    fn by_count_alone(&self) -> Survey {
        let tuples = self.table.class.tuples;
        let now = if tuples >= 0.0 && tuples != self.baseline.tuples { tuples.into() } else { self.rows_then };
        Survey { rows: self.drift(now, (now - self.rows_then).max(0.0)), new_share: 1.0, ..Survey::default() }
    }

    fn value(&self, row: &HeapRow) -> Value {
        match self.columns.first().filter(|_| self.is_column).and_then(|&column| row.inline(column)) {
            Some(Inline::Null) => Value::Null,
            Some(Inline::Bytes(bytes)) => value_of(bytes),
            Some(Inline::Packed) | None => Value::Unknown,
        }
    }

    /// `then` is what the block held, if it is one of the baseline.
    fn read(&self, number: u32, weight: f64, then: Option<BlockDigest>) -> Block {
        let next = transaction::next_number();
        with_rows(self.table, number, |rows| {
            let (new, old): (Vec<_>, Vec<_>) = rows.iter().partition(|row| self.horizon.is_new(row.header(), next));
            let now = || rows.iter().fold(BlockDigest::default(), |sum, row| sum.with(row.digest(self.columns)));
            if !new.is_empty() && then.is_some_and(|then| then == now()) {
                return Block { weight, has_same_values: true, ..Block::default() };
            }
            let new = new.iter().map(|row| (row.digest(self.columns), self.value(row))).collect();
            Block { weight, old: old.iter().map(|row| row.offset()).collect(), new, has_same_values: false }
        })
    }

    /// Evenly spaced ones of the blocks from `first` on.
    fn read_from(&self, first: u32) -> Vec<Block> {
        let span = self.table.blocks().saturating_sub(first);
        let count = PROBES.min(span);
        let weight = f64::from(span) / f64::from(count.max(1));
        (0..count).map(|number| self.read(first + spread(number, count, span), weight, None)).collect()
    }

    /// A survey with the findings on the new rows in `blocks`.
    fn with_new(&self, rows: Drift, blocks: &[Block], traces: &Traces) -> Survey {
        let digests: Vec<_> = blocks.iter().flat_map(|block| &block.new).map(|row| row.0).collect();
        Survey {
            rows,
            is_complete: blocks.iter().all(|block| block.weight <= 1.0),
            inserted: inserted_sample(blocks),
            new_share: traces.new_share(&digests),
            ..Survey::default()
        }
    }

    /// Traces that cannot be read only leave us knowing less.
    fn traces(&self, rows: &Drift) -> Traces {
        Some(self.traces)
            .filter(|_| rows.changed_rows() > 0.0)
            .and_then(|bytes| Traces::read(bytes).ok())
            .unwrap_or_default()
    }

    /// VACUUM FULL moves the rows and keeps each one's transaction. TRUNCATE with a reload keeps none.
    fn after_rewrite(&self) -> Survey {
        let (class, blocks) = (&self.table.class, self.read_from(0));
        let (old, new) =
            (blocks.iter().map(|block| block.weight * block.old.len() as f64).sum::<f64>(), new_rows(&blocks));
        let is_counted = class.tuples >= 0.0 && class.pages > 0 && self.table.blocks() > PROBES;
        let by_density = f64::from(class.tuples) * f64::from(self.table.blocks()) / f64::from(class.pages);
        let scale = if is_counted { by_density / (old + new).max(1.0) } else { 1.0 };
        let is_all_kept = (old * scale - self.rows_then).abs() <= self.rows_then * FLOAT_ERROR;
        let rows = self.drift(if is_all_kept { self.rows_then } else { old * scale }, new * scale);
        let traces = self.traces(&rows);
        // Which of the traced rows have gone is not known, but they still show what the old values look like.
        let kept = Sample::new(traces.rows.iter().map(|row| (row.value.clone(), 1.0)).collect(), None);
        let survey = Survey { kept, ..self.with_new(rows, &blocks, &traces) };
        // A table that was filled anew is taken to hold other values, until a refresh has compared them.
        if old == 0.0 { Survey { new_share: 1.0, ..survey } } else { survey }
    }

    fn in_place(&self) -> Survey {
        let Baseline { probes, blocks: blocks_then, .. } = self.baseline;
        let (count, blocks_now) = (probes.len() as u32, self.table.blocks());
        let weight = f64::from(*blocks_then) / f64::from(count.max(1));
        let read_again = |(number, &then)| match spread(number, count, *blocks_then) {
            block if block < blocks_now => self.read(block, weight, Some(then)),
            _ => Block { weight, ..Block::default() },
        };
        let mut blocks: Vec<_> = (0..).zip(probes).map(read_again).collect();
        let recorded: Vec<_> = probes.iter().map(|then| usize::from(then.rows)).collect();
        let kept: Vec<_> = blocks
            .iter()
            .zip(&recorded)
            .map(|(block, &then)| if block.has_same_values { then } else { block.old.len() })
            .collect();
        let kept_share = match recorded.iter().sum::<usize>() {
            0 => f64::from(blocks_now > 0),
            all => kept.iter().sum::<usize>() as f64 / all as f64,
        };

        // New rows go first into the block that was the last.
        let last =
            blocks_then.checked_sub(1).filter(|&last| count > 0 && spread(count - 1, count, *blocks_then) < last);
        blocks.extend(last.filter(|&last| last < blocks_now).map(|last| self.read(last, 1.0, None)));
        blocks.extend(self.read_from(*blocks_then));
        let rows = self.drift(self.rows_then * kept_share, new_rows(&blocks));
        let traces = self.traces(&rows);

        let (mut still_there, mut gone) = (Vec::new(), Vec::new());
        for row in &traces.rows {
            let block = blocks.get(usize::from(row.probe));
            let is_kept =
                block.is_some_and(|block| block.has_same_values || block.old.binary_search(&row.offset).is_ok());
            if is_kept { &mut still_there } else { &mut gone }.push((row.value.clone(), 1.0));
        }
        let with_deletes = kept.iter().zip(&recorded).filter(|(kept, then)| kept < then).count();
        let sample = |values, blocks| Sample::new(values, (weight > 1.0).then_some(blocks));
        Survey {
            kept: sample(still_there, probes.len()),
            deleted: sample(gone, with_deletes),
            ..self.with_new(rows, &blocks, &traces)
        }
    }
}
