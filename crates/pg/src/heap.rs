//! Reading the rows of a heap as they lie in its blocks. It runs no function of a user's and fetches no TOAST.

use super::fault::{self, Stage};
use super::header::RowHeader;
use super::held::Held;
use super::table::Table;
use estimators::change::Cell;
use estimators::profile::MAX_CELL_BYTES;
use pgrx::pg_sys::{self, Datum};
use xxhash_rust::xxh3::xxh3_64_with_seed;

#[derive(Clone, Copy)]
pub struct HeapRow<'a> {
    table: &'a Table,
    pub(super) tuple: pg_sys::HeapTupleData,
}

/// A copy of one block, with its rows that are committed or this transaction's own. A value that is stored out of line is
/// not copied, and may be gone.
pub struct Page<'a> {
    /// It stays open, and so keeps its columns.
    table: &'a Table,
    /// The tuples point into these bytes, which are aligned as they were.
    words: Vec<u64>,
    tuples: Vec<pg_sys::HeapTupleData>,
}

/// # Safety
/// `datum` is a varlena.
unsafe fn is_packed(datum: Datum) -> bool {
    // SAFETY: as the caller promises.
    unsafe {
        pgrx::varlena::varatt_is_1b_e(datum.cast_mut_ptr()) || pgrx::varlena::varatt_is_4b_c(datum.cast_mut_ptr())
    }
}

/// Calls `read` with the bare bytes of a value, as [`super::order`] takes them. One that is compressed or out of line is
/// read only if it `may_unpack` and is short.
///
/// # Safety
/// `datum` is a value of this column.
pub(super) unsafe fn with_cell<T>(
    column: &pg_sys::FormData_pg_attribute,
    datum: Datum,
    may_unpack: bool,
    read: impl FnOnce(Cell) -> T,
) -> T {
    // SAFETY: as the caller promises. Only a value that is packed takes a call of the server.
    unsafe {
        let is_short = || pg_sys::toast_raw_datum_size(datum) <= MAX_CELL_BYTES + pg_sys::VARHDRSZ;
        match usize::try_from(column.attlen) {
            Ok(length) if column.attbyval => read(Cell::Value(&datum.value().to_le_bytes()[..length])),
            Ok(length) => read(Cell::Value(std::slice::from_raw_parts(datum.cast_mut_ptr(), length))),
            Err(_) if column.attlen != -1 => read(Cell::TooLong),
            Err(_) if !is_packed(datum) => read(Cell::Value(pgrx::varlena_to_byte_slice(datum.cast_mut_ptr()))),
            Err(_) if may_unpack && is_short() => read(Cell::Value(super::bytes(datum))),
            Err(_) => read(Cell::TooLong),
        }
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

    /// Whether an update has written it into the block of its last version, and changed no column that is indexed.
    pub fn is_heap_only(&self) -> bool {
        // SAFETY: see `new`.
        u32::from(unsafe { (*self.tuple.t_data).t_infomask2 }) & pg_sys::HEAP_ONLY_TUPLE != 0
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

    /// A printable character for each column, which depends on its value. It is stored.
    pub fn column_hashes(&self) -> String {
        let hash = |number| char::from(b'!' + (self.digest(&[number]) % u64::from(b'~' - b'!' + 1)) as u8);
        (1..=self.table.class.column_count).map(hash).collect()
    }

    /// The bare bytes of a column. One that is compressed or out of line is not read.
    pub fn with_cell<T>(&self, number: i16, read: impl FnOnce(Cell) -> T) -> T {
        match self.field(number) {
            // SAFETY: it is that column's value.
            Some((column, Some(value))) => unsafe { with_cell(column, value, false, read) },
            _ => read(Cell::Null),
        }
    }

    /// `None` unless the table has such a column, and of variable length.
    pub fn inline(&self, number: i16) -> Option<Inline<'_>> {
        let (_, value) = self.field(number).filter(|field| field.0.attlen == -1)?;
        let Some(value) = value else { return Some(Inline::Null) };
        // SAFETY: it is a varlena in the row, and one that is not packed is read in place.
        unsafe { Some(if is_packed(value) { Inline::Packed } else { Inline::Bytes(super::bytes(value)) }) }
    }
}

impl<'a> Page<'a> {
    /// The table must be a heap; a block that it lacks is an error.
    pub fn read(table: &'a Table, block: u32) -> Self {
        assert!(table.is_heap(), "only a heap has such blocks");
        pgrx::check_for_interrupts!();
        let (mut words, mut tuples) = (vec![0u64; pg_sys::BLCKSZ as usize / size_of::<u64>()], Vec::new());
        let (copy, _held) = (words.as_mut_ptr().cast::<u8>(), Held::new());
        // SAFETY: the page is locked while it is copied and visibility is tested. The vector has room for a block, and
        // each tuple lies as far into it as into the page.
        unsafe {
            let buffer = pg_sys::ReadBuffer(table.relation, block);
            pg_sys::LockBuffer(buffer, pg_sys::BUFFER_LOCK_SHARE as _);
            fault::point(Stage::Probe);
            let page = pg_sys::BufferGetPage(buffer);
            copy.copy_from_nonoverlapping(page.cast(), pg_sys::BLCKSZ as usize);
            for offset in 1..=pg_sys::PageGetMaxOffsetNumber(page) {
                let item = pg_sys::PageGetItemId(page, offset);
                if (*item).lp_flags() != pg_sys::LP_NORMAL {
                    continue;
                }
                let mut tuple = pg_sys::HeapTupleData {
                    t_len: (*item).lp_len(),
                    t_tableOid: table.class.oid,
                    t_data: pg_sys::PageGetItem(page, item).cast(),
                    ..Default::default()
                };
                pgrx::itemptr::item_pointer_set_all(&mut tuple.t_self, block, offset);
                let settled = pg_sys::HEAP_XMIN_COMMITTED | pg_sys::HEAP_XMAX_INVALID;
                if u32::from((*tuple.t_data).t_infomask) & settled == settled
                    || pg_sys::HeapTupleSatisfiesVisibility(&mut tuple, &raw mut pg_sys::SnapshotSelfData, buffer)
                {
                    tuples.push(pg_sys::HeapTupleData { t_data: copy.add((*item).lp_off() as usize).cast(), ..tuple });
                }
            }
            pg_sys::UnlockReleaseBuffer(buffer);
        }
        Self { table, words, tuples }
    }

    /// Each row with its root: the offset that it had before all its [heap-only](HeapRow::is_heap_only) updates.
    pub fn rows_by_root(&self) -> Vec<(u16, HeapRow<'_>)> {
        let mut roots = vec![0; pg_sys::BLCKSZ as usize / size_of::<pg_sys::ItemIdData>()];
        // SAFETY: it only reads the copy, and the vector has room for all the rows that a block can hold.
        unsafe { pg_sys::heap_get_root_tuples(self.words.as_ptr().cast_mut().cast(), roots.as_mut_ptr()) };
        self.rows().map(|row| (roots[usize::from(row.offset()) - 1], row)).collect()
    }

    /// In the order of their offsets.
    pub fn rows(&self) -> impl Iterator<Item = HeapRow<'_>> {
        // SAFETY: each is a tuple of that table, and is in this value.
        self.tuples.iter().map(|&tuple| unsafe { HeapRow::new(self.table, tuple) })
    }
}
