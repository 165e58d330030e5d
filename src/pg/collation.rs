//! What a collation is made of.

use super::{catalog_row, compat, database};
use pgrx::pg_sys::{self, Oid, SysCacheIdentifier};

/// What folds case under a collation.
#[derive(Clone, Copy, PartialEq)]
pub enum Library {
    /// Nothing: as in the collation "C", only ASCII letters have case.
    Ascii,
    Icu,
    Other,
}

pub fn library(collation: Oid) -> Library {
    // SAFETY: each form matches its cache.
    let provider = unsafe {
        if collation == pg_sys::DEFAULT_COLLATION_OID {
            catalog_row(SysCacheIdentifier::DATABASEOID, database(), |row, _| compat::locale_provider(row))
        } else {
            catalog_row(SysCacheIdentifier::COLLOID, collation, |row: &pg_sys::FormData_pg_collation, _| {
                row.collprovider as u8
            })
        }
    };
    match provider {
        Some(pg_sys::COLLPROVIDER_ICU) => Library::Icu,
        Some(_) if compat::has_only_ascii_case(collation) => Library::Ascii,
        _ => Library::Other,
    }
}
