//! Surveys a table by reading a few of its blocks.
//!
//! | blocks | show |
//! |---|---|
//! | those of the baseline | the share of rows deleted, with no sampling noise on a table that has not changed; and new rows among the old |
//! | the one that was last, and some of those added since | the other new rows |
//! | after an ANALYZE, some between those of the baseline | new values that lie wholly between two blocks of the baseline |
//!
//! If the table has been rewritten, the baseline's blocks mean nothing, and we read evenly spaced ones.

use super::baseline::{Baseline, PROBES, spread};
use super::blocks::{Block, Pages, count_new_rows, sample_rows, sample_values, value_of};
use super::measure::Updates;
use super::snapshot::StoredSnapshot;
use crate::catalog::state::State;
use crate::opened::Opened;
use crate::target::Target;
use estimators::change::{Analyzed, Change, Drift, Sample, Survey, Traces, Value};
use pg::shared_files::Version;
use pg::statistics::{ColumnStatistics, analyzed_blocks};
use pg::table::Table;
use pg::transaction;
use std::collections::BTreeSet;

/// After an ANALYZE this many blocks are looked at for each of the baseline, so that we miss no run of rows that its
/// histogram of a hundred values would show.
const BLOCKS_BETWEEN: u32 = 4;
/// How far off ANALYZE's count may be where it has not read every block.
const SAMPLED_COUNT_ERROR: f64 = 0.01;
/// `reltuples` is a float of 24 bits.
const FLOAT_ERROR: f64 = 1e-6;
/// So many updated rows are enough to tell which columns are being changed.
const MOST_COMPARED: usize = 256;

/// What was recorded of a table at the last build or refresh of one summary or profile.
pub struct AsBuilt<'a> {
    pub binding: i64,
    pub version: Version,
    pub target: &'a Target,
    pub baseline: &'a Baseline,
    pub snapshot: &'a StoredSnapshot,
    pub rows: f64,
    /// See [`crate::catalog::state::Added::writes`].
    pub writes: Option<i64>,
    /// The bytes of the [`State`], which end with the [`Traces`].
    pub state: &'a [u8],
    /// Whether there are values beside those of the main bytes, which the traces' marks leave out.
    pub has_delta: bool,
    pub opened: &'a Opened,
}

/// Compares a table with that.
pub struct Surveyor<'a, 't> {
    table: &'t Table,
    pages: &'a Pages<'t>,
    built: &'a AsBuilt<'a>,
    leaves_out_updates: bool,
}

impl<'a, 't> Surveyor<'a, 't> {
    pub(super) fn new(pages: &'a Pages<'t>, built: &'a AsBuilt<'a>) -> Self {
        Self { table: pages.table, pages, built, leaves_out_updates: false }
    }

    fn read(&self, number: u32, weight: f64) -> Block<'t> {
        let block = Block::read(self.pages, self.built.snapshot, number, weight);
        if self.leaves_out_updates && number < self.built.baseline.blocks { block.without_updates() } else { block }
    }

    fn is_of_profile(&self) -> bool {
        matches!(self.built.opened, Opened::Profile(_))
    }

    /// `None` unless a row that a profile has traced has been updated within its block.
    pub fn updates(&self) -> Option<Updates> {
        if !self.is_of_profile() || !self.table.is_heap() || !self.built.baseline.is_in_place(self.table) {
            return None;
        }
        let blocks = self.read_again();
        if blocks.iter().all(|block| block.new.is_empty()) {
            return None;
        }
        let updated: Vec<_> = blocks.iter().map(Block::updated_rows).collect();
        let versions = self.traces().rows.into_iter().filter_map(|traced| {
            let Value::Text(then) = traced.value else { return None };
            let (_, row) = updated.get(usize::from(traced.probe))?.iter().find(|(root, _)| *root == traced.offset)?;
            Some((then, row.column_hashes()))
        });
        let (mut columns, mut has_any) = (BTreeSet::new(), false);
        for (then, now) in versions.take(MOST_COMPARED) {
            columns.extend(
                (1..).zip(then.bytes().zip(now.bytes())).filter(|(_, (a, b))| a != b).map(|(number, _)| number),
            );
            has_any = true;
        }
        let rest = || Change::new(Self { leaves_out_updates: true, ..*self }.survey());
        has_any.then(|| Updates { columns: columns.into_iter().collect(), rest: rest() })
    }

    /// Those of the target's first column, if there has been an ANALYZE since.
    fn newer_statistics(&self) -> Option<ColumnStatistics> {
        let statistics = ColumnStatistics::of(self.table.class.oid, *self.built.target.columns.first()?)?;
        self.built.snapshot.is_new(statistics.header(), transaction::next_number()).then_some(statistics)
    }

    /// The survey of a table that has not changed, if stock knows no better: it has the same file, size and count of rows,
    /// and has not been analyzed since.
    pub fn glance(&self) -> Option<Survey> {
        let (table, tuples) = (self.table, self.table.class.tuples);
        // VACUUM counts the rows anew.
        let has_same_count = tuples == self.built.baseline.tuples
            || (f64::from(tuples) - self.built.rows).abs() <= FLOAT_ERROR * self.built.rows;
        let is_same =
            table.is_heap() && self.built.baseline.is_in_place(table) && table.blocks() == self.built.baseline.blocks;
        (is_same && has_same_count && self.newer_statistics().is_none()).then(|| Survey {
            rows: self.drift(self.built.rows, 0.0),
            new_share: 1.0,
            ..Survey::default()
        })
    }

    pub fn survey(&self) -> Survey {
        let statistics = self.newer_statistics();
        let (mut survey, blocks) = if !self.table.is_heap() {
            (self.by_count_alone(), Vec::new())
        } else if self.built.baseline.is_in_place(self.table) {
            self.in_place(statistics.is_some())
        } else {
            self.after_rewrite()
        };
        if statistics.is_some() {
            survey.counted = self.counted_rows(&blocks);
        }
        match self.built.opened {
            Opened::Profile(profile) => survey.new_rows = sample_rows(&blocks, &profile.column_numbers()),
            Opened::Summary(summaries) => {
                survey.inserted = sample_values(self.table, &blocks, self.built.target);
                if let Some(statistics) = statistics
                    && self.built.target.column.is_some()
                {
                    let (common, histogram) = (statistics.common_values(value_of), statistics.histogram(value_of));
                    let (width, rows) = (summaries.totals.width, survey.rows.rows_now());
                    survey.analyzed = Some(Analyzed::new(statistics.null_share(), common, histogram, width, rows));
                }
            }
        }
        survey
    }

    /// The rows that ANALYZE has counted with those of the blocks added since, and how far off that may be.
    fn counted_rows(&self, blocks: &[Block]) -> Option<(f64, f64)> {
        let (rows, pages) = (f64::from(self.table.class.tuples), u32::try_from(self.table.class.pages).ok()?);
        let later = || blocks.iter().filter(|block| block.number >= pages);
        let added = later().map(|block| block.weight * (block.old.len() + block.new.len()) as f64).sum::<f64>();
        // Each block that we read stands for several, and ANALYZE may have counted some of the first one's already.
        let unsure_blocks =
            if self.table.blocks() > pages { blocks.last().map_or(1.0, |last| last.weight) } else { 0.0 };
        let error = unsure_blocks * rows / f64::from(pages.max(1))
            + if pages > analyzed_blocks() { SAMPLED_COUNT_ERROR * rows } else { 0.0 };
        (self.table.is_heap() && rows >= 0.0 && pages <= self.table.blocks()).then_some((rows + added, error))
    }

    fn drift(&self, kept: f64, inserted: f64) -> Drift {
        Drift { kept: kept.min(self.built.rows), deleted: (self.built.rows - kept).max(0.0), inserted }
    }

    /// Traces that cannot be read only leave us knowing less.
    fn traces(&self) -> Traces {
        State::read(self.built.state).and_then(|(_, traces)| Traces::read(traces)).unwrap_or_default()
    }

    /// For a table whose blocks we cannot read, such as a foreign one. Only ANALYZE's count shows a change there.
    fn by_count_alone(&self) -> Survey {
        let tuples = self.table.class.tuples;
        let now = if tuples >= 0.0 && tuples != self.built.baseline.tuples { tuples.into() } else { self.built.rows };
        Survey { rows: self.drift(now, (now - self.built.rows).max(0.0)), new_share: 1.0, ..Survey::default() }
    }

    /// Reads a few evenly spaced blocks, from `first` to the end of the table.
    fn read_from(&self, first: u32) -> Vec<Block<'t>> {
        let span = self.table.blocks().saturating_sub(first);
        let count = PROBES.min(span);
        let weight = f64::from(span) / f64::from(count.max(1));
        (0..count).map(|number| self.read(first + spread(number, count, span), weight)).collect()
    }

    /// A survey with the findings on the new rows in `blocks`, and the traces if anything has changed.
    fn with_new(&self, rows: Drift, blocks: &[Block]) -> (Survey, Traces) {
        let has_values = rows.changed_rows() > 0.0 && !self.is_of_profile();
        let mut traces = if has_values { self.traces() } else { Traces::default() };
        let digests: Vec<_> =
            blocks.iter().flat_map(|block| block.new_digests(self.built.target.value_columns())).collect();
        let (is_complete, new_share) = (blocks.iter().all(|block| block.weight <= 1.0), traces.new_share(&digests));
        let marks = if self.built.has_delta { None } else { traces.marks.take() };
        (Survey { rows, is_complete, new_share, marks, ..Survey::default() }, traces)
    }

    /// VACUUM FULL moves the rows and keeps each one's transaction. TRUNCATE with a reload keeps none.
    fn after_rewrite(&self) -> (Survey, Vec<Block<'t>>) {
        let (class, blocks) = (&self.table.class, self.read_from(0));
        let (old, new) =
            (blocks.iter().map(|block| block.weight * block.old.len() as f64).sum::<f64>(), count_new_rows(&blocks));
        let is_counted = class.tuples >= 0.0 && class.pages > 0 && self.table.blocks() > PROBES;
        let by_density = f64::from(class.tuples) * f64::from(self.table.blocks()) / f64::from(class.pages);
        let scale = if is_counted { by_density / (old + new).max(1.0) } else { 1.0 };
        let is_all_kept = (old * scale - self.built.rows).abs() <= self.built.rows * FLOAT_ERROR;
        let rows = self.drift(if is_all_kept { self.built.rows } else { old * scale }, new * scale);
        let (mut survey, traces) = self.with_new(rows, &blocks);
        // Which of the traced rows have gone is not known, but they still show what the old values look like.
        survey.kept = Sample::new(traces.rows.into_iter().map(|row| (row.value, 1.0)).collect(), None);
        // A table that was filled anew is taken to hold other values, until a refresh has compared them.
        if old == 0.0 {
            survey.new_share = 1.0;
        }
        (survey, blocks)
    }

    /// The blocks of the baseline, in its order.
    fn read_again(&self) -> Vec<Block<'t>> {
        let (count, blocks_then, blocks_now) =
            (self.built.baseline.probes.len() as u32, self.built.baseline.blocks, self.table.blocks());
        let weight = f64::from(blocks_then) / f64::from(count.max(1));
        let read = |(number, &then)| match spread(number, count, blocks_then) {
            block if block < blocks_now => {
                self.read(block, weight).compared_with(then, self.built.target.value_columns())
            }
            block => Block::gone(block, weight),
        };
        (0..).zip(&self.built.baseline.probes).map(read).collect()
    }

    /// Blocks with new values, from the parts of the table whose block of the baseline has no new row.
    fn read_between(&self, of_baseline: &[Block]) -> Vec<Block<'t>> {
        let (count, blocks_then, blocks_now) =
            (BLOCKS_BETWEEN * of_baseline.len() as u32, self.built.baseline.blocks, self.table.blocks());
        let weight = f64::from(blocks_then) / f64::from(count.max(1));
        let numbers =
            (0..count).filter(|number| weight >= 1.0 && of_baseline[(number / BLOCKS_BETWEEN) as usize].new.is_empty());
        // The block that was last is read in any case.
        let places = numbers
            .map(|number| spread(number, count, blocks_then))
            .filter(|&block| block < blocks_now.min(blocks_then - 1));
        let mut blocks: Vec<_> =
            places.map(|block| self.read(block, weight)).filter(|block| !block.new.is_empty()).collect();
        if !blocks.is_empty() && !self.built.target.value_columns().is_empty() {
            let traces = self.traces();
            blocks.retain(|block| traces.has_new(&block.new_digests(self.built.target.value_columns())));
        }
        blocks
    }

    /// The usual case: the table has not been rewritten, so the baseline's blocks can be compared with themselves.
    fn in_place(&self, is_analyzed: bool) -> (Survey, Vec<Block<'t>>) {
        let mut blocks = self.read_again();
        // For each of those blocks: its rows then, and how many of them are left.
        let then = self.built.baseline.probes.iter().map(|then| usize::from(then.rows));
        let counts: Vec<_> = then
            .zip(&blocks)
            .map(|(then, now)| (then, if now.has_same_values { then } else { now.old.len() }))
            .collect();
        let kept_share = match counts.iter().map(|count| count.0).sum::<usize>() {
            0 => f64::from(self.table.blocks() > 0),
            all => counts.iter().map(|count| count.1).sum::<usize>() as f64 / all as f64,
        };
        // New rows go first into the block that was the last, so that is read too, unless it is one of the baseline.
        let last = self
            .built
            .baseline
            .blocks
            .checked_sub(1)
            .filter(|&last| blocks.last().is_some_and(|read| read.number < last));
        let is_sampled = blocks.first().is_some_and(|block| block.weight > 1.0);
        if is_analyzed {
            blocks.extend(self.read_between(&blocks));
        }
        blocks.extend(last.filter(|&last| last < self.table.blocks()).map(|last| self.read(last, 1.0)));
        blocks.extend(self.read_from(self.built.baseline.blocks));
        let (mut survey, traces) =
            self.with_new(self.drift(self.built.rows * kept_share, count_new_rows(&blocks)), &blocks);

        let (mut kept, mut deleted) = (Vec::new(), Vec::new());
        for row in traces.rows {
            let has_row = |block: &Block| block.has_same_values || block.old.binary_search(&row.offset).is_ok();
            let is_kept = blocks.get(usize::from(row.probe)).is_some_and(has_row);
            let sample = if is_kept { &mut kept } else { &mut deleted };
            sample.push((row.value, 1.0));
        }
        let with_deletes = counts.iter().filter(|(then, left)| left < then).count();
        survey.kept = Sample::new(kept, is_sampled.then_some(counts.len()));
        survey.deleted = Sample::new(deleted, is_sampled.then_some(with_deletes));
        (survey, blocks)
    }
}
