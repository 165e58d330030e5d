//! The columns of the row that a scan is at.

use super::bytes_of;
use crate::expression::Expression;
use crate::id::Id;
use crate::table::Table;
use crate::{encoding, heap::with_cell, types};
use estimators::profile::Cell;
use pgrx::pg_sys;
use std::cell::RefCell;

pub struct Cells<'a> {
    table: &'a Table,
    executor: *mut pg_sys::EState,
    /// It has the row, and is the current memory context while there is one.
    context: *mut pg_sys::ExprContext,
    /// The further expressions that have been asked for, by the id of their trees.
    prepared: RefCell<Vec<(Id, *mut pg_sys::ExprState)>>,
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

    /// Calls `each` with the bare bytes of these columns, as [`crate::order`] takes them.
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
                match self.table.column(number) {
                    Some(column) if !*(*slot).tts_isnull.add(place) => {
                        with_cell(column, *(*slot).tts_values.add(place), true, &mut each)
                    }
                    _ => each(Cell::Null),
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
