//! Builds and refreshes the statistics of one definition, for each leaf under its table.

use super::leaf::{Action, LeafBuild, Previous};
use super::status::is_still_wanted;
use crate::pg::settings::LEAST_SIZE;
use crate::pg::snapshot::{Snapshot, with_snapshot};
use crate::pg::table::{Class, NO_LOCK, Table};
use crate::pg::transaction::attempt;
use crate::pg::{self, encoding, errors::*, progress};
use crate::store::access::Reader;
use crate::store::cache::{self, entry::Entry};
use crate::store::catalog::Catalog;
use crate::store::catalog::definitions::Definition;
use crate::store::freshness::baseline::PROBES;
use estimators::change::{Change, Traces};
use std::rc::Rc;

/// The fewest blocks that are probed in a partition.
const LEAST_PROBES: u32 = 8;

/// Which leaves to work on. One that is missing, damaged or over its share is always rebuilt.
#[derive(Clone, Copy)]
pub enum Scope<'a> {
    /// Rebuild all.
    Force,
    /// Read all, and refresh those whose values differ.
    Changed,
    /// Read only those whose measured change passes the test.
    Drifted(&'a dyn Fn(&Change) -> bool),
}

/// Each leaf's share of the table, by its size on disk. A foreign one counts as an average one.
fn shares(leaves: &[Class]) -> Vec<f64> {
    let size = |leaf: &Class| {
        Table::locked(leaf.oid).filter(|_| !leaf.is_foreign()).map(|table| f64::from(table.blocks().max(1)))
    };
    let sizes: Vec<_> = leaves.iter().map(size).collect();
    let known: Vec<_> = sizes.iter().flatten().copied().filter(|&blocks| blocks > 1.0).collect();
    let average = (known.iter().sum::<f64>() / known.len().max(1) as f64).max(1.0);
    let total: f64 = sizes.iter().map(|size| size.unwrap_or(average)).sum();
    sizes.iter().map(|size| size.unwrap_or(average) / total).collect()
}

/// What `leaf` has, with its change, unless it must be rebuilt: it is over `budget`, was read
/// with other rights, is no longer as planned, or holds many rows that have gone, as a refresh by 0.1.0 could leave it.
fn previous(definition: &Definition, root: &Class, leaf: &Class, budget: usize) -> Option<(Previous, Rc<Change>)> {
    let entries = cache::fresh_entries(leaf.oid)?;
    let Entry { usable, main_bytes, delta_bytes, .. } =
        entries.iter().find(|entry| entry.binding == definition.id && entry.stored_bytes <= budget)?;
    let usable = usable.as_ref().ok().filter(|usable| is_still_wanted(usable, definition, root, leaf))?;
    let marks = Traces::read(usable.traces()).ok()?.marks;
    let previous = Previous { state: usable.state.clone(), main_bytes: *main_bytes, delta_bytes: *delta_bytes, marks };
    previous.state.has_lost_fairly().then_some((previous, usable.measure().ok()?))
}

/// Returns the most that was done to any leaf. The root and all under it are locked already.
pub fn run(catalog: &Catalog, definition: &Definition, root: &Class, leaves: &[Class], scope: Scope) -> Option<Action> {
    (definition.kind.check_request)(&definition.request);
    definition.request.check_budget(leaves.len());
    if !encoding::is_supported() {
        let message = "summaries are not supported in this database's encoding";
        let detail = "Its characters cannot be told apart without the server.";
        fail(ERRCODE_FEATURE_NOT_SUPPORTED, message, detail, "Use UTF8, a single-byte encoding or an EUC one.");
    }
    let spare = (definition.request.max_bytes - LEAST_SIZE * leaves.len() as i64) as f64;
    let work_on = |snapshot: &Snapshot, number: usize, leaf: &Class, share: f64| {
        let table = Table::locked(leaf.oid)?;
        let budget = LEAST_SIZE as usize + (spare * share) as usize;
        let previous = if let Scope::Force = scope { None } else { previous(definition, root, leaf, budget) };
        if let (Some((_, change)), Scope::Drifted(is_due)) = (&previous, scope)
            && !is_due(change)
        {
            return None;
        }
        progress::leaf(number, leaf.oid, table.blocks());
        let (action, update) = pg::as_user(root.owner, || {
            let target = definition.target(&table);
            let probes = ((f64::from(PROBES) * share) as u32).max(LEAST_PROBES);
            let build =
                LeafBuild { site: definition.site(root, &table, &target), definition, snapshot, budget, probes };
            match &previous {
                Some((previous, change)) => {
                    let has_moved = change.rows().changed_rows() > 0.0 || !previous.state.baseline.is_in_place(&table);
                    build.refresh(previous, has_moved)
                }
                None => Some(build.full()),
            }
        })?;
        catalog.store(definition, leaf, update, action.name());
        Some(action)
    };
    let action = progress::during(root.oid, definition.label(root), leaves.len(), || {
        with_snapshot(|snapshot| {
            let each = |(number, (leaf, share))| pg::in_scratch_memory(|| work_on(snapshot, number, leaf, share));
            leaves.iter().zip(shares(leaves)).enumerate().filter_map(each).max()
        })
    });
    if definition.failure.is_some() {
        catalog.record_failure(definition, None);
    }
    if action.is_some() {
        catalog.resolve(definition);
        root.invalidate();
        crate::allocator::release();
    }
    action
}

/// Stores why a refresh has failed. The text may quote a value, and later owners of the table can read it
/// too. So where they might be given other values, only the SQLSTATE is kept.
pub fn record_failure(catalog: &Catalog, definition: &Definition, failure: &Failure) {
    let Some(root) = Class::of(definition.root) else { return };
    let is_private = || {
        let table = Table::briefly(root.oid)?;
        let target = pg::as_user(root.owner, || definition.target(&table));
        Some(
            root.leaves(NO_LOCK)
                .iter()
                .any(|leaf| !Reader::new(root.owner, leaf, &target, &Default::default()).is_anyone()),
        )
    };
    // A definition that is not valid has read no value.
    let is_private = attempt(is_private).map_or_else(|failure| failure.is_transient(), |found| found != Some(false));
    let text = if is_private { format!("SQLSTATE {}", failure.sqlstate()) } else { failure.message.clone() };
    catalog.record_failure(definition, Some(&text));
}

/// Refreshes one definition under locks of the given `mode`, if it is still there once they are had.
pub fn refresh(catalog: &Catalog, wanted: &Definition, scope: Scope, mode: i32) -> Option<Action> {
    pg::table::lock(wanted.root, mode);
    catalog.lock(wanted.root);
    let root = Class::of(wanted.root)?;
    let definition = catalog.definitions(Some(root.oid)).into_iter().find(|found| found.id == wanted.id)?;
    // A list builds on what this transaction has just stored.
    pg::transaction::take_in_own_changes();
    let leaves = definition.leaves(&root, mode);
    run(catalog, &definition, &root, &leaves, scope)
}
