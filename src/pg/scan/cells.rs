//! The columns of the row that a scan is at.

use super::bytes_of;
use crate::pg::expression::Expression;
use crate::pg::id::Id;
use crate::pg::table::Table;
use crate::pg::{self, encoding, types};
use estimators::profile::{Cell, MAX_CELL_BYTES};
use pgrx::pg_sys::{self, Datum};
use std::cell::RefCell;

pub struct Cells<'a> {
    table: &'a Table,
    executor: *mut pg_sys::EState,
    /// It has the row, and is the current memory context while there is one.
    context: *mut pg_sys::ExprContext,
    /// The further expressions that have been asked for, by the id of their trees.
    prepared: RefCell<Vec<(Id, *mut pg_sys::ExprState)>>,
}

/// # Safety
/// `datum` is a varlena. The result must not outlive it or the current memory context.
unsafe fn cell_of_varlena<'a>(datum: Datum) -> Cell<'a> {
    // SAFETY: as the caller promises. Only a value that is compressed or out of line takes a call of the server.
    unsafe {
        let pointer = datum.cast_mut_ptr();
        match pgrx::varlena::varatt_is_1b_e(pointer) || pgrx::varlena::varatt_is_4b_c(pointer) {
            false => Cell::Value(pgrx::varlena_to_byte_slice(pointer)),
            true if pg_sys::toast_raw_datum_size(datum) > MAX_CELL_BYTES + pg_sys::VARHDRSZ => Cell::TooLong,
            true => Cell::Value(pg::bytes(datum)),
        }
    }
}

impl<'a> Cells<'a> {
    /// # Safety
    /// The executor and its context outlast the result, which is used only while the context has a row of the table.
    pub(super) unsafe fn new(
        table: &'a Table,
        executor: *mut pg_sys::EState,
        context: *mut pg_sys::ExprContext,
    ) -> Self {
        Self { table, executor, context, prepared: RefCell::default() }
    }

    /// Calls `each` with the bare bytes of these columns, as [`crate::pg::order`] takes them.
    pub fn each(&self, numbers: &[i16], mut each: impl FnMut(Cell)) {
        let last = numbers.iter().copied().filter(|&number| self.table.column(number).is_some()).max().unwrap_or(0);
        // SAFETY: see `new`. The slot has each column that the table has, up to the last that it was told to fetch.
        unsafe {
            let slot = (*self.context).ecxt_scantuple;
            if (*slot).tts_nvalid < last {
                pg_sys::slot_getsomeattrs_int(slot, last.into());
            }
            for &number in numbers {
                let place = (number - 1) as usize;
                let Some(column) = self.table.column(number).filter(|_| !*(*slot).tts_isnull.add(place)) else {
                    each(Cell::Null);
                    continue;
                };
                let datum = *(*slot).tts_values.add(place);
                match usize::try_from(column.attlen) {
                    Ok(length) if column.attbyval => each(Cell::Value(&datum.value().to_le_bytes()[..length])),
                    Ok(length) => each(Cell::Value(std::slice::from_raw_parts(datum.cast_mut_ptr(), length))),
                    Err(_) if column.attlen == -1 => each(cell_of_varlena(datum)),
                    Err(_) => each(Cell::TooLong),
                }
            }
        }
    }

    /// Calls `read` with the value of a further expression of text over this table, which must outlast the scan.
    pub fn with_text<T>(&self, expression: &Expression, read: impl FnOnce(Option<&str>) -> T) -> T {
        let node = expression.node();
        let known = self.prepared.borrow().iter().find(|known| known.0 == node.id()).map(|known| known.1);
        let state = known.unwrap_or_else(|| {
            let is_of_table = node.has_columns_of(|number| Some(self.table.column(number)?.atttypid));
            assert!(is_of_table && types::is_text(node.result_type()), "it is a text of this table");
            // SAFETY: see `new`. The state is made from a copy of the tree, in the executor's memory.
            let state = unsafe { pg_sys::ExecPrepareExpr(node.pointer(), self.executor) };
            self.prepared.borrow_mut().push((node.id(), state));
            state
        });
        let mut is_null = false;
        // SAFETY: see `new`. The value is a text, and lasts until the scan goes on.
        let bytes = unsafe {
            let datum = pg_sys::ExecEvalExpr(state, self.context, &mut is_null);
            (!is_null).then(|| bytes_of(datum, None))
        };
        read(bytes.map(encoding::decode).as_deref())
    }
}
