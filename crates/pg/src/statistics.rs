//! What ANALYZE has stored about one column of a table.

use super::header::RowHeader;
use super::held::Held;
use super::order::Comparer;
use pgrx::pg_sys::{self, Datum, Oid};

/// ANALYZE samples this many rows for each unit of the statistics target, from as many blocks.
const ROWS_FOR_A_TARGET_OF_ONE: u32 = 300;

/// A row of `pg_statistic`, held in the server's cache.
pub struct ColumnStatistics {
    row: pg_sys::HeapTuple,
    _held: Held,
}

/// Tells a row of `pg_statistic` from the one that the next ANALYZE writes.
#[derive(Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct StatisticsVersion(u32, (u32, u16));

impl ColumnStatistics {
    /// Those of the table's own rows.
    pub fn of(table: Oid, column: i16) -> Option<Self> {
        Self::find(table, column, false)
    }

    /// Those of its rows with all its partitions' or children's.
    pub fn with_children(table: Oid, column: i16) -> Option<Self> {
        Self::find(table, column, true)
    }

    fn find(table: Oid, column: i16, has_children: bool) -> Option<Self> {
        let cache = pg_sys::SysCacheIdentifier::STATRELATTINH as _;
        // SAFETY: a catalog lookup.
        let row = unsafe { pg_sys::SearchSysCache3(cache, table.into(), column.into(), has_children.into()) };
        (!row.is_null()).then(|| Self { row, _held: Held::new() })
    }

    pub fn header(&self) -> RowHeader {
        // SAFETY: the row is held until this is dropped.
        unsafe { RowHeader::of(self.row) }
    }

    pub fn version(&self) -> StatisticsVersion {
        // SAFETY: as in `header`.
        StatisticsVersion(self.header().inserter, pgrx::itemptr::item_pointer_get_both(unsafe { (*self.row).t_self }))
    }

    pub fn null_share(&self) -> f64 {
        // SAFETY: it is a row of that table.
        unsafe { (*pg_sys::GETSTRUCT(self.row).cast::<pg_sys::FormData_pg_statistic>()).stanullfrac.into() }
    }

    /// The number of distinct values, in a table of so many rows. `None` if ANALYZE could not tell.
    pub fn distinct_values(&self, rows: f64) -> Option<f64> {
        // SAFETY: it is a row of that table.
        let stored =
            f64::from(unsafe { (*pg_sys::GETSTRUCT(self.row).cast::<pg_sys::FormData_pg_statistic>()).stadistinct });
        // A negative number is a share of the rows.
        (stored != 0.0).then_some(if stored < 0.0 { -stored * rows } else { stored })
    }

    /// That of the values' order with the order in which the rows are stored.
    pub fn correlation(&self) -> Option<f64> {
        self.first_number(pg_sys::STATISTIC_KIND_CORRELATION)
    }

    /// The share of the rows that have the most common value. The planner reads that for any role, as it tells no value.
    pub fn commonest_share(&self) -> Option<f64> {
        self.first_number(pg_sys::STATISTIC_KIND_MCV)
    }

    fn first_number(&self, kind: u32) -> Option<f64> {
        let mut slot = pg_sys::AttStatsSlot::default();
        // SAFETY: the slot has that many numbers until it is freed.
        unsafe {
            pg_sys::get_attstatsslot(&mut slot, self.row, kind as _, Oid::INVALID, pg_sys::ATTSTATSSLOT_NUMBERS as _);
            let first = (slot.nnumbers > 0).then(|| f64::from(*slot.numbers));
            pg_sys::free_attstatsslot(&mut slot);
            first
        }
    }

    /// What `read` makes of the bytes of each most common value, with its share of the rows.
    pub fn common_values<T>(&self, read: impl Fn(&[u8]) -> T) -> Vec<(T, f64)> {
        let (values, shares) = self.texts(pg_sys::STATISTIC_KIND_MCV, pg_sys::ATTSTATSSLOT_NUMBERS, read);
        values.into_iter().zip(shares).collect()
    }

    /// The hash of each most common value, with its share of the rows.
    pub fn common_keys(&self, comparer: &Comparer) -> Vec<(u32, f64)> {
        // SAFETY: the values are read only if they are of the comparer's type.
        let hash = |value| unsafe { comparer.hash_datum(value) };
        let (kind, flags) = (pg_sys::STATISTIC_KIND_MCV, pg_sys::ATTSTATSSLOT_NUMBERS);
        let (keys, shares) = self.list(kind, flags, |type_id| comparer.is_for(type_id), hash);
        keys.into_iter().zip(shares).filter_map(|(key, share)| Some((key?, share))).collect()
    }

    /// What `read` makes of the bytes of each bound of the histogram.
    pub fn histogram<T>(&self, read: impl Fn(&[u8]) -> T) -> Vec<T> {
        self.texts(pg_sys::STATISTIC_KIND_HISTOGRAM, 0, read).0
    }

    /// Empty unless the values are of variable length.
    fn texts<T>(&self, kind: u32, flags: u32, read: impl Fn(&[u8]) -> T) -> (Vec<T>, Vec<f64>) {
        // SAFETY: a catalog lookup, without which no value is read.
        unsafe {
            self.list(kind, flags, |type_id| pg_sys::get_typlen(type_id) == -1, |value| read(super::bytes(value)))
        }
    }

    /// Its values and its numbers. There are no values unless there is such a list, and their type `is_wanted`.
    fn list<T>(
        &self,
        kind: u32,
        flags: u32,
        is_wanted: impl Fn(Oid) -> bool,
        read: impl Fn(Datum) -> T,
    ) -> (Vec<T>, Vec<f64>) {
        let (mut slot, flags) = (pg_sys::AttStatsSlot::default(), flags | pg_sys::ATTSTATSSLOT_VALUES);
        // SAFETY: the slot has that many values and numbers until it is freed.
        unsafe {
            let is_found = pg_sys::get_attstatsslot(&mut slot, self.row, kind as _, Oid::INVALID, flags as _);
            let count = if is_found && is_wanted(slot.valuetype) { slot.nvalues } else { 0 };
            let values = (0..count as usize).map(|place| read(*slot.values.add(place))).collect();
            let numbers = (0..slot.nnumbers as usize).map(|place| f64::from(*slot.numbers.add(place))).collect();
            pg_sys::free_attstatsslot(&mut slot);
            (values, numbers)
        }
    }
}

impl Drop for ColumnStatistics {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            // SAFETY: the row is held once, by this value.
            unsafe { pg_sys::ReleaseSysCache(self.row) }
        }
    }
}

/// The blocks that ANALYZE reads at the default statistics target. It counts a smaller table's rows exactly.
pub fn analyzed_blocks() -> u32 {
    // SAFETY: it reads a setting.
    ROWS_FOR_A_TARGET_OF_ONE * unsafe { pg_sys::default_statistics_target }.unsigned_abs()
}
