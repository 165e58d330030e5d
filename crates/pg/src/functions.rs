//! Finds functions by name, and tells when a user's function has been replaced.
//!
//! CREATE OR REPLACE keeps a function's OID, so a digest is taken of its definition, and of those of the functions that
//! it calls. PostgreSQL does not record which those are if the body is a string. So any word in it is taken for the
//! name of each function that has that name, if it belongs to a superuser or the body also names its schema.

use super::{bytes, catalog_row, is_built_in, rights};
use pgrx::pg_sys::{self, Oid, SysCacheIdentifier};
use std::collections::BTreeSet;
use std::ffi::{CStr, CString};
use xxhash_rust::xxh3::Xxh3;

/// Further functions are left out of a digest.
const MAX_FUNCTIONS: usize = 100;

/// All that decides a function's result, and nothing that a rename or a grant changes.
struct FunctionDefinition {
    language: Oid,
    flags: [bool; 2],
    source: Vec<u8>,
    /// Those of a body in standard SQL and of the arguments' defaults, as `nodeToString` writes them.
    tree: Vec<u8>,
    settings: Vec<u8>,
}

impl FunctionDefinition {
    fn of(function: Oid) -> Option<Self> {
        let cache = SysCacheIdentifier::PROCOID;
        // SAFETY: the form matches the cache, and those columns are of variable length.
        unsafe {
            catalog_row(cache, function, |row: &pg_sys::FormData_pg_proc, tuple| {
                let column = |number: u32| {
                    let mut is_null = false;
                    let datum = pg_sys::SysCacheGetAttr(cache as _, tuple, number as _, &mut is_null);
                    if is_null { Vec::new() } else { bytes(datum).to_vec() }
                };
                Self {
                    language: row.prolang,
                    flags: [row.proisstrict, row.prosecdef],
                    source: column(pg_sys::Anum_pg_proc_prosrc),
                    tree: [pg_sys::Anum_pg_proc_prosqlbody, pg_sys::Anum_pg_proc_proargdefaults].map(column).concat(),
                    settings: column(pg_sys::Anum_pg_proc_proconfig),
                }
            })
        }
    }

    fn may_call(&self) -> Vec<Oid> {
        let is_separator = |byte: &u8| byte.is_ascii() && !byte.is_ascii_alphanumeric() && !b"_$".contains(byte);
        let text = [&self.source[..], &self.settings].join(&b' ');
        let words = text.split(is_separator).chain(text.split(|&byte| byte == b'"'));
        let words = words.filter(|word| (1..pg_sys::NAMEDATALEN as usize).contains(&word.len()));
        let names = words.flat_map(|word| [word.to_vec(), word.to_ascii_lowercase()]);
        let names: BTreeSet<_> = names.filter_map(|name| CString::new(name).ok()).collect();
        // SAFETY: a catalog lookup, which gives 0 for a name that is no schema's.
        let schema_of = |name: &CString| unsafe { pg_sys::get_namespace_oid(name.as_ptr(), true) };
        let schemas: Vec<_> = names.iter().map(schema_of).collect();
        let is_in_reach = |found: &Named| schemas.contains(&found.schema) || rights::is_superuser(found.owner);
        let by_name = names.iter().flat_map(|name| named(name)).filter(is_in_reach);

        let tree = String::from_utf8_lossy(&self.tree);
        let in_tree = tree.split("funcid ").skip(1).filter_map(|rest| rest.split(' ').next()?.parse::<u32>().ok());
        by_name.map(|found| found.function).chain(in_tree.map(Oid::from)).collect()
    }
}

struct Named {
    function: Oid,
    schema: Oid,
    owner: Oid,
}

/// The functions of this name in any schema.
fn named(name: &CStr) -> Vec<Named> {
    let (cache, unused) = (SysCacheIdentifier::PROCNAMEARGSNSP as _, pg_sys::Datum::null());
    // SAFETY: the name is the cache's first key. The list has that many rows, which last until it is released.
    unsafe {
        let list = pg_sys::SearchSysCacheList(cache, 1, name.as_ptr().into(), unused, unused);
        let described = |&member: &*mut pg_sys::CatCTup| {
            let row = &*pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_proc>(&raw mut (*member).tuple);
            Named { function: row.oid, schema: row.pronamespace, owner: row.proowner }
        };
        let found = (*list).members.as_slice((*list).n_members as usize).iter().map(described).collect();
        pg_sys::ReleaseCatCacheList(list);
        found
    }
}

/// The function of `pg_catalog` that has this name.
pub(super) fn in_pg_catalog(name: &CStr) -> Option<Oid> {
    named(name).iter().find(|found| found.schema.to_u32() == pg_sys::PG_CATALOG_NAMESPACE).map(|found| found.function)
}

/// It changes when one of these functions is replaced, or one that they may call. It is stored.
pub fn digest(functions: Vec<Oid>) -> u64 {
    let numbers = |functions: Vec<Oid>| functions.into_iter().filter(|&oid| !is_built_in(oid)).map(Oid::to_u32);
    let (mut pending, mut seen) = (numbers(functions).collect::<BTreeSet<_>>(), BTreeSet::new());
    let mut digest = Xxh3::new();
    while let Some(function) = pending.pop_first() {
        if seen.len() < MAX_FUNCTIONS
            && seen.insert(function)
            && let Some(definition) = FunctionDefinition::of(function.into())
        {
            digest.update(&definition.language.to_u32().to_le_bytes());
            digest.update(&definition.flags.map(u8::from));
            [&definition.source, &definition.tree, &definition.settings].iter().for_each(|part| digest.update(part));
            pending.extend(numbers(definition.may_call()));
        }
    }
    digest.digest()
}
