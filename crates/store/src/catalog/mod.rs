//! The extension's tables, which `sql/install/10_tables.sql` creates.
//!
//! [`definitions`] reads and writes them through SQL, for the SQL functions. [`stored`] reads them
//! directly, for the planner. [`state`] is what is kept beside a kind's bytes. The table
//! `summary` has its name from the first kind, and holds the bytes of all.

pub mod attachment;
mod copies;
pub mod definitions;
pub mod state;
pub mod stored;

use pg::errors::*;
use pg::table::Class;
use pgrx::pg_sys::Oid;
use std::ffi::CStr;

pub const LIBRARY_VERSION: &str = env!("CARGO_PKG_VERSION");

/// The error of a library that is called through the SQL objects of another `version`.
pub fn needs_update(version: &str) -> ! {
    fail(
        ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
        &format!("the library is version {LIBRARY_VERSION}, but the SQL objects are version {version}"),
        "The extension does nothing in this database until the two agree. What it has stored is kept.",
        "Run ALTER EXTENSION pg_like_stats UPDATE as a superuser, in a new connection.",
    )
}

pub struct Catalog {
    pub summary: Oid,
    binding: Oid,
    /// That of the tables. After pg_upgrade the extension itself may have another.
    owner: Oid,
}

impl Catalog {
    /// `None` if the extension is not in this database, and an error if it is not in order.
    pub fn find() -> Option<Self> {
        let (version, extension) = stored::extension()?;
        if version != LIBRARY_VERSION {
            needs_update(&version);
        }
        let table = |name: &CStr| {
            Class::of_extension(extension, c"like_stats_catalog", name).unwrap_or_else(|| {
                let message = format!("the table like_stats_catalog.{} is missing", name.to_string_lossy());
                fail(
                    ERRCODE_UNDEFINED_TABLE,
                    &message,
                    "It has been dropped or renamed.",
                    "Drop the extension and create it again.",
                )
            })
        };
        let summary = table(c"summary");
        Some(Self { summary: summary.oid, binding: table(c"binding").oid, owner: summary.owner })
    }

    /// A number that differs each time that the extension is created.
    pub fn id(&self) -> Oid {
        self.summary
    }

    pub fn get() -> Self {
        Self::find().unwrap_or_else(|| {
            fail(
                ERRCODE_UNDEFINED_OBJECT,
                "extension \"pg_like_stats\" does not exist",
                "Its library is loaded, but this database does not have its tables.",
                "Run CREATE EXTENSION pg_like_stats.",
            )
        })
    }
}
