//! How a role reaches the rows of a foreign table.

use super::header::RowHeader;
use pgrx::pg_sys::{self, Datum, Oid, SysCacheIdentifier};
use xxhash_rust::xxh3::xxh3_64;

/// For each catalog, its cache and the number of its column of options.
const MAPPINGS: (SysCacheIdentifier::Type, i16) = (SysCacheIdentifier::USERMAPPINGUSERSERVER, 4);
const SERVERS: (SysCacheIdentifier::Type, i16) = (SysCacheIdentifier::FOREIGNSERVEROID, 8);
const TABLES: (SysCacheIdentifier::Type, i16) = (SysCacheIdentifier::FOREIGNTABLEREL, 3);
/// The user of a mapping for PUBLIC.
const PUBLIC: Oid = Oid::INVALID;

/// Reads the row with these keys, of which a catalog with one key ignores the second.
fn row<T>(cache: SysCacheIdentifier::Type, keys: [Oid; 2], read: impl FnOnce(pg_sys::HeapTuple) -> T) -> Option<T> {
    // SAFETY: the tuple is pinned until it is released.
    unsafe {
        let tuple = pg_sys::SearchSysCache(cache as _, keys[0].into(), keys[1].into(), Datum::null(), Datum::null());
        (!tuple.is_null()).then(|| {
            let result = read(tuple);
            pg_sys::ReleaseSysCache(tuple);
            result
        })
    }
}

/// A row's options as text, but for passwords.
fn options((cache, column): (SysCacheIdentifier::Type, i16), keys: [Oid; 2]) -> Option<String> {
    // SAFETY: the column is an array of options, which the call turns into a list of `DefElem`.
    row(cache, keys, |tuple| unsafe {
        let mut is_null = false;
        let array = pg_sys::SysCacheGetAttr(cache as _, tuple, column, &mut is_null);
        let list = if is_null { std::ptr::null_mut() } else { pg_sys::untransformRelOptions(array) };
        let each = super::node::nodes(list).into_iter().filter_map(|option| {
            let option = option.pointer::<pg_sys::DefElem>();
            let name = super::string((*option).defname).filter(|name| !name.ends_with("password"))?;
            Some(format!("{name:?}={:?}", super::string(pg_sys::defGetString(option))?))
        });
        each.collect()
    })
}

fn server(table: Oid) -> Option<Oid> {
    // SAFETY: the row's second column is its server, and is never null.
    row(TABLES.0, [table, Oid::INVALID], |tuple| unsafe {
        Oid::from(pg_sys::SysCacheGetAttr(TABLES.0 as _, tuple, 2, &mut false).value() as u32)
    })
}

/// A digest of the user mapping that `role` would use for a foreign table, and of where that leads.
/// Roles with the same route are taken to see the same rows. It outlasts pg_upgrade.
pub fn route(table: Oid, role: Oid) -> u64 {
    let server = server(table).unwrap_or(Oid::INVALID);
    let mapping = [role, PUBLIC].into_iter().find_map(|user| Some((user.to_u32(), options(MAPPINGS, [user, server])?)));
    let (user, mapping) = mapping.map_or_else(Default::default, |(user, options)| (user.to_string(), options));
    let [server, table] =
        [(SERVERS, server), (TABLES, table)].map(|(catalog, key)| options(catalog, [key, Oid::INVALID]));
    xxh3_64([user, mapping, server.unwrap_or_default(), table.unwrap_or_default()].join("\n").as_bytes())
}

/// The header of the user mapping that `role` itself has for a foreign table.
pub fn own_mapping_header(table: Oid, role: Oid) -> Option<RowHeader> {
    // SAFETY: it is a row of a table.
    row(MAPPINGS.0, [role, server(table)?], |tuple| unsafe { RowHeader::of(tuple) })
}
