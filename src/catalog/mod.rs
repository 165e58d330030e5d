//! The extension's tables, which `sql/install/10_tables.sql` creates.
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

const LIBRARY_VERSION: &str = env!("CARGO_PKG_VERSION");

/// The versions of the SQL definitions that this library works with.
#[derive(Clone, Copy, PartialEq)]
enum Version {
    /// 0.1.0. Nothing is written then that its library could not read.
    First,
    Current,
}

fn relation(name: &CStr) -> Option<Class> {
    // SAFETY: catalog lookups, which check no privilege.
    Class::of(unsafe {
        pg_sys::get_relname_relid(name.as_ptr(), pg_sys::get_namespace_oid(c"like_stats_catalog".as_ptr(), true))
    })
}

pub struct Catalog {
    pub summary: Oid,
    binding: Oid,
    /// That of the tables. After pg_upgrade the extension itself may have another.
    owner: Oid,
    version: Version,
}

impl Catalog {
    /// `None` if the extension is not in this database, and an error if it is not in order.
    pub fn find() -> Option<Self> {
        let (version, extension) = stored::extension()?;
        let version = match version.as_str() {
            "0.1.0" => Version::First,
            LIBRARY_VERSION => Version::Current,
            other => {
                let message =
                    format!("the library is version {LIBRARY_VERSION}, but the SQL definitions are version {other}");
                fail(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, &message, "Run ALTER EXTENSION pg_like_stats UPDATE.")
            }
        };
        // SAFETY: a catalog lookup.
        let is_member =
            |table: &Class| unsafe { pg_sys::getExtensionOfObject(pg_sys::RelationRelationId, table.oid) } == extension;
        let table = |name: &CStr| {
            relation(name).filter(is_member).unwrap_or_else(|| {
                let message = format!("the table like_stats_catalog.{} is missing", name.to_string_lossy());
                fail(ERRCODE_UNDEFINED_TABLE, &message, "Drop the extension and create it again.")
            })
        };
        let summary = table(c"summary");
        Some(Self { summary: summary.oid, binding: table(c"binding").oid, owner: summary.owner, version })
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
