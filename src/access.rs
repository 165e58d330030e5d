//! Who may do what.
//!
//! Exact estimates let a role read a column through EXPLAIN, one character at a time. The checks
//! that guard PostgreSQL's own statistics are too weak for that: they let leakproof operators past
//! row security, and a view lends its owner's rights. Here only the current user's rights count.

use crate::pg::errors::*;
use crate::pg::table::{Class, column_name, column_number};
use crate::pg::{self, compat};
use crate::target::Target;
use pgrx::pg_sys::{self, Datum, Oid};

const OK: pg_sys::AclResult::Type = pg_sys::AclResult::ACLCHECK_OK;

fn has_rights_of(role: Oid) -> bool {
    // SAFETY: a catalog lookup.
    unsafe { pg_sys::has_privs_of_role(pg::current_user(), role) }
}

pub fn require_owner(table: &Class) {
    if !has_rights_of(table.owner) {
        let message = format!("must be owner of table \"{}\"", table.name);
        fail(ERRCODE_INSUFFICIENT_PRIVILEGE, &message, "Only a table's owner creates, changes or drops its summaries.");
    }
}

pub fn may_refresh(table: &Class) -> bool {
    has_rights_of(table.owner) || compat::may_maintain(table.oid, pg::current_user())
}

/// An error in a build can quote anything that the table's owner may read.
pub fn may_read_errors(table: &Class, columns: &[i16]) -> bool {
    has_rights_of(table.owner) && may_read_columns(table.oid, table.oid, columns)
}

/// Whether the current user has SELECT on `columns` of `leaf` by naming `named`, which is the leaf
/// or one of its ancestors.
pub fn may_select(named: Oid, leaf: Oid, columns: &[i16]) -> bool {
    let (user, select) = (pg::current_user(), pg_sys::ACL_SELECT as _);
    let in_named =
        |&number: &i16| if named == leaf { Some(number) } else { column_number(named, &column_name(leaf, number)?) };
    // SAFETY: catalog lookups, which report a table or column that is gone rather than fail.
    unsafe {
        let whole = pg_sys::pg_class_aclcheck_ext(named, user, select, &mut false) == OK;
        let readable = |number: Option<i16>| {
            number.is_some_and(|number| {
                whole || pg_sys::pg_attribute_aclcheck_ext(named, number, user, select, &mut false) == OK
            })
        };
        (whole || !columns.is_empty()) && columns.iter().map(in_named).all(readable)
    }
}

/// [`may_select`], on every row.
pub fn may_read_columns(named: Oid, leaf: Oid, columns: &[i16]) -> bool {
    // SAFETY: a catalog lookup.
    let security = unsafe { pg_sys::check_enable_rls(named, Oid::INVALID, true) };
    may_select(named, leaf, columns) && security != pg_sys::CheckEnableRlsResult::RLS_ENABLED as i32
}

/// The user mapping through which `role` reaches a foreign table.
fn mapping(table: Oid, role: Oid) -> Oid {
    // SAFETY: catalog lookups; the first column of a user mapping is its OID.
    unsafe {
        let server = pg_sys::GetForeignServerIdByRelId(table);
        let find = |role: Oid| {
            pg_sys::GetSysCacheOid(
                pg_sys::SysCacheIdentifier::USERMAPPINGUSERSERVER as _,
                1,
                role.into(),
                server.into(),
                Datum::null(),
                Datum::null(),
            )
        };
        Some(find(role)).filter(|&found| found != Oid::INVALID).unwrap_or_else(|| find(Oid::INVALID))
    }
}

/// Whether the current user reaches the rows of `leaf` that `owner` does. Only a foreign table can
/// show roles different rows with no row security here.
pub fn sees_rows_as(leaf: &Class, owner: Oid) -> bool {
    // SAFETY: a catalog lookup.
    !leaf.is_foreign()
        || unsafe { pg_sys::superuser() }
        || mapping(leaf.oid, pg::current_user()) == mapping(leaf.oid, owner)
}

/// All that a role must be allowed for a summary to tell it nothing that it could not find out.
pub struct Secrets {
    leaf: Class,
    /// Who read the rows.
    owner: Oid,
    columns: Vec<i16>,
    functions: Vec<Oid>,
    /// Whether the expression can run queries, which then ran with the owner's rights.
    runs_queries: bool,
}

impl Secrets {
    pub fn new(leaf: &Class, owner: Oid, target: &Target) -> Self {
        let functions = target.functions();
        let runs_queries = functions
            .iter()
            .any(|&oid| pg::function(oid).is_none_or(|function| !function.is_compiled && !function.is_immutable));
        Self { leaf: leaf.clone(), owner, columns: target.columns.clone(), functions, runs_queries }
    }

    /// Whether the current user is allowed all of it, having named the table `named`.
    pub fn are_open(&self, named: Oid) -> bool {
        // Nothing locks a function, and asking after one that has just been dropped is an error.
        let may_execute = |&oid: &Oid| pg::function(oid).is_some() && compat::may_execute(oid, pg::current_user());
        may_read_columns(named, self.leaf.oid, &self.columns)
            && self.functions.iter().all(may_execute)
            && (!self.runs_queries || has_rights_of(self.owner))
            && sees_rows_as(&self.leaf, self.owner)
    }
}
