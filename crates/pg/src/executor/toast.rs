//! Keeps the last few values that were expanded, so that each pattern which tests one need not expand it again.
//!
//! A value is known by its stored bytes: those that were compressed, or its pointer into the TOAST table.

use pgrx::pg_sys::{self, MemoryContext, varlena};
use pgrx::{varatt_is_1b_e, varatt_is_4b_c, varsize_any, vartag_external};
use std::slice::from_raw_parts;

/// A search tests a row's columns in turn, for one word after another.
const KEPT_VALUES: usize = 8;
/// A value that is longer than this is kept only until the next is expanded.
const LONG_VALUE_BYTES: usize = 1 << 20;

// They are called from a frame that an error may jump over.
unsafe extern "C-unwind" {
    fn detoast_attr(value: *mut varlena) -> *mut varlena;
    fn MemoryContextReset(context: MemoryContext);
    fn MemoryContextAlloc(context: MemoryContext, bytes: usize) -> *mut u8;
    fn AllocSetContextCreateInternal(
        parent: MemoryContext,
        name: *const std::ffi::c_char,
        least: usize,
        first: usize,
        most: usize,
    ) -> MemoryContext;
}

#[derive(Clone, Copy)]
struct Kept {
    /// It holds the other two, and is null until it is needed.
    memory: MemoryContext,
    stored: &'static [u8],
    expanded: *mut varlena,
}

pub struct Expansions {
    parent: MemoryContext,
    kept: [Kept; KEPT_VALUES],
    newest: usize,
}

/// Whether a value must be fetched or decompressed before it can be read.
///
/// # Safety
/// `value` is a varlena.
#[inline(always)]
pub unsafe fn is_toasted(value: *const varlena) -> bool {
    // SAFETY: as the caller promises.
    unsafe { varatt_is_1b_e(value) || varatt_is_4b_c(value) }
}

impl Expansions {
    pub fn new(parent: MemoryContext) -> Self {
        let unused = Kept { memory: std::ptr::null_mut(), stored: &[], expanded: std::ptr::null_mut() };
        Self { parent, kept: [unused; KEPT_VALUES], newest: 0 }
    }

    /// The result lasts until the next call.
    ///
    /// # Safety
    /// `value` is toasted, and the parent context is alive. An error jumps over the caller.
    pub unsafe fn expand(&mut self, value: *mut varlena) -> *mut varlena {
        // SAFETY: as the caller promises. What is kept lies in its own context, and is forgotten as that is reset.
        unsafe {
            // Such a pointer is an address, which says nothing of the value.
            if varatt_is_1b_e(value) && u32::from(vartag_external(value)) != pg_sys::vartag_external::VARTAG_ONDISK {
                return detoast_attr(value);
            }
            let stored = from_raw_parts(value.cast::<u8>(), varsize_any(value));
            if let Some(known) = self.kept.iter().find(|kept| kept.stored == stored) {
                return known.expanded;
            }
            let newest = self.kept[self.newest];
            if newest.stored.is_empty() || varsize_any(newest.expanded) <= LONG_VALUE_BYTES {
                self.newest = (self.newest + 1) % KEPT_VALUES;
            }
            let kept = &mut self.kept[self.newest];
            if kept.memory.is_null() {
                let (first, most) = (pg_sys::ALLOCSET_DEFAULT_INITSIZE as _, pg_sys::ALLOCSET_DEFAULT_MAXSIZE as _);
                kept.memory =
                    AllocSetContextCreateInternal(self.parent, c"pg_like_stats value".as_ptr(), 0, first, most);
            }
            kept.stored = &[];
            MemoryContextReset(kept.memory);
            let outer = pg_sys::MemoryContextSwitchTo(kept.memory);
            kept.expanded = detoast_attr(value);
            pg_sys::MemoryContextSwitchTo(outer);
            let copy = MemoryContextAlloc(kept.memory, stored.len());
            copy.copy_from_nonoverlapping(stored.as_ptr(), stored.len());
            kept.stored = from_raw_parts(copy, stored.len());
            kept.expanded
        }
    }
}
