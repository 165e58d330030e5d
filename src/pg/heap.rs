//! Reading the rows of a heap as they lie in its blocks. It runs no function of a user's and fetches no TOAST.

use super::fault::{self, Stage};
use super::header::RowHeader;
use super::held::Held;
use super::table::Table;
use estimators::change::Cell;
use pgrx::pg_sys::{self, Datum};
use xxhash_rust::xxh3::xxh3_64_with_seed;

pub struct HeapRow<'a> {
    table: &'a Table,
    tuple: pg_sys::HeapTupleData,
}

/// A row that outlasts the pin on its block.
pub struct CopiedRow<'a> {
    /// It stays open, and so keeps its columns.
    table: &'a Table,
    /// Its bytes, aligned as they were.
    words: Vec<u64>,
    tuple: pg_sys::HeapTupleData,
}

impl CopiedRow<'_> {
    /// The bare bytes of a column, as [`super::order`] takes them. One that is compressed or out of line is not read.
    pub fn with_cell<T>(&self, number: i16, read: impl FnOnce(Cell) -> T) -> T {
        // SAFETY: it is a tuple of that table, and is in this value.
        let row = unsafe { HeapRow::new(self.table, self.tuple()) };
        let Some((column, Some(value))) = row.field(number) else { return read(Cell::Null) };
        match (usize::try_from(column.attlen), row.inline(number)) {
            (Ok(length), _) if column.attbyval => read(Cell::Value(&value.value().to_le_bytes()[..length])),
            // SAFETY: the datum points at that many bytes.
            (Ok(length), _) => read(Cell::Value(unsafe { std::slice::from_raw_parts(value.cast_mut_ptr(), length) })),
            (_, Some(Inline::Bytes(bytes))) => read(Cell::Value(bytes)),
            _ => read(Cell::TooLong),
        }
    }

    /// It points into this value, and must only be read.
    pub(super) fn tuple(&self) -> pg_sys::HeapTupleData {
        pg_sys::HeapTupleData { t_data: self.words.as_ptr().cast_mut().cast(), ..self.tuple }
    }
}

/// A value of a type of variable length, as its row holds it.
pub enum Inline<'a> {
    Null,
    Bytes(&'a [u8]),
    /// It is compressed, or stored out of line.
    Packed,
}

impl<'a> HeapRow<'a> {
    /// # Safety
    /// The tuple is one of `table`, and stays in place for as long as the result is used.
    pub(super) unsafe fn new(table: &'a Table, tuple: pg_sys::HeapTupleData) -> Self {
        Self { table, tuple }
    }

    pub fn header(&self) -> RowHeader {
        // SAFETY: see `new`.
        unsafe { RowHeader::of(&self.tuple) }
    }

    pub fn block(&self) -> u32 {
        pgrx::itemptr::item_pointer_get_both(self.tuple.t_self).0
    }

    /// Its place in the block, which it keeps for as long as it lives.
    pub fn offset(&self) -> u16 {
        self.tuple.t_self.ip_posid
    }

    /// The column with this number, and its value unless that is NULL.
    fn field(&self, number: i16) -> Option<(&pg_sys::FormData_pg_attribute, Option<Datum>)> {
        let column = self.table.column(number)?;
        let (mut tuple, mut is_null) = (self.tuple, false);
        // SAFETY: the tuple is the table's, which has that column.
        let value = unsafe { pg_sys::heap_getattr(&mut tuple, number.into(), self.table.descriptor(), &mut is_null) };
        Some((column, (!is_null).then_some(value)))
    }

    /// A hash of the bytes of `columns`. It is stored.
    pub fn digest(&self, columns: &[i16]) -> u64 {
        columns.iter().filter_map(|&number| self.field(number)).fold(0, |hash, (column, value)| match value {
            None => xxh3_64_with_seed(&[], hash),
            Some(value) if column.attbyval => xxh3_64_with_seed(&value.value().to_le_bytes(), hash),
            // SAFETY: the datum points at that many bytes.
            Some(value) => unsafe {
                let size = super::compat::datumGetSize(value, false, column.attlen.into());
                xxh3_64_with_seed(std::slice::from_raw_parts(value.cast_mut_ptr(), size), hash)
            },
        })
    }

    /// The same, but that a value hashes alike whichever length of header it has.
    pub fn value_digest(&self, columns: &[i16]) -> u64 {
        columns.iter().fold(0, |hash, &number| match self.inline(number) {
            Some(Inline::Bytes(bytes)) => xxh3_64_with_seed(bytes, !hash),
            _ => xxh3_64_with_seed(&self.digest(&[number]).to_le_bytes(), hash),
        })
    }

    /// A value that is stored out of line is not copied, and may be gone by the time that it is read.
    pub fn copy(&self) -> CopiedRow<'a> {
        let length = self.tuple.t_len as usize;
        let mut words = vec![0u64; length.div_ceil(size_of::<u64>())];
        // SAFETY: see `new`; the tuple has that many bytes, and the vector has room for them.
        unsafe { words.as_mut_ptr().cast::<u8>().copy_from_nonoverlapping(self.tuple.t_data.cast(), length) };
        CopiedRow { table: self.table, words, tuple: self.tuple }
    }

    /// `None` unless the table has such a column, and of variable length.
    pub fn inline(&self, number: i16) -> Option<Inline<'_>> {
        let (_, value) = self.field(number).filter(|field| field.0.attlen == -1)?;
        let Some(value) = value else { return Some(Inline::Null) };
        // SAFETY: it is a varlena in the row, and one that is not packed is read in place.
        unsafe {
            let pointer = value.cast_mut_ptr();
            let is_packed = pgrx::varlena::varatt_is_1b_e(pointer) || pgrx::varlena::varatt_is_4b_c(pointer);
            Some(if is_packed { Inline::Packed } else { Inline::Bytes(super::bytes(value)) })
        }
    }
}

/// Calls `read` with the rows of a block that are committed or this transaction's own, in their order.
/// The table must be a heap; a block that it lacks is an error.
pub fn with_rows<'a, T>(table: &'a Table, block: u32, read: impl FnOnce(&[HeapRow<'a>]) -> T) -> T {
    assert!(table.is_heap(), "only a heap has such blocks");
    pgrx::check_for_interrupts!();
    let _held = Held::new();
    // SAFETY: the page is locked while visibility is tested, and pinned, which keeps its tuples in
    // place, until they have been read.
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
                    rows.push(HeapRow::new(table, tuple));
                }
            }
        }
        pg_sys::LockBuffer(buffer, pg_sys::BUFFER_LOCK_UNLOCK as _);
        let result = read(&rows);
        pg_sys::ReleaseBuffer(buffer);
        result
    }
}
