//! PostgreSQL behind safe types. Every `unsafe` block, every hook and every difference between releases is here.
//!
//! | for | see |
//! |---|---|
//! | errors, and the borders with C | [`errors`], [`guard`], [`transaction`], [`fault`] |
//! | tables and their rows | [`table`], [`columns`], [`scan`], [`heap`], [`header`], [`lookup`], [`statistics`], [`activity`], [`spi`] |
//! | expressions and text | [`node`], [`expression`], [`functions`], [`harmless`], [`patterns`], [`types`], [`names`], [`order`], [`collation`], [`encoding`] |
//! | planning and running | [`planner`], [`plan`], [`executor`] |
//! | rights | [`rights`], [`foreign`], [`reads`], [`user_code`] |
//! | the process and the server | [`settings`], [`shared_files`], [`board`], [`out_of_memory`], [`allocator`], [`invalidation`], [`worker`], [`turn`], [`locks`], [`progress`], [`system`], [`clock`] |
//!
//! Three rules make the functions here sound for any caller.
//!
//! - Nothing that they return points into the current memory context. It is a copy, or it owns a context,
//!   or it borrows from one call by the planner.
//! - A PostgreSQL error unwinds through Rust as a panic. The transaction's abort then releases locks,
//!   buffers and memory, so a guard's `Drop` does nothing while unwinding. `held` sees to it that the abort
//!   comes, and that no open table or catalog row outlasts it. Neither may be kept in a static.
//! - They run on the backend's main thread. pgrx panics on any other.
#![allow(unsafe_code)]
#![feature(alloc_error_hook)]

pub mod activity;
pub mod allocator;
pub mod board;
pub mod citus;
pub mod clock;
pub mod collation;
mod columns;
pub mod compat;
pub mod encoded;
pub mod encoding;
pub mod errors;
pub mod executor;
pub mod expression;
pub mod fault;
pub mod foreign;
pub mod functions;
pub mod guard;
pub mod harmless;
pub mod header;
pub mod heap;
mod held;
mod id;
pub mod invalidation;
pub mod locks;
pub mod lookup;
pub mod names;
pub mod node;
pub mod order;
pub mod out_of_memory;
pub mod patterns;
mod plan;
pub mod planner;
pub mod progress;
pub mod reads;
pub mod rights;
pub mod scan;
pub mod settings;
pub mod shared_files;
pub mod snapshot;
pub mod spi;
pub mod statistics;
pub mod system;
pub mod table;
mod throttle;
pub mod transaction;
mod turn;
pub mod types;
pub mod user_code;
pub mod users_query;
pub mod worker;

use pgrx::pg_sys::{self, Datum, Oid};
use std::ffi::{CStr, c_char};

/// Declares a value that lasts as long as the backend. It is never dropped, for by then the shared
/// memory that it may refer to is gone.
#[macro_export]
macro_rules! backend_local {
    ($(#[$doc:meta])* static $name:ident: $type:ty;) => {
        thread_local! {
            $(#[$doc])*
            static $name: std::mem::ManuallyDrop<std::cell::RefCell<$type>> = Default::default();
        }
    };
}

/// Settings that decide how text is parsed and written, fixed so that no caller can bend either.
const FIXED_SETTINGS: [(&CStr, &CStr); 6] = [
    (c"search_path", c"pg_catalog, pg_temp"),
    (c"standard_conforming_strings", c"on"),
    (c"quote_all_identifiers", c"off"),
    (c"DateStyle", c"ISO"),
    (c"IntervalStyle", c"postgres"),
    (c"extra_float_digits", c"1"),
];

pub fn current_user() -> Oid {
    // SAFETY: it reads a variable.
    unsafe { pg_sys::GetUserId() }
}

/// Runs `work` as `user`, in a security-restricted operation with fixed settings.
pub fn as_user<T>(user: Oid, work: impl FnOnce() -> T) -> T {
    as_user_with(user, &FIXED_SETTINGS, work)
}

/// [`as_user`] with the current settings and schemas, in which the current user's text means what that user expects.
/// Those can bend what `user` does, so the current user must have that role's rights already.
pub fn as_user_on_own_path<T>(user: Oid, work: impl FnOnce() -> T) -> T {
    assert!(rights::has_rights_of(current_user(), user));
    // SAFETY: it returns a list of OIDs. In it, `$user` has been replaced by the current user's schema.
    let path = unsafe { node::cells(pg_sys::fetch_search_path(false)).iter().map(|cell| cell.oid_value) };
    let path: Vec<_> = path.filter_map(names::schema).collect();
    as_user_with(user, &[(c"search_path", &encoding::c_string(&path.join(", ")))], work)
}

fn as_user_with<T>(user: Oid, settings: &[(&CStr, &CStr)], work: impl FnOnce() -> T) -> T {
    let (mut previous, mut context) = (Oid::INVALID, 0);
    // SAFETY: this is the sequence that ANALYZE uses. If `work` fails, the abort undoes it.
    unsafe {
        pg_sys::GetUserIdAndSecContext(&mut previous, &mut context);
        pg_sys::SetUserIdAndSecContext(
            user,
            context | (pg_sys::SECURITY_RESTRICTED_OPERATION | pg_sys::SECURITY_LOCAL_USERID_CHANGE) as i32,
        );
    }
    let result = with_settings(settings, work);
    // SAFETY: it restores what was saved above.
    unsafe { pg_sys::SetUserIdAndSecContext(previous, context) };
    result
}

/// Runs `work` with these settings, and then undoes them and any that it has changed.
pub fn with_settings<T>(settings: &[(&CStr, &CStr)], work: impl FnOnce() -> T) -> T {
    // SAFETY: if `work` fails, the abort leaves the level.
    let (level, _held) = (unsafe { pg_sys::NewGUCNestLevel() }, held::Held::new());
    settings.iter().for_each(|(name, value)| set(name, value, pg_sys::GucAction::GUC_ACTION_SAVE));
    let result = work();
    // SAFETY: it is the level that was entered above.
    unsafe { pg_sys::AtEOXact_GUC(false, level) };
    result
}

/// Runs `work` in a memory context of its own, which is deleted afterwards.
///
/// After an error the context is left for its parent to take along: the current context may then
/// be one of its children, and the abort has yet to clean up what was allocated there.
pub fn in_scratch_memory<T>(work: impl FnOnce() -> T) -> T {
    let (least, most) = (pg_sys::ALLOCSET_DEFAULT_INITSIZE as usize, pg_sys::ALLOCSET_DEFAULT_MAXSIZE as usize);
    // SAFETY: the name is static, and the context is not the current one when it is deleted. By the
    // first rule above, nothing that `work` keeps points into it.
    unsafe {
        let outer = pg_sys::CurrentMemoryContext;
        let scratch = pg_sys::AllocSetContextCreateInternal(outer, c"pg_like_stats scratch".as_ptr(), 0, least, most);
        pg_sys::CurrentMemoryContext = scratch;
        let result = work();
        pg_sys::CurrentMemoryContext = outer;
        pg_sys::MemoryContextDelete(scratch);
        result
    }
}

pub fn set(name: &CStr, value: &CStr, action: pg_sys::GucAction::Type) {
    let (context, source) = (pg_sys::GucContext::PGC_USERSET, pg_sys::GucSource::PGC_S_SESSION);
    // SAFETY: both are C strings, which the call copies.
    unsafe { pg_sys::set_config_option(name.as_ptr(), value.as_ptr(), context, source, action, true, 0, false) };
}

/// A string that the server returned, if it returned one.
///
/// # Safety
/// `pointer` is null or a C string.
unsafe fn string(pointer: *const c_char) -> Option<String> {
    // SAFETY: as the caller promises.
    (!pointer.is_null()).then(|| encoding::decode(unsafe { CStr::from_ptr(pointer) }.to_bytes()).into_owned())
}

/// The bytes of a `text` or `bytea`, fetched and decompressed into the current memory context.
///
/// # Safety
/// `datum` is a varlena. The result must not outlive it or that context.
unsafe fn bytes<'a>(datum: Datum) -> &'a [u8] {
    // SAFETY: as the caller promises.
    unsafe { pgrx::varlena_to_byte_slice(pg_sys::pg_detoast_datum_packed(datum.cast_mut_ptr())) }
}

/// Reads a row of a system catalog by its OID.
///
/// # Safety
/// `Form` is the fixed part of the rows of the cache `cache`.
unsafe fn catalog_row<Form, T>(
    cache: pg_sys::SysCacheIdentifier::Type,
    oid: Oid,
    read: impl FnOnce(&Form, pg_sys::HeapTuple) -> T,
) -> Option<T> {
    // SAFETY: the tuple is pinned until it is released.
    unsafe {
        let tuple = pg_sys::SearchSysCache1(cache as _, oid.into());
        if tuple.is_null() {
            return None;
        }
        let result = read(&*pg_sys::heap_tuple_get_struct::<Form>(tuple), tuple);
        pg_sys::ReleaseSysCache(tuple);
        Some(result)
    }
}

/// What `pg_proc` says of a function.
pub struct Function {
    /// Written in C, in the server or in a library.
    pub is_compiled: bool,
    pub is_immutable: bool,
    pub is_leakproof: bool,
    pub namespace: Oid,
    pub owner: Oid,
    /// The C symbol of a compiled function.
    pub symbol: String,
}

pub fn function(oid: Oid) -> Option<Function> {
    let cache = pg_sys::SysCacheIdentifier::PROCOID;
    // SAFETY: the form matches the cache, and `prosrc` is a text that is never null.
    unsafe {
        catalog_row(cache, oid, |row: &pg_sys::FormData_pg_proc, tuple| {
            let is_compiled = compat::COMPILED_LANGUAGES.contains(&row.prolang.to_u32());
            let source =
                || bytes(pg_sys::SysCacheGetAttr(cache as _, tuple, pg_sys::Anum_pg_proc_prosrc as _, &mut false));
            let symbol = if is_compiled { String::from_utf8_lossy(source()).into_owned() } else { String::new() };
            Function {
                is_compiled,
                is_immutable: row.provolatile as u8 == pg_sys::PROVOLATILE_IMMUTABLE,
                is_leakproof: row.proleakproof,
                namespace: row.pronamespace,
                owner: row.proowner,
                symbol,
            }
        })
    }
}

/// The function that an operator calls.
pub fn operator_function(operator: Oid) -> Oid {
    // SAFETY: a catalog lookup.
    unsafe { pg_sys::get_opcode(operator) }
}

/// The type of an operator's left operand.
pub fn operand_type(operator: Oid) -> Option<Oid> {
    // SAFETY: the form matches the cache.
    unsafe {
        catalog_row(pg_sys::SysCacheIdentifier::OPEROID, operator, |row: &pg_sys::FormData_pg_operator, _| row.oprleft)
    }
}

/// Whether an index of this operator family can be searched with the operator.
pub fn is_in_family(operator: Oid, family: Oid) -> bool {
    // SAFETY: a catalog lookup.
    unsafe { pg_sys::op_in_opfamily(operator, family) }
}

/// The function that estimates the selectivity of an operator in a restriction.
pub fn operator_estimator(operator: Oid) -> Oid {
    // SAFETY: a catalog lookup.
    unsafe { pg_sys::get_oprrest(operator) }
}

/// The same in a join.
pub fn join_estimator(operator: Oid) -> Oid {
    // SAFETY: a catalog lookup.
    unsafe { pg_sys::get_oprjoin(operator) }
}

/// Whether an object came with the server, and not from a user or an extension.
pub fn is_built_in(object: Oid) -> bool {
    object.to_u32() < pg_sys::FirstNormalObjectId
}

/// The system identifier, which a cluster shares only with its standbys and physical backups.
pub fn cluster() -> u64 {
    // SAFETY: it reads the control file's copy in shared memory.
    unsafe { pg_sys::GetSystemIdentifier() }
}

pub fn database() -> Oid {
    // SAFETY: it is set once, when the backend connects.
    unsafe { pg_sys::MyDatabaseId }
}

/// Raises an error if the server is a standby or the transaction is read-only.
pub fn require_writable(function: &CStr) {
    // SAFETY: they raise an error that names the function, or do nothing.
    unsafe {
        pg_sys::PreventCommandDuringRecovery(function.as_ptr());
        pg_sys::PreventCommandIfReadOnly(function.as_ptr());
    }
}

/// The bytes of a size such as `16MB`. It raises an error for anything else.
pub fn size_in_bytes(text: &[u8]) -> i64 {
    // SAFETY: it takes a text and returns a bigint.
    unsafe { pgrx::direct_function_call(pg_sys::pg_size_bytes, &[pgrx::IntoDatum::into_datum(text)]) }.unwrap_or(0)
}
