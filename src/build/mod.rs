//! Builds and refreshes the summaries of one definition: one for each leaf table under it.

mod leaf;
mod progress;
mod resources;
mod scan;

use crate::access::Reader;
use crate::cache::{self, entry::Entry};
use crate::catalog::Catalog;
use crate::catalog::definitions::Definition;
use crate::drift::baseline::PROBES;
use crate::pg::table::{Class, NO_LOCK, Table};
use crate::pg::transaction::attempt;
use crate::pg::{self, errors::*};
use crate::settings::LEAST_SIZE;
use crate::target::Target;
use estimators::Options;
use estimators::change::{Change, Traces};
use leaf::{LeafBuild, Previous};
use pgrx::pg_sys;
use std::rc::Rc;

/// The fewest blocks that are probed in a partition.
const LEAST_PROBES: u32 = 8;

/// What was done, from the least work to the most.
#[derive(Clone, Copy, PartialEq, PartialOrd, Eq, Ord)]
pub enum Action {
    /// The values were found unchanged, though rows had been rewritten.
    Verified,
    Incremental,
    Full,
}

impl Action {
    pub fn name(self) -> &'static str {
        match self {
            Self::Verified => "verified",
            Self::Incremental => "incremental",
            Self::Full => "full",
        }
    }
}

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

/// The summary that `leaf` has, with its change, unless it must be rebuilt: it is over `budget`, was read
/// with other rights, or holds many rows that have gone, as a refresh by 0.1.0 could leave it.
fn previous(definition: &Definition, root: &Class, leaf: &Class, budget: usize) -> Option<(Previous, Rc<Change>)> {
    let entries = cache::fresh_entries(leaf.oid)?;
    let Entry { usable, main_bytes, delta_bytes, .. } =
        entries.iter().find(|entry| entry.binding == definition.id && entry.stored_bytes <= budget)?;
    let usable = usable.as_ref().ok().filter(|usable| usable.secrets.were_read_as(root.owner))?;
    let marks = Traces::read(usable.traces()).ok()?.marks;
    let previous = Previous { state: usable.state.clone(), main_bytes: *main_bytes, delta_bytes: *delta_bytes, marks };
    previous.state.has_lost_fairly().then_some((previous, usable.measure(None).ok()?))
}

/// Returns the most that was done to any leaf. The root and all under it are locked already.
pub fn run(catalog: &Catalog, definition: &Definition, root: &Class, leaves: &[Class], scope: Scope) -> Option<Action> {
    let options = definition.request.options();
    definition.request.require_room_for(leaves.len());
    if !crate::text::encoding::is_supported() {
        fail(
            ERRCODE_FEATURE_NOT_SUPPORTED,
            "summaries are not supported in this database's encoding",
            "Use UTF8, a single-byte encoding or an EUC one.",
        );
    }
    let spare = (options.budget - LEAST_SIZE as usize * leaves.len()) as f64;
    // SAFETY: the snapshot is popped below, or by the abort.
    let snapshot = unsafe {
        pg_sys::CommandCounterIncrement();
        pg_sys::PushCopiedSnapshot(pg_sys::GetTransactionSnapshot());
        pg_sys::GetActiveSnapshot()
    };
    let work_on = |number: usize, leaf: &Class, share: f64| {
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
            let target = Target::stored(&table, &definition.label, definition.is_expression);
            let probes = ((f64::from(PROBES) * share) as u32).max(LEAST_PROBES);
            let build = LeafBuild { table: &table, target, snapshot, options: Options { budget, ..options }, probes };
            match &previous {
                Some((previous, change)) => {
                    let has_moved = change.rows().changed_rows() > 0.0 || !previous.state.baseline.is_in_place(&table);
                    build.refresh(previous, has_moved)
                }
                None => Some(build.full()),
            }
        })?;
        catalog.store(definition, leaf, update);
        Some(action)
    };
    let action = progress::during(root.oid, leaves.len(), || {
        // SAFETY: nothing that is allocated in the temporary context is kept.
        let each = |(number, (leaf, share))| unsafe { pg::in_scratch_memory(|| work_on(number, leaf, share)) };
        leaves.iter().zip(shares(leaves)).enumerate().filter_map(each).max()
    });
    // SAFETY: it was pushed above.
    unsafe { pg_sys::PopActiveSnapshot() };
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
        let target = pg::as_user(root.owner, || Target::stored(&table, &definition.label, definition.is_expression));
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
    let leaves = root.leaves(mode);
    run(catalog, &definition, &root, &leaves, scope)
}
