//! The statistics that this connection has looked at, by leaf table.
//!
//! Writing to the extension's tables invalidates nothing by itself, so every change is announced
//! with a relcache invalidation on the user's table, which also replans cached statements and
//! reaches standbys.

pub mod entry;
mod finder;
mod load;

use crate::pg::errors::warn_once;
use crate::pg::invalidation::{self, Watchers};
use crate::pg::table::Table;
use crate::pg::transaction::{attempt_at_once, can_attempt};
use crate::pg::{self, backend_local};
use crate::store::bytes;
use crate::store::problem::Problem;
use crate::store::target::Naming;
use entry::{Entry, Usable};
use pgrx::pg_sys::Oid;
use std::collections::HashMap;
use std::rc::Rc;

/// The most that a connection keeps of summaries that are not in shared files, beside the newest.
const PRIVATE_BYTES: usize = 32 << 20;

pub type Entries = Rc<[Entry]>;

#[derive(Default)]
struct Cache {
    /// `None` while a table's summaries are being read.
    leaves: HashMap<Oid, Option<Entries>>,
    /// The table `summary`, whose own invalidation clears everything.
    catalog: Oid,
}

backend_local! {
    static CACHE: Cache;
}

/// Forgets the leaves that are being read, and those with an entry that is `unwanted`, given it as far as it is loaded.
fn forget(unwanted: impl Fn(Option<Result<&Usable, &Problem>>) -> bool) {
    let is_kept = |entries: &Entries| !entries.iter().any(|entry| unwanted(entry.loaded()));
    CACHE.with(|cache| cache.borrow_mut().leaves.retain(|_, entries| entries.as_ref().is_some_and(is_kept)));
}

fn table_changed(table: Option<Oid>) {
    finder::forget();
    CACHE.with(|cache| {
        let mut cache = cache.borrow_mut();
        match table.filter(|&table| table != cache.catalog) {
            Some(table) => _ = cache.leaves.remove(&table),
            None => cache.leaves.clear(),
        }
    });
}

fn function_changed() {
    finder::forget();
    // While the extension is not in order every table seems to have nothing. Its update replaces its functions.
    CACHE.with(|cache| {
        cache.borrow_mut().leaves.retain(|_, entries| entries.as_ref().is_some_and(|own| !own.is_empty()))
    });
    forget(|loaded| {
        loaded.is_some_and(|loaded| !loaded.is_ok_and(|usable| usable.target.naming != Naming::Expression))
    });
}

/// Registers for invalidations. None comes while the cache is borrowed, for nothing that is done then
/// takes a heavyweight lock or ends a transaction.
pub fn watch() {
    invalidation::watch(Watchers { table_changed, function_changed });
}

/// `None` if a table is locked.
fn load(leaf: Oid, parent: Option<Oid>) -> Option<Vec<Entry>> {
    let mut entries = Vec::new();
    let Some(finder) = finder::get() else { return Some(entries) };
    let catalog = finder.catalog.summary;
    if CACHE.with(|cache| std::mem::replace(&mut cache.borrow_mut().catalog, catalog)) != catalog {
        pg::worker::announce_database();
    }
    let table = Table::briefly(leaf)?;
    let wanted = finder.wanted(&table.class, parent)?;
    finder.stored(&table, &wanted, |stored| entries.push(Entry::new(&table, stored)))?;
    for binding in wanted.iter().filter(|own| own.kind.reads_foreign_tables || !table.class.is_foreign()) {
        if entries.iter().all(|entry| entry.binding != binding.id) {
            entries.push(Entry::not_built(&table, binding));
        }
    }
    Some(entries)
}

/// The summaries of a leaf table, if this connection has read them.
pub fn at_hand(leaf: Oid) -> Option<Entries> {
    CACHE.with(|cache| cache.borrow().leaves.get(&leaf).cloned().flatten())
}

/// The summaries of a leaf table; or `None` if they cannot be read without waiting. It raises no
/// error of its own.
pub fn entries(leaf: Oid) -> Option<Entries> {
    entries_under(leaf, None)
}

/// The same for a leaf that the planner has found under this table.
pub fn entries_under(leaf: Oid, parent: Option<Oid>) -> Option<Entries> {
    if let Some(known) = at_hand(leaf) {
        return Some(known);
    }
    if !can_attempt() || !crate::pg::settings::are_defined() {
        return None;
    }
    if bytes::private_total() > PRIVATE_BYTES {
        forget(|loaded| loaded.is_some_and(|loaded| loaded.is_ok_and(|usable| usable.bytes.private_len() > 0)));
    }
    CACHE.with(|cache| cache.borrow_mut().leaves.insert(leaf, None));
    let loaded = pg::in_scratch_memory(|| attempt_at_once(|| load(leaf, parent)));
    let entries: Entries = loaded
        .unwrap_or_else(|failure| {
            if failure.is_transient() {
                return None;
            }
            warn_once(
                &format!("pg_like_stats is not in use: {}", failure.message),
                "The planner uses its stock estimates.",
                failure.hint.as_deref().unwrap_or("Query the view like_stats for what to do."),
            );
            Some(Vec::new())
        })?
        .into();
    if entries.iter().any(|entry| matches!(entry.loaded(), Some(Err(Problem::Busy)))) {
        return Some(entries);
    }
    CACHE.with(|cache| {
        let (mut cache, entries) = (cache.borrow_mut(), Some(Rc::clone(&entries)));
        // An invalidation in the meantime has removed the place, and these may be out of date.
        if cache.leaves.get(&leaf).is_some_and(Option::is_none) {
            cache.leaves.insert(leaf, entries);
        }
    });
    Some(entries)
}

/// [`entries`], read anew from the catalog.
pub fn fresh_entries(leaf: Oid) -> Option<Entries> {
    CACHE.with(|cache| cache.borrow_mut().leaves.remove(&leaf));
    entries(leaf)
}
