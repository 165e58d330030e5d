//! The privileges of roles. An object that has just been dropped gives `false`, and no error.

use super::compat;
use pgrx::pg_sys::{self, Oid};

pub use compat::{may_execute, may_maintain, may_use_schema};

const OK: pg_sys::AclResult::Type = pg_sys::AclResult::ACLCHECK_OK;

pub fn is_superuser(role: Oid) -> bool {
    // SAFETY: a catalog lookup.
    unsafe { pg_sys::superuser_arg(role) }
}

/// Whether `role` is `other`, a member that inherits from it, or a superuser.
pub fn has_rights_of(role: Oid, other: Oid) -> bool {
    // SAFETY: a catalog lookup.
    unsafe { pg_sys::has_privs_of_role(role, other) }
}

pub fn may_select_table(table: Oid, role: Oid) -> bool {
    // SAFETY: a catalog lookup.
    unsafe { pg_sys::pg_class_aclcheck_ext(table, role, pg_sys::ACL_SELECT as _, &mut false) == OK }
}

/// By a grant on the column itself.
pub fn may_select_column(table: Oid, column: i16, role: Oid) -> bool {
    // SAFETY: a catalog lookup.
    unsafe { pg_sys::pg_attribute_aclcheck_ext(table, column, role, pg_sys::ACL_SELECT as _, &mut false) == OK }
}

pub fn may_use_schema_of(table: Oid, role: Oid) -> bool {
    // SAFETY: a catalog lookup.
    may_use_schema(unsafe { pg_sys::get_rel_namespace(table) }, role)
}

/// Whether `role` may see all of the server's statistics, as a member of `pg_monitor` may.
pub fn may_monitor(role: Oid) -> bool {
    has_rights_of(role, pg_sys::ROLE_PG_READ_ALL_STATS.into())
}
