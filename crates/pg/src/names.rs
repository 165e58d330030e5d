//! The names of objects as SQL, quoted, and with a schema wherever another object could be taken for them.
//! Each is `None` for an object that has gone.

use super::spi::quote_identifier;
use super::{catalog_row, is_built_in, string};
use pgrx::pg_sys::{self, Oid, SysCacheIdentifier};

pub fn schema(namespace: Oid) -> Option<String> {
    // SAFETY: it returns a C string, or null.
    unsafe { string(pg_sys::get_namespace_name(namespace)) }.map(|name| quote_identifier(&name))
}

pub fn role(oid: Oid) -> Option<String> {
    // SAFETY: it returns a C string, or null.
    unsafe { string(pg_sys::GetUserNameFromId(oid, true)) }.map(|name| quote_identifier(&name))
}

fn qualified(namespace: Oid, name: &str) -> Option<String> {
    Some(format!("{}.{}", schema(namespace)?, quote_identifier(name)))
}

/// For a table or an index.
pub fn relation(oid: Oid) -> Option<String> {
    // SAFETY: catalog lookups; the second returns a C string, or null.
    unsafe { qualified(pg_sys::get_rel_namespace(oid), &string(pg_sys::get_rel_name(oid))?) }
}

/// The name of a column that has not been dropped, as it is stored.
pub fn live_column(table: Oid, number: i16) -> Option<String> {
    super::table::column_name(table, number).filter(|name| super::table::column_number(table, name) == Some(number))
}

/// Whether a call with arguments of just its types finds this function before any other of its name. One that
/// takes any type loses to a look-alike that takes the very types.
fn is_found_first(function: Oid) -> bool {
    let (mut types, mut count) = (std::ptr::null_mut(), 0);
    // SAFETY: a built-in function exists, and the call gives so many types.
    is_built_in(function)
        && unsafe {
            pg_sys::get_func_signature(function, &mut types, &mut count);
            (0..count as usize).all(|place| pg_sys::get_typtype(*types.add(place)) as u8 != pg_sys::TYPTYPE_PSEUDO)
        }
}

pub fn function(oid: Oid) -> Option<String> {
    // SAFETY: it returns a C string, or null.
    let name = unsafe { string(pg_sys::get_func_name(oid)) }?;
    if is_found_first(oid) { Some(quote_identifier(&name)) } else { qualified(super::function(oid)?.namespace, &name) }
}

pub fn operator(oid: Oid) -> Option<String> {
    // SAFETY: the form matches the cache, and a name is a C string.
    let (namespace, name, function) = unsafe {
        catalog_row(SysCacheIdentifier::OPEROID, oid, |row: &pg_sys::FormData_pg_operator, _| {
            (row.oprnamespace, string(row.oprname.data.as_ptr()), row.oprcode)
        })
    }?;
    if is_built_in(oid) && is_found_first(function) {
        name
    } else {
        Some(format!("OPERATOR({}.{})", schema(namespace)?, name?))
    }
}

pub fn collation(oid: Oid) -> Option<String> {
    // SAFETY: the form matches the cache.
    let namespace = unsafe {
        catalog_row(SysCacheIdentifier::COLLOID, oid, |row: &pg_sys::FormData_pg_collation, _| row.collnamespace)
    }?;
    let name = super::collation::name(oid);
    if is_built_in(oid) { Some(quote_identifier(&name)) } else { qualified(namespace, &name) }
}
