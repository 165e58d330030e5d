//! The extension's tables, which `sql/install/10_catalog.sql` creates.
//!
//! [`definitions`] reads and writes them through SQL, for the SQL functions. [`stored`] reads them
//! directly, for the planner. [`state`] is what is kept beside a summary's bytes.

pub mod definitions;
pub mod state;
pub mod stored;

use crate::pg::errors::*;
use crate::pg::table::Class;
use pgrx::pg_sys::{self, Oid};
use std::ffi::CStr;

/// The versions of the SQL definitions that this library works with.
const SQL_VERSIONS: [&str; 1] = ["0.1.0"];

fn relation(name: &CStr) -> Option<Class> {
    // SAFETY: catalog lookups, which check no privilege.
    Class::of(unsafe {
        pg_sys::get_relname_relid(name.as_ptr(), pg_sys::get_namespace_oid(c"like_stats_catalog".as_ptr(), true))
    })
}

pub struct Catalog {
    pub summary: Oid,
    binding: Oid,
    owner: Oid,
}

impl Catalog {
    /// `None` if the extension is not in this database, and an error if it is not in order.
    pub fn find() -> Option<Self> {
        let (version, owner) = stored::extension()?;
        if !SQL_VERSIONS.contains(&version.as_str()) {
            let message = format!(
                "the library is version {}, but the SQL definitions are version {version}",
                env!("CARGO_PKG_VERSION")
            );
            fail(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, &message, "Run ALTER EXTENSION pg_like_stats UPDATE.");
        }
        let table = |name: &CStr| {
            relation(name).filter(|table| table.owner == owner).map(|table| table.oid).unwrap_or_else(|| {
                let message = format!("the table like_stats_catalog.{} is missing", name.to_string_lossy());
                fail(ERRCODE_UNDEFINED_TABLE, &message, "Drop the extension and create it again.")
            })
        };
        Some(Self { summary: table(c"summary"), binding: table(c"binding"), owner })
    }

    pub fn get() -> Self {
        Self::find().unwrap_or_else(|| {
            fail(
                ERRCODE_UNDEFINED_OBJECT,
                "extension \"pg_like_stats\" does not exist",
                "Run CREATE EXTENSION pg_like_stats.",
            )
        })
    }
}
