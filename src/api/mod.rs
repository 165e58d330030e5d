//! The SQL functions that are written in Rust; `sql/install/` declares them.
//!
//! Text crosses as bytes, for pgrx would take it to be UTF-8 whatever the server's encoding.

mod define;
mod estimate;
mod expression;
pub mod status;

use crate::pg::errors::*;
use crate::pg::table::{self, Class, READ_LOCK, Table};
use pgrx::pg_sys::{self, Oid};

fn required<T>(argument: Option<T>, name: &str) -> T {
    argument.unwrap_or_else(|| {
        fail(ERRCODE_NULL_VALUE_NOT_ALLOWED, &format!("{name} must not be NULL"), "Give it a value.")
    })
}

fn missing_table(relation: Oid) -> ! {
    let message = format!("relation with OID {} does not exist", relation.to_u32());
    fail(ERRCODE_UNDEFINED_TABLE, &message, "It may just have been dropped.")
}

/// Locks and opens a table that can have summaries. `check` runs before the lock is waited for, so
/// that a role which fails it holds nobody up, and again after.
fn open(relation: Oid, check: impl Fn(&Class)) -> Table {
    let class = Class::of(relation).unwrap_or_else(|| missing_table(relation));
    let kinds = [
        pg_sys::RELKIND_RELATION,
        pg_sys::RELKIND_MATVIEW,
        pg_sys::RELKIND_PARTITIONED_TABLE,
        pg_sys::RELKIND_FOREIGN_TABLE,
    ];
    if !kinds.contains(&class.kind) {
        let message = format!("\"{}\" is not a table, a materialized view or a foreign table", class.name);
        fail(ERRCODE_WRONG_OBJECT_TYPE, &message, "For a view, summarize the tables that it reads.");
    }
    if class.is_out_of_reach()
        || relation.to_u32() < pg_sys::FirstNormalObjectId
        || class.schema() == "like_stats_catalog"
    {
        let message = format!("table \"{}\" cannot have summaries", class.name);
        fail(
            ERRCODE_FEATURE_NOT_SUPPORTED,
            &message,
            "Catalogs and other connections' temporary tables are not supported.",
        );
    }
    check(&class);
    table::lock(relation, READ_LOCK);
    let table = Table::locked(relation).unwrap_or_else(|| missing_table(relation));
    check(&table.class);
    table
}
