//! Reads every row of one table under one snapshot, with the value of an expression.

mod cells;

pub use cells::Cells;

use super::errors::*;
use super::expression::Expression;
use super::heap::HeapRow;
use super::held::Held;
use super::snapshot::Snapshot;
use super::table::{Table, column_name};
use super::{encoding, spi, types};
use estimators::MAX_VALUE_BYTES;
use pgrx::pg_sys::{self, Datum, Oid};
use std::ffi::CStr;
use std::ptr::null_mut;

/// Rows fetched at a time from a foreign table.
const FETCH_ROWS: i64 = 1000;

/// With those of [`super::as_user`], these make a value that is not text read the same in every connection.
const OUTPUT_SETTINGS: [(&CStr, &CStr); 3] = [(c"TimeZone", c"UTC"), (c"bytea_output", c"hex"), (c"lc_monetary", c"C")];

pub struct Row<'a> {
    /// A value that is not text is given as its type writes it. For [`Expression::empty_row`] there is none.
    pub value: Option<&'a str>,
    /// `None` unless the table is a heap.
    pub stored: Option<HeapRow<'a>>,
    /// Its columns. For a foreign table, those that the expression does not read are NULL.
    pub cells: &'a Cells<'a>,
}

pub fn value_too_long(bytes: usize) -> ! {
    let message = format!("a value of {bytes} bytes is longer than the limit of {}MB", MAX_VALUE_BYTES >> 20);
    let detail = "A build holds each value in memory several times over.";
    fail(
        ERRCODE_PROGRAM_LIMIT_EXCEEDED,
        &message,
        detail,
        "Summarize an expression that shortens it, if your queries search one.",
    )
}

/// The bytes of a value: its own if it is text, and otherwise those that the function `output` writes.
///
/// # Safety
/// `datum` is of such a type. The result must not outlive it or the current memory context.
unsafe fn bytes_of<'a>(datum: Datum, output: Option<Oid>) -> &'a [u8] {
    // SAFETY: as the caller promises.
    unsafe {
        if let Some(output) = output {
            return CStr::from_ptr(pg_sys::OidOutputFunctionCall(output, datum)).to_bytes();
        }
        let size = pg_sys::toast_raw_datum_size(datum) - pg_sys::VARHDRSZ;
        if size > MAX_VALUE_BYTES { value_too_long(size) } else { super::bytes(datum) }
    }
}

/// Calls `each` with every row. The expression's functions run as the current user.
pub fn scan(table: &Table, expression: &Expression, snapshot: &Snapshot, each: impl FnMut(Row)) {
    let settings = if types::is_text(expression.node().result_type()) { &[][..] } else { &OUTPUT_SETTINGS };
    super::with_settings(settings, || evaluate(table, expression, RowSource::Table(snapshot), each));
}

/// The same for some rows that were copied from the table while it has been open.
pub fn scan_copies(table: &Table, expression: &Expression, rows: &[HeapRow], each: impl FnMut(Row)) {
    evaluate(table, expression, RowSource::Copies(rows), each);
}

enum RowSource<'a> {
    Table(&'a Snapshot),
    Copies(&'a [HeapRow<'a>]),
}

fn evaluate(table: &Table, expression: &Expression, source: RowSource, mut each: impl FnMut(Row)) {
    let (is_heap, node, _held) = (table.is_heap(), expression.node(), Held::new());
    let has_value = !expression.is_empty_row();
    let mut columns: Vec<_> = node.descendants().into_iter().filter_map(|node| Some(node.column()?.1)).collect();
    columns.sort_unstable();
    columns.dedup();
    assert!(node.has_columns_of(|number| Some(table.column(number)?.atttypid)), "the expression is of this table");
    let output = (!types::is_text(node.result_type())).then(|| {
        let mut function = Oid::INVALID;
        // SAFETY: a catalog lookup.
        unsafe { pg_sys::getTypeOutputInfo(node.result_type(), &mut function, &mut false) };
        function
    });
    // SAFETY: the executor's usual sequence. Each value is in the per-tuple context, which is reset
    // only after `each` has returned; a heap's slots hold heap tuples.
    unsafe {
        let executor = pg_sys::CreateExecutorState();
        let expression = pg_sys::ExecPrepareExpr(node.pointer(), executor);
        let context = pg_sys::MakePerTupleExprContext(executor);
        let per_tuple = (*context).ecxt_per_tuple_memory;
        let cells = Cells::new(table, executor, context);
        let mut evaluate = |slot: *mut pg_sys::TupleTableSlot| {
            (*context).ecxt_scantuple = slot;
            let outer = pg_sys::MemoryContextSwitchTo(per_tuple);
            let mut is_null = true;
            let datum = if has_value { pg_sys::ExecEvalExpr(expression, context, &mut is_null) } else { Datum::null() };
            let bytes = (!is_null).then(|| bytes_of(datum, output));
            let stored = is_heap.then(|| HeapRow::new(table, *(*slot.cast::<pg_sys::HeapTupleTableSlot>()).tuple));
            each(Row { value: bytes.map(encoding::decode).as_deref(), stored, cells: &cells });
            pg_sys::MemoryContextSwitchTo(outer);
            if !(*per_tuple).isReset {
                pg_sys::MemoryContextReset(per_tuple);
            }
        };
        match source {
            RowSource::Table(_) if table.class.is_foreign() => foreign_rows(table, &columns, &mut evaluate),
            RowSource::Table(snapshot) => local_rows(table, snapshot.data, &mut evaluate),
            RowSource::Copies(rows) => copied_rows(table, rows, &mut evaluate),
        }
        pg_sys::FreeExecutorState(executor);
    }
}

fn copied_rows(table: &Table, rows: &[HeapRow], each: &mut impl FnMut(*mut pg_sys::TupleTableSlot)) {
    // SAFETY: each tuple is one of this table, and is in the slot only while it lives.
    unsafe {
        let slot = pg_sys::MakeSingleTupleTableSlot(table.descriptor(), &raw const pg_sys::TTSOpsHeapTuple);
        for row in rows {
            pgrx::check_for_interrupts!();
            let mut tuple = row.tuple;
            assert_eq!(tuple.t_tableOid, table.class.oid, "the row is of this table");
            each(pg_sys::ExecStoreHeapTuple(&mut tuple, slot, false));
            pg_sys::ExecClearTuple(slot);
        }
        pg_sys::ExecDropSingleTupleTableSlot(slot);
    }
}

/// Like ANALYZE, this reads past row security.
fn local_rows(table: &Table, snapshot: pg_sys::Snapshot, each: &mut impl FnMut(*mut pg_sys::TupleTableSlot)) {
    assert!(table.has_storage(), "only a table with rows of its own can be scanned");
    // SAFETY: an ordinary scan of an open table. It starts at block 0, so that builds are repeatable.
    unsafe {
        let slot = pg_sys::table_slot_create(table.relation, null_mut());
        let scan = pg_sys::table_beginscan_strat(table.relation, snapshot, 0, null_mut(), true, false);
        while pg_sys::table_scan_getnextslot(scan, pg_sys::ScanDirection::ForwardScanDirection, slot) {
            each(slot);
        }
        pg_sys::table_endscan(scan);
        pg_sys::ExecDropSingleTupleTableSlot(slot);
    }
}

/// Only the executor can read a foreign table. `columns` are put in a row of the table's shape.
fn foreign_rows(table: &Table, columns: &[i16], each: &mut impl FnMut(*mut pg_sys::TupleTableSlot)) {
    let names: Vec<_> = columns
        .iter()
        .filter_map(|&number| column_name(table.class.oid, number))
        .map(|name| spi::quote_identifier(&name))
        .collect();
    let [schema, name] = [&table.class.schema(), &table.class.name].map(|name| spi::quote_identifier(name));
    let sql = encoding::c_string(&format!("SELECT {} FROM ONLY {schema}.{name}", names.join(", ")));
    // SAFETY: an ordinary SPI cursor. The slot has a place for each column, and points into a batch
    // only until that is freed.
    unsafe {
        let slot = pg_sys::MakeSingleTupleTableSlot(table.descriptor(), &raw const pg_sys::TTSOpsVirtual);
        pg_sys::SPI_connect();
        let cursor = pg_sys::SPI_cursor_open_with_args(
            std::ptr::null(),
            sql.as_ptr(),
            0,
            null_mut(),
            null_mut(),
            std::ptr::null(),
            true,
            0,
        );
        loop {
            pg_sys::SPI_cursor_fetch(cursor, true, FETCH_ROWS as _);
            let (batch, rows) = (pg_sys::SPI_tuptable, pg_sys::SPI_processed as usize);
            for row in 0..rows {
                pg_sys::ExecStoreAllNullTuple(slot);
                for (&number, position) in columns.iter().zip(1..) {
                    let index = number as usize - 1;
                    *(*slot).tts_values.add(index) = pg_sys::SPI_getbinval(
                        *(*batch).vals.add(row),
                        (*batch).tupdesc,
                        position,
                        (*slot).tts_isnull.add(index),
                    );
                }
                each(slot);
            }
            pg_sys::SPI_freetuptable(batch);
            if rows == 0 {
                break;
            }
        }
        pg_sys::SPI_cursor_close(cursor);
        pg_sys::SPI_finish();
        pg_sys::ExecDropSingleTupleTableSlot(slot);
    }
}
