//! Brings the values that roles and databases have for our settings to the connections that are open.
//!
//! The server reads `pg_db_role_setting` only at a login. Whoever changes it for us also invalidates that catalog, which
//! reaches all databases and standbys at the commit. Each connection then forgets its cached plans, and reads the catalog
//! again before its next planning. So does one that loads the library, since it may have missed that.

use super::NAMES;
use crate::lookup::{CatalogRow, ScanKey, lookup};
use crate::table::Table;
use crate::transaction::{is_parallel, is_parallel_worker};
use crate::{compat, encoding, invalidation};
use pgrx::pg_sys::{self, GucSource, Oid};
use std::ffi::{CStr, CString};
use std::ptr::{null, null_mut};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// `pg_db_role_setting`, and its index.
const CATALOG: Oid = Oid::from_u32(2964);
const INDEX: Oid = Oid::from_u32(2965);

static IS_OUT_OF_DATE: AtomicBool = AtomicBool::new(false);

struct StoredValue {
    source: GucSource::Type,
    /// As in `like_stats.enabled=off`.
    assignment: String,
}

/// Those that hold for this connection. `None` if the catalog is locked.
fn stored_values() -> Option<Vec<StoredValue>> {
    let (catalog, index, mut values) = (Table::briefly(CATALOG)?, Table::briefly(INDEX)?, Vec::new());
    // SAFETY: it reads a variable, which a connection to a database has set.
    let role = unsafe { pg_sys::GetAuthenticatedUserId() };
    for (database, for_all_roles, for_own_role) in [
        (Oid::INVALID, GucSource::PGC_S_GLOBAL, GucSource::PGC_S_USER),
        (crate::database(), GucSource::PGC_S_DATABASE, GucSource::PGC_S_DATABASE_USER),
    ] {
        let add = |row: &CatalogRow| {
            let source = match row.oid(c"setrole")? {
                Some(Oid::INVALID) => for_all_roles,
                Some(other) if other == role => for_own_role,
                _ => return Ok(()),
            };
            values.extend(row.texts(c"setconfig")?.into_iter().map(|assignment| StoredValue { source, assignment }));
            Ok(())
        };
        lookup(&catalog, Some(&index), (c"setdatabase", ScanKey::Oid(database)), add).ok()?;
    }
    Some(values)
}

/// Marks a value that came from the catalog as one from the configuration file, which any other then replaces. Returns
/// whether there was one.
fn demote(name: &CStr) -> bool {
    let lower = |source: &mut GucSource::Type| {
        let is_stored = (GucSource::PGC_S_GLOBAL..=GucSource::PGC_S_DATABASE_USER).contains(source);
        if is_stored {
            *source = GucSource::PGC_S_FILE;
        }
        is_stored
    };
    // SAFETY: a reload changes the same fields. Neither source is the default, so the server's list of the settings that
    // have another stays right.
    unsafe {
        let Some(setting) = compat::find_setting(name).as_mut() else { return false };
        let mut saved = setting.stack;
        while let Some(entry) = saved.as_mut() {
            lower(&mut entry.source);
            saved = entry.prev;
        }
        lower(&mut setting.source);
        lower(&mut setting.reset_source)
    }
}

/// What the configuration files say of a setting. A reload would also bring in all else that has been written there since
/// the last, and in this connection alone.
fn configured_value(name: &CStr) -> Option<CString> {
    let (mut first, mut last, mut value) = (null_mut(), null_mut(), None);
    // SAFETY: a reload reads the files in this way, here at a level that raises no error. The list is freed after its use.
    unsafe {
        for file in [pg_sys::ConfigFileName.cast_const(), c"postgresql.auto.conf".as_ptr()] {
            pg_sys::ParseConfigFile(file, false, null(), 0, 0, pg_sys::DEBUG1 as _, &mut first, &mut last);
        }
        for line in std::iter::successors(first.as_ref(), |line| line.next.as_ref()) {
            if !line.name.is_null() && CStr::from_ptr(line.name).to_bytes().eq_ignore_ascii_case(name.to_bytes()) {
                value = Some(CStr::from_ptr(line.value).to_owned());
            }
        }
        pg_sys::FreeConfigVariables(first);
    }
    value
}

/// `None` for the kinds of setting that no role has a use for.
fn default_value(name: &CStr) -> Option<CString> {
    // SAFETY: the record's type says which structure it begins. The default of our one text is not null.
    unsafe {
        let setting = compat::find_setting(name);
        match setting.as_ref()?.vartype {
            pg_sys::config_type::PGC_BOOL => {
                CString::new((*setting.cast::<pg_sys::config_bool>()).boot_val.to_string()).ok()
            }
            pg_sys::config_type::PGC_INT => {
                CString::new((*setting.cast::<pg_sys::config_int>()).boot_val.to_string()).ok()
            }
            pg_sys::config_type::PGC_STRING => {
                Some(CStr::from_ptr((*setting.cast::<pg_sys::config_string>()).boot_val).to_owned())
            }
            _ => None,
        }
    }
}

/// Gives a setting the value with the narrowest scope. One from `SET` or from the client stays in force.
fn apply(name: &CStr, values: &[StoredValue]) {
    let own = values.iter().filter_map(|stored| {
        let (own_name, value) = stored.assignment.split_once('=')?;
        own_name.as_bytes().eq_ignore_ascii_case(name.to_bytes()).then_some((stored.source, value))
    });
    let had_stored_value = demote(name);
    let new = match own.max() {
        Some((source, value)) => Some((source, encoding::c_string(value))),
        None if had_stored_value => {
            configured_value(name).or_else(|| default_value(name)).map(|value| (GucSource::PGC_S_FILE, value))
        }
        None => None,
    };
    let Some((source, value)) = new else { return };
    let (context, action) = (pg_sys::GucContext::PGC_SUSET, pg_sys::GucAction::GUC_ACTION_SET);
    // SAFETY: the call is that of a login, at a level that raises no error.
    unsafe {
        pg_sys::set_config_option(
            name.as_ptr(),
            value.as_ptr(),
            context,
            source,
            action,
            true,
            pg_sys::DEBUG1 as _,
            false,
        )
    };
}

pub(crate) fn is_out_of_date() -> bool {
    IS_OUT_OF_DATE.load(Relaxed)
}

/// Reads the catalog again, unless that cannot be done just now.
pub(crate) fn catch_up() {
    // A long row is stored out of line, and fetching that takes a snapshot. There is none during a login.
    // SAFETY: they read the process's state.
    let may_read = unsafe { pg_sys::IsUnderPostmaster && pg_sys::ActiveSnapshotSet() };
    if !may_read || crate::database() == Oid::INVALID || is_parallel() || is_parallel_worker() {
        return;
    }
    // An invalidation may come while it is read.
    IS_OUT_OF_DATE.store(false, Relaxed);
    let Some(values) = stored_values() else { return IS_OUT_OF_DATE.store(true, Relaxed) };
    for name in NAMES.with(|names| names.borrow().clone()) {
        apply(name, &values);
    }
}

/// A table has been invalidated; or with `None` all, and the server has forgotten its plans by itself.
pub(crate) fn note_invalidation(table: Option<Oid>) {
    if table == Some(CATALOG) {
        invalidation::forget_cached_plans();
    }
    IS_OUT_OF_DATE.fetch_or(table.is_none_or(|table| table == CATALOG), Relaxed);
}

/// Call it once the settings are defined.
pub(super) fn begin() {
    // SAFETY: it reads the process's state.
    if !unsafe { pg_sys::process_shared_preload_libraries_in_progress } {
        IS_OUT_OF_DATE.store(true, Relaxed);
        catch_up();
    }
}

/// Tells all connections that this transaction has changed the catalog.
pub fn announce() {
    // SAFETY: the catalog exists.
    unsafe { pg_sys::CacheInvalidateRelcacheByRelid(CATALOG) }
}
