//! What the catalog says of the use of a table's columns.

use super::node::cells;
use super::table::Table;
use pgrx::pg_sys::{self, Oid};

/// The columns that the index has for keys. An expression has the number 0.
fn keys_of(index: Oid) -> Vec<i16> {
    // SAFETY: the form matches the cache, and the vector has at least that many numbers.
    let keys = unsafe {
        super::catalog_row(pg_sys::SysCacheIdentifier::INDEXRELID, index, |_: &u32, tuple| {
            let row = pg_sys::GETSTRUCT(tuple).cast::<pg_sys::FormData_pg_index>();
            let numbers = (&raw const (*row).indkey.values).cast::<i16>();
            std::slice::from_raw_parts(numbers, (*row).indnkeyatts as usize).to_vec()
        })
    };
    keys.unwrap_or_default()
}

fn finds_whole_values(index: Oid) -> bool {
    let cache = pg_sys::SysCacheIdentifier::RELOID;
    // SAFETY: the form matches the cache.
    let method = unsafe { super::catalog_row(cache, index, |row: &pg_sys::FormData_pg_class, _| row.relam) };
    method.is_some_and(|method| [pg_sys::BTREE_AM_OID, pg_sys::HASH_AM_OID].contains(&method))
}

impl Table {
    /// The numbers of the columns that have not been dropped.
    pub fn column_numbers(&self) -> impl Iterator<Item = i16> {
        (1..=self.column_count() as i16).filter(|&number| self.column(number).is_some())
    }

    /// The columns that are a key of any b-tree or hash index.
    pub fn indexed_columns(&self) -> Vec<i16> {
        // SAFETY: the table is open, and the call returns a list of OIDs of its own.
        let indexes = unsafe { cells(pg_sys::RelationGetIndexList(self.relation)).iter().map(|cell| cell.oid_value) };
        indexes.filter(|&index| finds_whole_values(index)).flat_map(keys_of).collect()
    }

    /// The columns of its primary key.
    pub fn primary_columns(&self) -> Vec<i16> {
        self.primary_key().map(keys_of).unwrap_or_default()
    }

    /// The columns of its foreign keys.
    pub fn referring_columns(&self) -> Vec<i16> {
        // SAFETY: the table is open. The list is the server's, and is read before anything can invalidate it.
        unsafe {
            let keys = cells(pg_sys::RelationGetFKeyList(self.relation)).iter();
            let keys = keys.map(|cell| &*cell.ptr_value.cast::<pg_sys::ForeignKeyCacheInfo>());
            keys.flat_map(|key| key.conkey.into_iter().take(key.nkeys as usize)).collect()
        }
    }

    /// How many common values, and as many parts of a histogram, ANALYZE may keep of a column.
    pub fn statistics_target(&self, number: i16) -> usize {
        let (cache, mut is_null) = (pg_sys::SysCacheIdentifier::ATTNUM as _, true);
        // SAFETY: the row is pinned until it is released. The field is an integer whose values fit in 16 bits.
        unsafe {
            let (row, mut own) = (pg_sys::SearchSysCache2(cache, self.class.oid.into(), number.into()), -1);
            if !row.is_null() {
                let field = pg_sys::Anum_pg_attribute_attstattarget as _;
                own = pg_sys::SysCacheGetAttr(cache, row, field, &mut is_null).value() as i16;
                pg_sys::ReleaseSysCache(row);
            }
            if is_null || own < 0 { pg_sys::default_statistics_target as usize } else { own as usize }
        }
    }
}
