//! The setting `like_stats.skip_queries`.

use crate::{guard::entry, invalidation};
use pgrx::{GucContext, GucFlags, GucRegistry, GucSetting, pg_sys};
use std::ffi::{CStr, CString, c_char, c_void};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use xxhash_rust::xxh3::xxh3_64;

static LIST: GucSetting<Option<CString>> = GucSetting::<Option<CString>>::new(Some(c""));
/// The hash of the list, or 0 while it is empty.
static LIST_HASH: AtomicU64 = AtomicU64::new(0);

/// Each is `None` if it is no query id. The braces of an array, as from `array_agg`, are passed over.
fn ids(list: &CStr) -> impl Iterator<Item = Option<i64>> {
    let words = list.to_bytes().split(|byte| byte.is_ascii_whitespace() || b",{}".contains(byte));
    words.filter(|word| !word.is_empty()).map(|word| str::from_utf8(word).ok()?.parse().ok())
}

unsafe extern "C-unwind" fn check(list: *mut *mut c_char, _: *mut *mut c_void, _: pg_sys::GucSource::Type) -> bool {
    // SAFETY: the server passes a C string, for the default is one. It only reads the hint.
    unsafe {
        entry(|| {
            let is_valid = ids(CStr::from_ptr(*list)).all(|id| id.is_some());
            if !is_valid {
                let hint = c"Give values of pg_stat_statements.queryid, with commas between them.";
                pg_sys::GUC_check_errhint_string = hint.as_ptr().cast_mut();
            }
            is_valid
        })
    }
}

unsafe extern "C-unwind" fn assign(list: *const c_char, _: *mut c_void) {
    // SAFETY: it has passed the check.
    let list = unsafe { CStr::from_ptr(list) };
    let hash = if list.is_empty() { 0 } else { xxh3_64(list.to_bytes()) | 1 };
    if LIST_HASH.swap(hash, Relaxed) != hash {
        invalidation::forget_cached_plans();
    }
}

pub(super) fn define(name: &'static CStr) {
    let description = c"The ids of the queries that are left to stock PostgreSQL.";
    let (context, flags) = (GucContext::Userset, GucFlags::from_bits_retain(pg_sys::GUC_LIST_INPUT as _));
    // SAFETY: the hooks raise no error.
    unsafe {
        GucRegistry::define_string_guc_with_hooks(
            name,
            description,
            c"",
            &LIST,
            context,
            flags,
            Some(check),
            Some(assign),
            None,
        )
    }
}

/// Whether it has this query, or the client's statement in whose course that is run.
pub(super) fn includes(query_id: impl FnOnce() -> i64) -> bool {
    if LIST_HASH.load(Relaxed) == 0 {
        return false;
    }
    let wanted = [query_id(), outermost_query_id()];
    LIST.get().is_some_and(|list| ids(&list).flatten().any(|id| id != 0 && wanted.contains(&id)))
}

#[allow(clippy::unnecessary_cast, reason = "it is unsigned before PostgreSQL 18")]
fn outermost_query_id() -> i64 {
    // SAFETY: it reads this process's entry in `pg_stat_activity`.
    unsafe { pg_sys::pgstat_get_my_query_id() as i64 }
}
