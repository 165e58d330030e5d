//! Reads built summaries for the planner.
//!
//! It waits for no lock on the extension's tables, and holds none afterwards. It sees all that is committed, through a
//! snapshot that is not an MVCC one and so takes no part in serializable conflicts.

use super::Catalog;
use crate::pg;
use crate::pg::errors::*;
use crate::pg::fault::{self, Stage};
use crate::pg::table::Table;
use crate::text::encoding;
use pgrx::pg_sys::{self, Datum, Oid};

/// One row of a catalog table.
struct Row {
    values: Vec<Datum>,
    nulls: Vec<bool>,
    /// Differs for each version of each row.
    version: u64,
}

impl Row {
    fn get(&self, column: usize) -> Option<Datum> {
        (!self.nulls[column]).then(|| self.values[column])
    }

    fn text(&self, column: usize) -> String {
        // SAFETY: `scan` has checked the column's type.
        self.get(column).map(|datum| encoding::decode(unsafe { pg::bytes(datum) }).into_owned()).unwrap_or_default()
    }
}

/// Calls `each` with the rows whose column number `key` equals `value` by the function `equals`.
/// The table's first columns must have the given `types`.
fn scan(table: &Table, index: Oid, types: &[Oid], (key, equals, value): (i16, u32, Datum), mut each: impl FnMut(&Row)) {
    if !types
        .iter()
        .zip(1..)
        .all(|(&expected, number)| table.column(number).is_some_and(|column| column.atttypid == expected))
    {
        let message = format!("the table \"{}\" does not have the expected columns", table.class.name);
        fail(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, &message, "Run ALTER EXTENSION pg_like_stats UPDATE.");
    }
    let mut row =
        Row { values: vec![Datum::null(); table.column_count()], nulls: vec![true; table.column_count()], version: 0 };
    // SAFETY: an ordinary catalog scan; a row's datums are used only while it is the current one.
    unsafe {
        let mut condition = pg_sys::ScanKeyData::default();
        pg_sys::ScanKeyInit(&mut condition, key, pg_sys::BTEqualStrategyNumber as _, equals.into(), value);
        let scan = pg_sys::systable_beginscan(
            table.relation,
            index,
            index != Oid::INVALID,
            &raw mut pg_sys::SnapshotSelfData,
            1,
            &mut condition,
        );
        while let Some(tuple) = pg_sys::systable_getnext(scan).as_mut() {
            pg_sys::heap_deform_tuple(tuple, table.descriptor(), row.values.as_mut_ptr(), row.nulls.as_mut_ptr());
            let place = pgrx::itemptr::item_pointer_to_u64(tuple.t_self);
            row.version = u64::from((*tuple.t_data).t_choice.t_heap.t_xmin.into_inner()) << 32
                | (place ^ place >> 22) & 0xffff_ffff;
            fault::point(Stage::Catalog);
            each(&row);
        }
        pg_sys::systable_endscan(scan);
    }
}

/// The version and the OID of the extension in this database.
pub fn extension() -> Option<(String, Oid)> {
    let table = Table::when_free(pg_sys::ExtensionRelationId)?;
    let types = [pg_sys::OIDOID, pg_sys::NAMEOID, pg_sys::OIDOID, pg_sys::OIDOID, pg_sys::BOOLOID, pg_sys::TEXTOID];
    let mut found = None;
    scan(&table, Oid::INVALID, &types, (2, pg_sys::F_NAMEEQ, c"pg_like_stats".as_ptr().into()), |row| {
        found = row.get(0).map(|oid| (row.text(5), Oid::from(oid.value() as u32)));
    });
    found
}

/// A `bytea` that has not been fetched.
#[derive(Clone, Copy)]
pub struct Unfetched(Option<Datum>);

impl Unfetched {
    pub fn len(self) -> usize {
        // SAFETY: it is a varlena of the current row.
        self.0.map_or(0, |datum| unsafe { pg_sys::toast_raw_datum_size(datum) } - pg_sys::VARHDRSZ)
    }

    pub fn with<T>(self, read: impl FnOnce(&[u8]) -> T) -> T {
        let Some(datum) = self.0 else { return read(&[]) };
        // SAFETY: it is a varlena of the current row; the fetched copy is freed after its last use.
        unsafe {
            let fetched = pg_sys::pg_detoast_datum_packed(datum.cast_mut_ptr());
            fault::point(Stage::Fetch);
            let result = read(pgrx::varlena_to_byte_slice(fetched));
            if fetched != datum.cast_mut_ptr() {
                pg_sys::pfree(fetched.cast());
            }
            result
        }
    }
}

/// A row of `summary`, with its binding.
pub struct Stored {
    pub binding: i64,
    pub root: Oid,
    pub label: String,
    pub version: u64,
    pub built_at: i64,
    pub state: Unfetched,
    pub main: Unfetched,
    pub delta: Unfetched,
}

impl Stored {
    pub fn len(&self) -> usize {
        self.main.len() + self.delta.len() + self.state.len()
    }
}

/// Opens a table and its primary key, unless that means waiting.
fn open(oid: Oid) -> Option<(Table, Option<Table>)> {
    let table = Table::briefly(oid)?;
    // SAFETY: the table is open; listing its indexes also finds its primary key.
    let key = unsafe {
        pg_sys::list_free(pg_sys::RelationGetIndexList(table.relation));
        (*table.relation).rd_pkindex
    };
    let key = if key == Oid::INVALID { None } else { Some(Table::briefly(key)?) };
    Some((table, key))
}

impl Catalog {
    /// Calls `each` with every summary of `leaf`. Returns `None` if the tables are locked.
    pub fn summaries(&self, leaf: &Table, mut each: impl FnMut(&Stored)) -> Option<()> {
        use pg_sys::{BOOLOID, BYTEAOID, INT8OID, OIDOID, TEXTOID, TIMESTAMPTZOID};
        let index = |key: &Option<Table>| key.as_ref().map_or(Oid::INVALID, |key| key.class.oid);
        let (summaries, summary_key) = open(self.summary)?;
        let (bindings, binding_key) = open(self.binding)?;
        let oid = |datum: Option<Datum>| datum.map_or(Oid::INVALID, |datum| Oid::from(datum.value() as u32));
        let types = [OIDOID, INT8OID, OIDOID, TIMESTAMPTZOID, BYTEAOID, BYTEAOID, BYTEAOID];
        scan(&summaries, index(&summary_key), &types, (1, pg_sys::F_OIDEQ, leaf.class.oid.into()), |row| {
            let Some(id) = row.get(1).filter(|_| oid(row.get(2)) == leaf.class.row_type) else { return };
            scan(
                &bindings,
                index(&binding_key),
                &[INT8OID, OIDOID, TEXTOID, BOOLOID],
                (1, pg_sys::F_INT8EQ, id),
                |binding| {
                    let [state, main, delta] = [4, 5, 6].map(|column| Unfetched(row.get(column)));
                    let built_at = row.get(3).map_or(0, |datum| datum.value() as i64);
                    each(&Stored {
                        binding: id.value() as i64,
                        root: oid(binding.get(1)),
                        label: binding.text(2),
                        version: row.version,
                        built_at,
                        state,
                        main,
                        delta,
                    });
                },
            );
        });
        Some(())
    }
}
