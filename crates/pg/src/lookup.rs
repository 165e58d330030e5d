//! Looks rows up in a table without SQL, as the server does in its catalogs.
//!
//! It sees all that is committed, through a snapshot that is not an MVCC one and so takes no part in
//! serializable conflicts.

use super::encoding::decode;
use super::fault::{self, Stage};
use super::header::RowHeader;
use super::table::Table;
use pgrx::pg_sys::{self, Datum, Oid};
use pgrx::{Array, FromDatum};
use std::ffi::CStr;
use std::marker::PhantomData;

/// The value that a column must have.
#[derive(Clone, Copy)]
pub enum ScanKey<'a> {
    Oid(Oid),
    /// For a column of type `regclass`.
    Table(Oid),
    Bigint(i64),
    Boolean(bool),
    Name(&'a CStr),
}

/// A table has no column of the name and type that was asked for.
pub struct NoSuchColumn;

/// The row that a lookup has come to. Its methods give `Ok(None)` for NULL.
pub struct CatalogRow<'a> {
    table: &'a Table,
    tuple: pg_sys::HeapTuple,
}

/// A `bytea` that has not been fetched.
#[derive(Clone, Copy)]
pub struct Unfetched<'a>(Datum, PhantomData<&'a ()>);

impl Unfetched<'_> {
    pub fn size(self) -> usize {
        // SAFETY: it is a varlena of the current row.
        unsafe { pg_sys::toast_raw_datum_size(self.0) - pg_sys::VARHDRSZ }
    }

    pub fn with<T>(self, read: impl FnOnce(&[u8]) -> T) -> T {
        // SAFETY: it is a varlena of the current row; the fetched copy is freed after its last use.
        unsafe {
            let fetched = pg_sys::pg_detoast_datum_packed(self.0.cast_mut_ptr());
            fault::point(Stage::Fetch);
            let result = read(pgrx::varlena_to_byte_slice(fetched));
            if fetched != self.0.cast_mut_ptr() {
                pg_sys::pfree(fetched.cast());
            }
            result
        }
    }
}

fn column_number(table: &Table, name: &CStr, type_id: Oid) -> Result<i16, NoSuchColumn> {
    let is_wanted = |column: &&pg_sys::FormData_pg_attribute| {
        // SAFETY: a name is a C string.
        column.atttypid == type_id && unsafe { CStr::from_ptr(column.attname.data.as_ptr()) } == name
    };
    let mut columns = (1..=table.column_count() as i16).filter_map(|number| table.column(number));
    columns.find(is_wanted).map(|column| column.attnum).ok_or(NoSuchColumn)
}

impl<'a> CatalogRow<'a> {
    fn datum(&self, name: &CStr, type_id: Oid) -> Result<Option<Datum>, NoSuchColumn> {
        let (number, mut is_null) = (column_number(self.table, name, type_id)?, false);
        // SAFETY: the tuple is the table's, which has that column.
        let datum = unsafe { pg_sys::heap_getattr(self.tuple, number.into(), self.table.descriptor(), &mut is_null) };
        Ok((!is_null).then_some(datum))
    }

    pub fn oid(&self, name: &CStr) -> Result<Option<Oid>, NoSuchColumn> {
        Ok(self.datum(name, pg_sys::OIDOID)?.map(|datum| Oid::from(datum.value() as u32)))
    }

    pub fn bigint(&self, name: &CStr) -> Result<Option<i64>, NoSuchColumn> {
        Ok(self.datum(name, pg_sys::INT8OID)?.map(|datum| datum.value() as i64))
    }

    pub fn boolean(&self, name: &CStr) -> Result<Option<bool>, NoSuchColumn> {
        Ok(self.datum(name, pg_sys::BOOLOID)?.map(|datum| datum.value() != 0))
    }

    /// As the server stores it, in microseconds.
    pub fn timestamp(&self, name: &CStr) -> Result<Option<i64>, NoSuchColumn> {
        Ok(self.datum(name, pg_sys::TIMESTAMPTZOID)?.map(|datum| datum.value() as i64))
    }

    pub fn text(&self, name: &CStr) -> Result<Option<String>, NoSuchColumn> {
        // SAFETY: the column's type has been checked.
        Ok(self.datum(name, pg_sys::TEXTOID)?.map(|datum| decode(unsafe { super::bytes(datum) }).into_owned()))
    }

    /// The elements of a `text[]` that are not NULL.
    pub fn texts(&self, name: &CStr) -> Result<Vec<String>, NoSuchColumn> {
        let Some(datum) = self.datum(name, pg_sys::TEXTARRAYOID)? else { return Ok(Vec::new()) };
        // SAFETY: the column's type has been checked, and a text is laid out as a `bytea` is.
        let array = unsafe { Array::<&[u8]>::from_polymorphic_datum(datum, false, pg_sys::TEXTARRAYOID) };
        Ok(array.iter().flat_map(Array::iter).flatten().map(|bytes| decode(bytes).into_owned()).collect())
    }

    pub fn bytea(&self, name: &CStr) -> Result<Option<Unfetched<'a>>, NoSuchColumn> {
        Ok(self.datum(name, pg_sys::BYTEAOID)?.map(|datum| Unfetched(datum, PhantomData)))
    }

    /// Differs for each version of each row: the inserting transaction, and a hash of the row's place.
    pub fn version(&self) -> u64 {
        // SAFETY: it is a row of a table.
        let (header, place) = unsafe { (RowHeader::of(self.tuple), (*self.tuple).t_self) };
        let place = pgrx::itemptr::item_pointer_to_u64(place);
        u64::from(header.inserter) << u32::BITS | u64::from(xxhash_rust::xxh3::xxh3_64(&place.to_le_bytes()) as u32)
    }
}

/// Calls `each` with the rows of `table` whose `column` equals `key`. An `index` must be the table's,
/// and begin with that column.
pub fn lookup(
    table: &Table,
    index: Option<&Table>,
    (column, key): (&CStr, ScanKey),
    mut each: impl FnMut(&CatalogRow) -> Result<(), NoSuchColumn>,
) -> Result<(), NoSuchColumn> {
    let (type_id, equals, value) = match key {
        ScanKey::Oid(oid) => (pg_sys::OIDOID, pg_sys::F_OIDEQ, Datum::from(oid)),
        ScanKey::Bigint(number) => (pg_sys::INT8OID, pg_sys::F_INT8EQ, number.into()),
        ScanKey::Table(oid) => (pg_sys::REGCLASSOID, pg_sys::F_OIDEQ, Datum::from(oid)),
        ScanKey::Boolean(value) => (pg_sys::BOOLOID, pg_sys::F_BOOLEQ, value.into()),
        ScanKey::Name(name) => (pg_sys::NAMEOID, pg_sys::F_NAMEEQ, name.as_ptr().into()),
    };
    let (number, index) = (column_number(table, column, type_id)?, index.map_or(Oid::INVALID, |index| index.class.oid));
    // SAFETY: an ordinary catalog scan; a row is used only while it is the current one.
    unsafe {
        assert!(
            table.is_heap() && (index == Oid::INVALID || pg_sys::IndexGetRelation(index, false) == table.class.oid)
        );
        let mut condition = pg_sys::ScanKeyData::default();
        pg_sys::ScanKeyInit(&mut condition, number, pg_sys::BTEqualStrategyNumber as _, equals.into(), value);
        let snapshot = &raw mut pg_sys::SnapshotSelfData;
        let scan =
            pg_sys::systable_beginscan(table.relation, index, index != Oid::INVALID, snapshot, 1, &mut condition);
        let mut tuples = std::iter::from_fn(|| Some(pg_sys::systable_getnext(scan)).filter(|tuple| !tuple.is_null()));
        let result = tuples.try_for_each(|tuple| {
            fault::point(Stage::Catalog);
            each(&CatalogRow { table, tuple })
        });
        pg_sys::systable_endscan(scan);
        result
    }
}

/// The tables that one is a partition or a child of. `None` if that would mean waiting.
pub fn parents(table: Oid) -> Option<Vec<Oid>> {
    /// Those of `pg_inherits` and of its primary key, which begins with the child.
    const LINKS: [u32; 2] = [2611, 2680];
    let (links, mut found) = (Table::briefly(LINKS[0].into())?, Vec::new());
    let add = |row: &CatalogRow| row.oid(c"inhparent").map(|parent| found.extend(parent));
    lookup(&links, Some(&Table::briefly(LINKS[1].into())?), (c"inhrelid", ScanKey::Oid(table)), add).ok()?;
    Some(found)
}

/// A table, and then its [`parents`] at any depth.
pub fn with_ancestors(table: Oid) -> Option<Vec<Oid>> {
    let (mut found, mut next) = (vec![table], 0);
    while let Some(&child) = found.get(next) {
        let new: Vec<_> = parents(child)?.into_iter().filter(|parent| !found.contains(parent)).collect();
        found.extend(new);
        next += 1;
    }
    Some(found)
}
