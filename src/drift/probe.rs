//! Measures drift by reading a few blocks.
//!
//! A build records the rows in some evenly spaced blocks. Reading the same blocks again gives the
//! share deleted with no sampling noise on a table that has not changed; a few of the blocks that
//! were added since give the rest of the inserts.

use super::Drift;
use super::horizon::next_transaction;
use crate::catalog::state::Contents;
use crate::pg::fault::{self, Stage};
use crate::pg::table::Table;
use pgrx::pg_sys::{self, Datum};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// Blocks that are recorded for a table; a partition gets its share.
pub const PROBES: u32 = 32;
/// Blocks that are read among those added.
const ADDED_PROBES: u32 = 12;

/// The table as a build or refresh found it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Baseline {
    file_number: u32,
    blocks: u32,
    /// `reltuples`, which is all there is to go by for a table that is not a heap.
    tuples: f32,
    /// For each probed block: its rows, and a digest of their columns.
    probes: Vec<(u16, u32)>,
}

/// The block at the middle of the `number`th of `count` equal parts of `blocks`.
fn spread(number: u32, count: u32, blocks: u32) -> u32 {
    ((2 * u64::from(number) + 1) * u64::from(blocks) / (2 * u64::from(count))) as u32
}

/// A hash of `columns` as they lie in the tuple. It runs no function and fetches no TOAST.
fn digest(table: &Table, tuple: &mut pg_sys::HeapTupleData, columns: &[i16]) -> u32 {
    let (mut values, mut nulls) = (vec![Datum::null(); table.column_count()], vec![true; table.column_count()]);
    // SAFETY: the tuple is the table's, and the arrays have a place for each column.
    unsafe { pg_sys::heap_deform_tuple(tuple, table.descriptor(), values.as_mut_ptr(), nulls.as_mut_ptr()) };
    let hash = columns.iter().filter_map(|&number| table.column(number)).fold(0, |hash, column| {
        let (value, is_null) = (values[column.attnum as usize - 1], nulls[column.attnum as usize - 1]);
        match (is_null, column.attbyval) {
            (true, _) => xxh3_64_with_seed(&[], hash),
            (_, true) => xxh3_64_with_seed(&value.value().to_le_bytes(), hash),
            // SAFETY: the datum points at that many bytes in the tuple.
            _ => xxh3_64_with_seed(
                unsafe {
                    std::slice::from_raw_parts(
                        value.cast_mut_ptr(),
                        crate::pg::compat::datumGetSize(value, false, column.attlen.into()),
                    )
                },
                hash,
            ),
        }
    });
    hash as u32
}

/// Calls `read` with the rows of a block that are committed or this transaction's own.
fn with_rows<T>(table: &Table, block: u32, read: impl FnOnce(&mut [pg_sys::HeapTupleData]) -> T) -> T {
    pgrx::check_for_interrupts!();
    // SAFETY: the table is a heap with that block. The page is locked while visibility is tested,
    // and pinned, which keeps its tuples in place, until they have been read.
    unsafe {
        let buffer = pg_sys::ReadBuffer(table.relation, block);
        pg_sys::LockBuffer(buffer, pg_sys::BUFFER_LOCK_SHARE as _);
        fault::point(Stage::Probe);
        let page = pg_sys::BufferGetPage(buffer);
        let mut rows = Vec::new();
        for offset in 1..=pg_sys::PageGetMaxOffsetNumber(page) {
            let item = pg_sys::PageGetItemId(page, offset);
            if (*item).lp_flags() == pg_sys::LP_NORMAL {
                let mut tuple = pg_sys::HeapTupleData {
                    t_len: (*item).lp_len(),
                    t_tableOid: table.class.oid,
                    t_data: pg_sys::PageGetItem(page, item).cast(),
                    ..Default::default()
                };
                pgrx::itemptr::item_pointer_set_all(&mut tuple.t_self, block, offset);
                let settled =
                    u32::from((*tuple.t_data).t_infomask) & (pg_sys::HEAP_XMIN_COMMITTED | pg_sys::HEAP_XMAX_INVALID);
                if settled.count_ones() == 2
                    || pg_sys::HeapTupleSatisfiesVisibility(&mut tuple, &raw mut pg_sys::SnapshotSelfData, buffer)
                {
                    rows.push(tuple);
                }
            }
        }
        pg_sys::LockBuffer(buffer, pg_sys::BUFFER_LOCK_UNLOCK as _);
        let result = read(&mut rows);
        pg_sys::ReleaseBuffer(buffer);
        result
    }
}

impl Baseline {
    /// To be filled by [`Self::observe`]. Call it after taking the scan's snapshot.
    pub fn new(table: &Table, probes: u32) -> Self {
        let blocks = if table.is_heap() { table.blocks() } else { 0 };
        Self {
            file_number: table.file_number(),
            blocks,
            tuples: table.class.tuples,
            probes: vec![(0, 0); probes.min(blocks) as usize],
        }
    }

    /// Takes note of a row that the scan sees.
    pub fn observe(&mut self, table: &Table, block: u32, tuple: &mut pg_sys::HeapTupleData, columns: &[i16]) {
        let count = self.probes.len() as u32;
        let part = (u64::from(block) * u64::from(count) / u64::from(self.blocks.max(1))) as u32;
        // Rounding can put a part's middle block in the part before.
        if let Some(number) = (part..count.min(part + 2)).find(|&number| spread(number, count, self.blocks) == block) {
            let probe = &mut self.probes[number as usize];
            *probe = (probe.0 + 1, probe.1.wrapping_add(digest(table, tuple, columns)));
        }
    }

    /// Whether the recorded blocks are still where they were.
    pub fn is_in_place(&self, table: &Table) -> bool {
        self.file_number == table.file_number()
    }

    pub fn measure(&self, table: &Table, contents: &Contents, columns: &[i16]) -> Drift {
        let then = contents.rows as f64;
        let drift = |kept: f64, inserted| Drift { kept: kept.min(then), deleted: (then - kept).max(0.0), inserted };
        if !table.is_heap() {
            let now = if table.class.tuples >= 0.0 && table.class.tuples != self.tuples {
                table.class.tuples.into()
            } else {
                then
            };
            return drift(now, (now - then).max(0.0));
        }
        let (blocks, next) = (table.blocks(), next_transaction());
        let count_new = |rows: &[pg_sys::HeapTupleData]| {
            // SAFETY: the rows come from `with_rows`.
            rows.iter().filter(|row| contents.horizon.is_new(unsafe { &*row.t_data }, next)).count()
        };
        // The old and the new rows in a range of blocks, scaled up from some of them.
        let survey = |start: u32, count: u32| {
            let span = blocks.saturating_sub(start);
            let count = count.min(span);
            let each = (0..count).map(|number| {
                with_rows(table, start + spread(number, count, span), |rows| (rows.len(), count_new(rows)))
            });
            let (all, new) = each.fold((0, 0), |sum, block| (sum.0 + block.0, sum.1 + block.1));
            [all - new, new].map(|rows| rows as f64 * f64::from(span) / f64::from(count.max(1)))
        };

        if !self.is_in_place(table) {
            // VACUUM FULL keeps each row's transaction, and TRUNCATE with a reload does not.
            let [old, new] = survey(0, PROBES);
            let counted = table.class.tuples >= 0.0 && table.class.pages > 0 && blocks > PROBES;
            let now = if counted {
                f64::from(table.class.tuples) * f64::from(blocks) / f64::from(table.class.pages)
            } else {
                old + new
            };
            let share = |rows: f64| now * rows / (old + new).max(1.0);
            // `reltuples` is a float of 24 bits.
            return drift(if (share(old) - then).abs() <= then * 1e-6 { then } else { share(old) }, share(new));
        }

        let count = self.probes.len() as u32;
        let (mut recorded, mut kept, mut inserted) = (0, 0, 0);
        for (&(rows_then, digest_then), number) in self.probes.iter().zip(0..) {
            recorded += usize::from(rows_then);
            let block = spread(number, count, self.blocks);
            if block < blocks {
                with_rows(table, block, |rows| {
                    let mut new = count_new(rows);
                    // An update of other columns that stayed in the block changes nothing here.
                    if new > 0
                        && rows.len() == usize::from(rows_then)
                        && rows.iter_mut().fold(0, |sum, row| digest(table, row, columns).wrapping_add(sum))
                            == digest_then
                    {
                        new = 0;
                    }
                    (kept, inserted) = (kept + rows.len() - new, inserted + new);
                });
            }
        }
        let kept = if recorded == 0 { f64::from(blocks > 0) } else { kept as f64 / recorded as f64 };
        drift(
            then * kept,
            inserted as f64 * f64::from(self.blocks) / f64::from(count.max(1)) + survey(self.blocks, ADDED_PROBES)[1],
        )
    }
}
