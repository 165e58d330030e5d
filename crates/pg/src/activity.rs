//! The server's counts of the rows that have been written to a table.

use super::compat;
use pgrx::IntoDatum;
use pgrx::pg_sys::{self, Oid};
use serde::{Deserialize, Serialize};

/// Only the difference between two means anything, and only as a hint. Another connection reports its rows some seconds
/// late, the counts can be reset, and they include rows that were rolled back.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Writes {
    /// An update counts in both.
    pub inserted: i64,
    pub deleted: i64,
    /// Otherwise they are only this connection's, as on a standby or before PostgreSQL 15.
    pub are_of_all: bool,
}

impl Writes {
    pub fn inserted_by_all(self) -> Option<i64> {
        self.are_of_all.then_some(self.inserted)
    }

    pub fn to(table: Oid) -> Self {
        let functions = [
            pg_sys::pg_stat_get_xact_tuples_inserted,
            pg_sys::pg_stat_get_xact_tuples_updated,
            pg_sys::pg_stat_get_xact_tuples_deleted,
        ];
        // SAFETY: each takes an OID and returns a bigint: the rows that this connection has not reported yet.
        let own = functions
            .map(|count| unsafe { pgrx::direct_function_call::<i64>(count, &[table.into_datum()]) }.unwrap_or(0));
        let reported = compat::reported_writes(table);
        let [inserted, updated, deleted] = [0, 1, 2].map(|kind| own[kind] + reported.map_or(0, |all| all[kind]));
        Self { inserted: inserted + updated, deleted: deleted + updated, are_of_all: reported.is_some() }
    }
}
