//! The statistics that this connection has looked at, by leaf table.
//!
//! Writing to the extension's tables invalidates nothing by itself, so every change is announced
//! with a relcache invalidation on the user's table, which also replans cached statements and
//! reaches standbys.

pub mod entry;
mod finder;
mod leaf;
mod load;

pub use leaf::LeafStatistics;

use crate::bytes;
use crate::problem::Problem;
use crate::target::Naming;
use entry::{Entry, Usable};
use pg::backend_local;
use pg::errors::warn_once;
use pg::invalidation::{self, Watchers};
use pg::table::Table;
use pg::transaction::{attempt_at_once, can_attempt};
use pgrx::pg_sys::Oid;
use std::collections::HashMap;
use std::rc::Rc;

/// The most that a connection keeps of summaries that are not in shared files, beside the newest.
const PRIVATE_BYTES: usize = 32 << 20;

#[derive(Default)]
struct Cache {
    /// `None` while a table's summaries are being read.
    leaves: HashMap<Oid, Option<Rc<LeafStatistics>>>,
    /// The table `summary`, whose own invalidation clears everything.
    catalog: Oid,
}

backend_local! {
    static CACHE: Cache;
}

/// Forgets the leaves that are being read, and those with a loaded entry that is `unwanted`.
fn forget(unwanted: impl Fn(Result<&Rc<Usable>, &Problem>) -> bool) {
    let is_kept = |leaf: &Rc<LeafStatistics>| !leaf.entries.iter().filter_map(Entry::loaded).any(&unwanted);
    CACHE.with(|cache| cache.borrow_mut().leaves.retain(|_, leaf| leaf.as_ref().is_some_and(is_kept)));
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
    let has_entries = |leaf: &Rc<LeafStatistics>| !leaf.entries.is_empty();
    CACHE.with(|cache| cache.borrow_mut().leaves.retain(|_, leaf| leaf.as_ref().is_some_and(has_entries)));
    forget(|loaded| !loaded.is_ok_and(|usable| usable.target.naming != Naming::Expression));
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
    for binding in wanted.iter().filter(|binding| binding.kind.is_built_on(&table.class)) {
        if entries.iter().all(|entry| entry.binding != binding.id) {
            entries.push(Entry::not_built(&table, binding));
        }
    }
    Some(entries)
}

/// The statistics of a leaf table, if this connection has read them.
pub fn at_hand(leaf: Oid) -> Option<Rc<LeafStatistics>> {
    CACHE.with(|cache| cache.borrow().leaves.get(&leaf).cloned().flatten())
}

/// The statistics of a leaf table; or `None` if they cannot be read without waiting. It raises no
/// error of its own.
pub fn of(leaf: Oid) -> Option<Rc<LeafStatistics>> {
    under(leaf, None)
}

/// The same for a leaf that the planner has found under this table.
pub fn under(leaf: Oid, parent: Option<Oid>) -> Option<Rc<LeafStatistics>> {
    if let Some(known) = at_hand(leaf) {
        return Some(known);
    }
    if !can_attempt() || !pg::settings::are_defined() {
        return None;
    }
    if bytes::private_total() > PRIVATE_BYTES {
        forget(|loaded| loaded.is_ok_and(|usable| usable.bytes.private_len() > 0));
    }
    CACHE.with(|cache| cache.borrow_mut().leaves.insert(leaf, None));
    let loaded = pg::in_scratch_memory(|| attempt_at_once(|| load(leaf, parent)));
    let entries = loaded.unwrap_or_else(|failure| {
        if failure.is_transient() {
            return None;
        }
        warn_once(
            &format!("pg_like_stats is not in use: {}", failure.message),
            "The planner uses its stock estimates.",
            failure.hint.as_deref().unwrap_or("Query the view like_stats for what to do."),
        );
        Some(Vec::new())
    })?;
    let statistics = Rc::new(LeafStatistics::new(leaf, entries));
    if statistics.entries.iter().any(|entry| matches!(entry.loaded(), Some(Err(Problem::Busy)))) {
        return Some(statistics);
    }
    CACHE.with(|cache| {
        // An invalidation in the meantime has removed the place, and these may be out of date.
        if let Some(place @ None) = cache.borrow_mut().leaves.get_mut(&leaf) {
            *place = Some(Rc::clone(&statistics));
        }
    });
    Some(statistics)
}

/// The same, read anew from the catalog.
pub fn read_again(leaf: Oid) -> Option<Rc<LeafStatistics>> {
    CACHE.with(|cache| cache.borrow_mut().leaves.remove(&leaf));
    of(leaf)
}
