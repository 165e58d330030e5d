//! The table as a build or refresh found it.

use estimators::change::{TracedRow, Tracer, Value};
use pg::heap::{HeapRow, Page};
use pg::table::Table;
use serde::{Deserialize, Serialize};

/// Blocks that are recorded for a table; a partition gets its share.
pub const PROBES: u32 = 32;

/// What one probed block held. It is stored.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct BlockDigest {
    pub rows: u16,
    /// The sum of the rows' digests, which does not depend on their order.
    sum: u32,
}

impl BlockDigest {
    pub fn with(self, row_digest: u64) -> Self {
        Self { rows: self.rows + 1, sum: self.sum.wrapping_add(row_digest as u32) }
    }
}

/// A record of format 1, whose fields are fixed.
#[derive(Clone, Serialize, Deserialize)]
pub struct Baseline {
    file_number: u32,
    pub(super) blocks: u32,
    /// `reltuples`, which is all there is to go by for a table that is not a heap.
    pub(super) tuples: f32,
    pub(super) probes: Vec<BlockDigest>,
}

/// The block at the middle of the `number`th of `count` equal parts of `blocks`.
pub(super) fn spread(number: u32, count: u32, blocks: u32) -> u32 {
    ((2 * u64::from(number) + 1) * u64::from(blocks) / (2 * u64::from(count))) as u32
}

impl Baseline {
    /// To be filled by [`Self::observe`]. Call it after taking the scan's snapshot.
    pub fn new(table: &Table, probes: u32) -> Self {
        let blocks = if table.is_heap() { table.blocks() } else { 0 };
        let probes = vec![BlockDigest::default(); probes.min(blocks) as usize];
        Self { file_number: table.file_number(), blocks, tuples: table.class.tuples, probes }
    }

    /// Takes note of a row that the scan sees, whose `value` comes from `columns`.
    pub fn observe(&mut self, row: &HeapRow, columns: &[i16], value: Option<&str>, tracer: &mut Tracer) {
        let (block, count) = (row.block(), self.probes.len() as u32);
        if !columns.is_empty() {
            tracer.add_digest(row.value_digest(columns));
        }
        let part = (u64::from(block) * u64::from(count) / u64::from(self.blocks.max(1))) as u32;
        // Rounding can put a part's middle block in the part before.
        if let Some(number) = (part..count.min(part + 2)).find(|&number| spread(number, count, self.blocks) == block) {
            self.probes[number as usize] = self.probes[number as usize].with(row.digest(columns));
            if !columns.is_empty() {
                tracer.add_probed(TracedRow { probe: number as u8, offset: row.offset(), value: Value::of(value) });
            }
        }
    }

    /// For a profile, which has no one value: traces the rows of the recorded blocks by their roots, with a hash of each column.
    pub fn trace_columns(&self, table: &Table, tracer: &mut Tracer) {
        let count = self.probes.len() as u32;
        for number in 0..count {
            for (offset, row) in Page::read(table, spread(number, count, self.blocks)).rows_by_root() {
                tracer.add_probed(TracedRow {
                    probe: number as u8,
                    offset,
                    value: Value::of(Some(&row.column_hashes())),
                });
            }
        }
    }

    /// Whether the recorded blocks are still where they were.
    pub fn is_in_place(&self, table: &Table) -> bool {
        self.file_number == table.file_number()
    }
}
