//! Tells when a user's function has been replaced.
//!
//! CREATE OR REPLACE keeps a function's OID, so a digest is taken of its definition, and of those of the functions that
//! it calls. PostgreSQL does not record which those are if the body is a string. So any word in it is taken for the
//! name of each function that has that name and the same owner, or belongs to a superuser.

use super::{bytes, catalog_row, is_built_in, rights};
use pgrx::pg_sys::{self, Oid, SysCacheIdentifier};
use std::collections::BTreeSet;
use std::ffi::CString;
use xxhash_rust::xxh3::Xxh3;

/// Further functions are left out of a digest.
const MAX_FUNCTIONS: usize = 100;

/// All that decides a function's result, and nothing that a rename or a grant changes.
struct Definition {
    owner: Oid,
    language: Oid,
    flags: [bool; 2],
    source: Vec<u8>,
    /// That of a body in standard SQL, as `nodeToString` writes it.
    tree: Vec<u8>,
    settings: Vec<u8>,
}

impl Definition {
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
                    owner: row.proowner,
                    language: row.prolang,
                    flags: [row.proisstrict, row.prosecdef],
                    source: column(pg_sys::Anum_pg_proc_prosrc),
                    tree: column(pg_sys::Anum_pg_proc_prosqlbody),
                    settings: column(pg_sys::Anum_pg_proc_proconfig),
                }
            })
        }
    }

    fn may_call(&self) -> Vec<Oid> {
        let is_separator = |byte: &u8| byte.is_ascii() && !byte.is_ascii_alphanumeric() && !b"_$".contains(byte);
        let words =
            self.source.split(is_separator).filter(|word| (1..pg_sys::NAMEDATALEN as usize).contains(&word.len()));
        let names: BTreeSet<_> = words.flat_map(|word| [word.to_vec(), word.to_ascii_lowercase()]).collect();
        let named = names.into_iter().filter_map(|name| CString::new(name).ok()).flat_map(named);
        let trusted = named.filter(|&(_, owner)| owner == self.owner || rights::is_superuser(owner));

        let tree = String::from_utf8_lossy(&self.tree);
        let in_tree = tree.split("funcid ").skip(1).filter_map(|rest| rest.split(' ').next()?.parse::<u32>().ok());
        trusted.map(|(function, _)| function).chain(in_tree.map(Oid::from)).collect()
    }
}

/// The functions of this name in any schema, each with its owner.
fn named(name: CString) -> Vec<(Oid, Oid)> {
    let (cache, unused) = (SysCacheIdentifier::PROCNAMEARGSNSP as _, pg_sys::Datum::null());
    // SAFETY: the name is the cache's first key. The list has that many rows, which last until it is released.
    unsafe {
        let list = pg_sys::SearchSysCacheList(cache, 1, name.as_ptr().into(), unused, unused);
        let described = |&member: &*mut pg_sys::CatCTup| {
            let row = &*pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_proc>(&raw mut (*member).tuple);
            (row.oid, row.proowner)
        };
        let found = (*list).members.as_slice((*list).n_members as usize).iter().map(described).collect();
        pg_sys::ReleaseCatCacheList(list);
        found
    }
}

/// It changes when one of these functions is replaced, or one that they may call. It is stored.
pub fn digest(functions: Vec<Oid>) -> u64 {
    let numbers = |functions: Vec<Oid>| functions.into_iter().filter(|&oid| !is_built_in(oid)).map(Oid::to_u32);
    let (mut pending, mut seen) = (numbers(functions).collect::<BTreeSet<_>>(), BTreeSet::new());
    let mut digest = Xxh3::new();
    while let Some(function) = pending.pop_first() {
        if seen.len() < MAX_FUNCTIONS
            && seen.insert(function)
            && let Some(definition) = Definition::of(function.into())
        {
            digest.update(&definition.language.to_u32().to_le_bytes());
            digest.update(&definition.flags.map(u8::from));
            [&definition.source, &definition.tree, &definition.settings].iter().for_each(|part| digest.update(part));
            pending.extend(numbers(definition.may_call()));
        }
    }
    digest.digest()
}
