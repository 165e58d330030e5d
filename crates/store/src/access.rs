//! Who may do what.
//!
//! Exact estimates let a role read a column through EXPLAIN, one character at a time. The checks
//! that guard PostgreSQL's own statistics are too weak for that: they let leakproof operators past
//! row security, and a view lends its owner's rights. Here only the current user's rights count.

use crate::target::Target;
use pg::errors::*;
use pg::reads::Reads;
use pg::table::{Class, column_name, column_number};
use pg::{foreign, names, rights};
use pgrx::pg_sys::Oid;
use serde::{Deserialize, Serialize};

fn has_rights_of(role: Oid) -> bool {
    rights::has_rights_of(pg::current_user(), role)
}

pub fn is_owner(table: &Class) -> bool {
    has_rights_of(table.owner)
}

/// The hint for a role that lacks a right on a table.
pub fn ask_owner(table: &Class) -> String {
    format!("Run this as the table's owner, the role {}.", names::role(table.owner).unwrap_or_default())
}

pub fn require_owner(table: &Class) {
    if !is_owner(table) {
        let message = format!("must be owner of table \"{}\"", table.name);
        fail(
            ERRCODE_INSUFFICIENT_PRIVILEGE,
            &message,
            "Only a table's owner creates, changes or drops its summaries and its profile.",
            &ask_owner(table),
        );
    }
}

pub fn may_refresh(table: &Class) -> bool {
    has_rights_of(table.owner) || rights::may_maintain(table.oid, pg::current_user())
}

pub fn require_may_refresh(table: &Class) {
    if !may_refresh(table) {
        let message = format!("permission denied to refresh the summaries of table \"{}\"", table.name);
        fail(ERRCODE_INSUFFICIENT_PRIVILEGE, &message, "It takes the right to ANALYZE the table.", &ask_owner(table));
    }
}

/// Whether the current user may see how statistics on these columns are used and refreshed.
pub fn may_watch(table: &Class, columns: &[i16]) -> bool {
    rights::may_monitor(pg::current_user()) || may_refresh(table) || may_read_columns(table.oid, table.oid, columns)
}

/// An error in a build can quote anything that the table's owner may read.
pub fn may_read_errors(table: &Class, columns: &[i16]) -> bool {
    has_rights_of(table.owner) && may_read_columns(table.oid, table.oid, columns)
}

/// Whether the current user may select `columns` of `leaf` by naming `named`, which is the leaf
/// or one of its ancestors.
pub fn may_select(named: Oid, leaf: Oid, columns: &[i16]) -> bool {
    let user = pg::current_user();
    let in_named =
        |&number: &i16| if named == leaf { Some(number) } else { column_number(named, &column_name(leaf, number)?) };
    let is_granted = |number| in_named(number).is_some_and(|number| rights::may_select_column(named, number, user));
    // A partition has no column of its own, which spares looking each one up.
    let is_partition = || Class::of(leaf).is_some_and(|class| class.is_partition);
    let may_select_all = || is_partition() || columns.iter().all(|number| in_named(number).is_some());
    let by_columns = || !columns.is_empty() && columns.iter().all(is_granted);
    (if rights::may_select_table(named, user) { may_select_all() } else { by_columns() })
        && rights::may_use_schema_of(named, user)
}

/// [`may_select`], on every row.
pub fn may_read_columns(named: Oid, leaf: Oid, columns: &[i16]) -> bool {
    may_select(named, leaf, columns)
        && Class::of(named).is_some_and(|table| !table.filters_rows_for(pg::current_user()))
}

/// Whether the target may run queries, whose results depend on who runs them.
fn runs_queries(target: &Target) -> bool {
    let may_query =
        |&oid: &Oid| pg::function(oid).is_none_or(|function| !function.is_compiled && !function.is_immutable);
    target.functions().iter().any(may_query)
}

/// A digest of what `role` may read of `tables`.
fn rights_on(tables: &[u32], role: Oid) -> u64 {
    let mut bytes = vec![u8::from(rights::is_superuser(role))];
    for table in tables.iter().filter_map(|&table| Class::of(table.into())) {
        let whole = rights::may_select_table(table.oid, role);
        bytes
            .extend([whole, table.filters_rows_for(role), rights::may_use_schema(table.namespace, role)].map(u8::from));
        bytes.extend(
            if table.is_foreign() { foreign::route(table.oid, role) } else { table.view_digest() }.to_le_bytes(),
        );
        let granted =
            (1..=table.column_count).filter(|&number| !whole && rights::may_select_column(table.oid, number, role));
        bytes.extend(granted.flat_map(i16::to_le_bytes));
    }
    xxhash_rust::xxh3::xxh3_64(&bytes)
}

/// The queries that an expression ran while its values were read.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Queries {
    role: u32,
    tables: Vec<u32>,
    /// See [`rights_on`].
    rights: u64,
    /// Whether more than those rights decided what the queries saw: a row policy, the rights of a
    /// SECURITY DEFINER function, or those on further tables. Then only superusers are trusted.
    is_unrepeatable: bool,
}

/// Who read a summary's values, as far as another role might have been given others. It is stored.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct ValueReader {
    queries: Option<Queries>,
    /// For a foreign table; see [`foreign::route`].
    route: Option<u64>,
}

impl ValueReader {
    /// `read` is what the target's functions have read.
    pub fn new(role: Oid, leaf: &Class, target: &Target, read: &Reads) -> Self {
        let queries = runs_queries(target).then(|| {
            let is_filtered =
                read.tables.iter().filter_map(|&table| Class::of(table)).any(|table| table.filters_rows_for(role));
            let is_unrepeatable = is_filtered || read.has_other_role || read.has_more;
            let tables: Vec<_> = read.tables.iter().map(|table| table.to_u32()).collect();
            Queries { role: role.to_u32(), rights: rights_on(&tables, role), tables, is_unrepeatable }
        });
        Self { queries, route: leaf.is_foreign().then(|| foreign::route(leaf.oid, role)) }
    }

    /// Whether any role would have been given the same values.
    pub fn is_anyone(&self) -> bool {
        self.queries.is_none() && self.route.is_none()
    }

    /// Whether `role` now has the rights that the values were read with.
    fn is_matched_by(&self, role: Oid, leaf: Oid) -> bool {
        let may_query = |queries: &Queries| {
            let is_member = rights::has_rights_of(role, queries.role.into());
            // A member does not inherit BYPASSRLS, a user mapping, or being a superuser.
            is_member && rights_on(&queries.tables, role) == queries.rights
        };
        self.queries.as_ref().is_none_or(may_query)
            && self.route.is_none_or(|route| route == foreign::route(leaf, role))
    }
}

/// All that a role must be allowed for a summary to tell it nothing that it could not find out.
pub struct Secrets {
    leaf: Oid,
    /// None for a list, which as a whole takes the right to select any.
    columns: Vec<i16>,
    functions: Vec<Oid>,
    /// `None` if it is not known, and then only superusers are trusted.
    reader: Option<ValueReader>,
}

impl Secrets {
    pub fn new(leaf: &Class, target: &Target, reader: Option<ValueReader>) -> Self {
        Self { leaf: leaf.oid, columns: target.value_columns().to_vec(), functions: target.functions(), reader }
    }

    /// Whether any role would have been given the same values.
    pub fn are_anyones(&self) -> bool {
        self.reader.as_ref().is_some_and(ValueReader::is_anyone)
    }

    /// Whether the current user may be told what is kept of one column of a list, having named the table `named`.
    pub fn is_column_open(&self, named: Oid, number: i16) -> bool {
        self.are_anyones() && may_read_columns(named, self.leaf, &[number])
    }

    /// Whether a build by `owner` would read with the same rights as the last one did.
    pub fn were_read_as(&self, owner: Oid) -> bool {
        let is_owner =
            |reader: &ValueReader| reader.queries.as_ref().is_none_or(|queries| queries.role == owner.to_u32());
        self.reader.as_ref().is_some_and(|reader| is_owner(reader) && reader.is_matched_by(owner, self.leaf))
    }

    /// Whether the current user is allowed all of it, having named the table `named`.
    pub fn are_open(&self, named: Oid) -> bool {
        let user = pg::current_user();
        // Nothing locks a function, and asking after one that has just been dropped is an error.
        let may_call = |&oid: &Oid| {
            pg::function(oid).is_some_and(|function| {
                rights::may_execute(oid, user) && rights::may_use_schema(function.namespace, user)
            })
        };
        let could_repeat = |reader: &ValueReader| {
            reader.queries.as_ref().is_none_or(|queries| !queries.is_unrepeatable)
                && reader.is_matched_by(user, self.leaf)
        };
        may_read_columns(named, self.leaf, &self.columns)
            && self.functions.iter().all(may_call)
            && (rights::is_superuser(user) || self.reader.as_ref().is_some_and(could_repeat))
    }
}
