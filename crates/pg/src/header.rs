//! What a row's header says of the transactions that have written it.

use pgrx::pg_sys;

#[derive(Clone, Copy)]
pub struct RowHeader {
    pub inserter: u32,
    /// The inserting command's number within its transaction. `None` after a delete or an update, even one
    /// that was rolled back, for those overwrite it.
    pub command: Option<u32>,
}

impl RowHeader {
    /// # Safety
    /// `tuple` is a row of a table.
    pub(super) unsafe fn of(tuple: *const pg_sys::HeapTupleData) -> Self {
        // SAFETY: such a row has a header, with this member of the union.
        unsafe {
            let header = &*(*tuple).t_data;
            let fields = &header.t_choice.t_heap;
            let is_only_locked = u32::from(header.t_infomask) & pg_sys::HEAP_XMAX_LOCK_ONLY != 0;
            let command = (fields.t_xmax.into_inner() == 0 || is_only_locked).then_some(fields.t_field3.t_cid);
            Self { inserter: fields.t_xmin.into_inner(), command }
        }
    }
}
