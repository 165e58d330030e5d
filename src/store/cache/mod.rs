//! The statistics that this connection has looked at, by leaf table.
//!
//! Writing to the extension's tables invalidates nothing by itself, so every change is announced
//! with a relcache invalidation on the user's table, which also replans cached statements and
//! reaches standbys.

pub mod entry;
mod load;

use crate::pg::errors::warn_once;
use crate::pg::invalidation::{self, Watchers};
use crate::pg::table::Table;
use crate::pg::transaction::{attempt_at_once, can_attempt};
use crate::pg::{self, backend_local};
use crate::store::catalog::Catalog;
use crate::store::problem::Problem;
use crate::store::target::Naming;
use entry::Entry;
use pgrx::pg_sys::Oid;
use std::collections::HashMap;
use std::rc::Rc;

/// The most that a connection keeps of summaries that are not in shared memory, beside the newest.
const PRIVATE_BYTES: usize = 32 << 20;

pub type Entries = Rc<[Entry]>;

#[derive(Default)]
struct Cache {
    /// `None` while a table's summaries are being read.
    leaves: HashMap<Oid, Option<Entries>>,
    private_bytes: usize,
    /// The table `summary`, whose own invalidation clears everything.
    catalog: Oid,
}

backend_local! {
    static CACHE: Cache;
}

fn private_bytes(entries: &Option<Entries>) -> usize {
    entries
        .iter()
        .flat_map(|entries| entries.iter())
        .filter_map(|entry| entry.usable.as_ref().ok())
        .map(|usable| usable.bytes.private_len())
        .sum()
}

impl Cache {
    fn forget(&mut self, unwanted: impl Fn(&Option<Entries>) -> bool) {
        self.leaves.retain(|_, entries| !unwanted(entries));
        self.private_bytes = self.leaves.values().map(private_bytes).sum();
    }
}

fn table_changed(table: Option<Oid>) {
    CACHE.with(|cache| {
        let mut cache = cache.borrow_mut();
        match table.filter(|&table| table != cache.catalog) {
            Some(table) => cache.private_bytes -= private_bytes(&cache.leaves.remove(&table).flatten()),
            None => cache.forget(|_| true),
        }
    });
}

fn function_changed() {
    let may_call =
        |entry: &Entry| !entry.usable.as_ref().is_ok_and(|usable| usable.target.naming != Naming::Expression);
    let is_affected = |entries: &Option<Entries>| entries.as_ref().is_none_or(|entries| entries.iter().any(may_call));
    CACHE.with(|cache| cache.borrow_mut().forget(is_affected));
}

/// Registers for invalidations. None comes while the cache is borrowed, for nothing that is done then
/// takes a heavyweight lock or ends a transaction.
pub fn watch() {
    invalidation::watch(Watchers { table_changed, function_changed });
}

/// `None` if a table is locked.
fn load(leaf: Oid) -> Option<Vec<Entry>> {
    let mut entries = Vec::new();
    let Some(catalog) = Catalog::find() else { return Some(entries) };
    if CACHE.with(|cache| std::mem::replace(&mut cache.borrow_mut().catalog, catalog.summary)) != catalog.summary {
        pg::worker::announce_database();
    }
    let table = Table::briefly(leaf)?;
    catalog.stored(&table, |stored| entries.push(Entry::load(&table, stored)))?;
    for binding in catalog.wanted(&table)? {
        if entries.iter().all(|entry| entry.binding != binding.id) {
            entries.push(Entry::not_built(&table, &binding));
        }
    }
    Some(entries)
}

/// The summaries of a leaf table; or `None` if they cannot be read without waiting. It raises no
/// error of its own.
pub fn entries(leaf: Oid) -> Option<Entries> {
    if let Some(known) = CACHE.with(|cache| cache.borrow().leaves.get(&leaf).cloned().flatten()) {
        return Some(known);
    }
    if !can_attempt() || !crate::pg::settings::are_defined() {
        return None;
    }
    CACHE.with(|cache| cache.borrow_mut().leaves.insert(leaf, None));
    let loaded = pg::in_scratch_memory(|| attempt_at_once(|| load(leaf)));
    let entries: Entries = loaded
        .unwrap_or_else(|failure| {
            if failure.is_transient() {
                return None;
            }
            warn_once(
                &format!("pg_like_stats is not in use: {}", failure.message),
                "The planner uses its stock estimates.",
                "Query the view like_stats for what to do.",
            );
            Some(Vec::new())
        })?
        .into();
    if entries.iter().any(|entry| matches!(entry.usable, Err(Problem::Busy))) {
        return Some(entries);
    }
    CACHE.with(|cache| {
        let (mut cache, entries) = (cache.borrow_mut(), Some(Rc::clone(&entries)));
        // An invalidation in the meantime has removed the place, and these may be out of date.
        if cache.leaves.get(&leaf).is_some_and(Option::is_none) {
            if cache.private_bytes > PRIVATE_BYTES {
                cache.forget(|entries| private_bytes(entries) > 0);
            }
            cache.private_bytes += private_bytes(&entries);
            cache.leaves.insert(leaf, entries);
        }
    });
    Some(entries)
}

/// [`entries`], read anew from the catalog.
pub fn fresh_entries(leaf: Oid) -> Option<Entries> {
    CACHE.with(|cache| {
        let mut cache = cache.borrow_mut();
        cache.private_bytes -= private_bytes(&cache.leaves.remove(&leaf).flatten());
    });
    entries(leaf)
}
