//! Builds and refreshes the statistics of one definition, for each leaf under its table.

use super::builders::{self, Blueprint, resources};
use super::due::is_due;
use super::leaf::{Action, LeafBuild, Previous};
use super::shards::{self, Extent};
use super::status::is_still_wanted;
use super::unfinished::{LeafBudget, Unfinished};
use estimators::change::Traces;
use pg::expression::Expression;
use pg::lookup::with_ancestors;
use pg::scan::scan;
use pg::settings::LEAST_SIZE;
use pg::snapshot::{Snapshot, with_snapshot};
use pg::table::{Class, NO_LOCK, Table};
use pg::transaction::attempt;
use pg::{encoding, errors::*, progress};
use pgrx::pg_sys::Oid;
use std::collections::VecDeque;
use store::access::ValueReader;
use store::cache::{self, entry::Entry};
use store::catalog::Catalog;
use store::catalog::definitions::Definition;
use store::freshness::gauge::Depth;

/// Leaves that may have been read while their bytes are still being made.
const MOST_UNFINISHED: usize = 8;

/// Which leaves to work on. One that is missing or damaged is always rebuilt, and so is one that is over its share of
/// a budget that may not grow.
#[derive(Clone, Copy)]
pub enum Scope {
    /// Rebuild all that are this table or under it.
    Force(Oid),
    /// Read all of those, and refresh the ones whose values differ, leaving none that has been erased.
    Changed(Oid),
    /// Read only those in which a probe finds any change, or that are outdated.
    Drifted,
    /// Read only those that the background refresh is due for, at a glance where they are many.
    Due,
}

impl Scope {
    fn covers(self, root: &Class, leaf: &Class) -> bool {
        match self {
            Self::Force(table) | Self::Changed(table) if table != root.oid => {
                with_ancestors(leaf.oid).is_none_or(|ancestors| ancestors.contains(&table))
            }
            _ => true,
        }
    }
}

/// Each leaf's share of the table, by its size on disk. A foreign one counts as an average one.
fn shares(leaves: &[Class]) -> Vec<f64> {
    let size = |leaf: &Class| {
        if leaf.is_foreign() { None } else { Some(f64::from(Table::locked(leaf.oid)?.blocks().max(1))) }
    };
    let sizes: Vec<_> = leaves.iter().map(size).collect();
    let known: Vec<_> = sizes.iter().flatten().copied().filter(|&blocks| blocks > 1.0).collect();
    let average = (known.iter().sum::<f64>() / known.len().max(1) as f64).max(1.0);
    let total: f64 = sizes.iter().map(|size| size.unwrap_or(average)).sum();
    sizes.iter().map(|size| size.unwrap_or(average) / total).collect()
}

/// What `leaf` has, unless it must be rebuilt: it is over `budget`, was read with other rights, is no longer as planned,
/// or holds many rows that have gone, as a refresh by 0.1.0 could leave it.
fn previous(
    definition: &Definition,
    (root, leaf): (&Class, &Class),
    budget: usize,
    scope: Scope,
    depth: Depth,
) -> Option<Previous> {
    let statistics = cache::read_again(leaf.oid)?;
    let entry = statistics.entry(definition.id)?;
    let &Entry { main_bytes, delta_bytes, stored_bytes, .. } = entry;
    let usable = entry.usable().ok()?;
    let fits = stored_bytes <= budget || definition.request.may_grow;
    if !fits || !usable.state.has_lost_fairly() || !is_still_wanted(usable, definition, root, leaf) {
        return None;
    }
    let change = statistics.change(usable, depth).ok()?;
    let has_drifted = change.rows().changed_rows() > 0.0 || change.leaves_out_updates();
    Some(Previous {
        state: usable.state.clone(),
        checked_at: usable.checked_at,
        main_bytes,
        delta_bytes,
        stored_bytes,
        marks: Traces::read(usable.traces()).ok()?.marks,
        is_in_scope: match scope {
            Scope::Force(_) | Scope::Changed(_) => true,
            Scope::Drifted => has_drifted || usable.checked_at.is_due(),
            Scope::Due => is_due(usable, &change),
        },
        is_rewritten: has_drifted || usable.has_moved,
        must_purge: matches!(scope, Scope::Changed(_)) || usable.checked_at.is_due(),
    })
}

/// Returns the most that was done to any leaf. The root and all under it are locked already.
pub fn run(catalog: &Catalog, definition: &Definition, root: &Class, leaves: &[Class], scope: Scope) -> Option<Action> {
    builders::check_request(definition.kind, &definition.request);
    let action = if definition.is_distributed {
        let extent = match scope {
            Scope::Force(_) => Extent::Force,
            Scope::Changed(_) => Extent::Changed,
            Scope::Drifted => Extent::Drifted,
            // The worker could not give way while it waits for another server.
            Scope::Due => Extent::DefineOnly,
        };
        shards::refresh::<Option<Action>>(catalog, definition, root, extent).into_iter().max().flatten()
    } else {
        let action = run_on_leaves(catalog, definition, root, leaves, scope);
        if matches!(scope, Scope::Changed(_)) {
            leaves.iter().for_each(|leaf| store::freshness::gauge::purge(leaf, definition.id));
        }
        action
    };
    if definition.failure.is_some() {
        catalog.record_failure(definition, None);
    }
    if action.is_some() {
        catalog.resolve(definition);
        root.invalidate();
        pg::allocator::release();
    }
    action
}

fn run_on_leaves(
    catalog: &Catalog,
    definition: &Definition,
    root: &Class,
    leaves: &[Class],
    scope: Scope,
) -> Option<Action> {
    let max_bytes = definition.request.budget(leaves.len());
    if !encoding::is_supported() {
        let message = "summaries are not supported in this database's encoding";
        let detail = "Its characters cannot be told apart without the server.";
        fail(ERRCODE_FEATURE_NOT_SUPPORTED, message, detail, "Use UTF8, a single-byte encoding or an EUC one.");
    }
    let spare = (max_bytes - LEAST_SIZE * leaves.len() as i64) as f64;
    let read = |snapshot: &Snapshot, number: usize, leaf: &Class, share: f64| {
        if !scope.covers(root, leaf) {
            return None;
        }
        let table = Table::locked(leaf.oid)?;
        let budget = LEAST_SIZE as usize + (spare * share) as usize;
        let previous = match scope {
            Scope::Force(_) => None,
            Scope::Changed(_) | Scope::Drifted => previous(definition, (root, leaf), budget, scope, Depth::Probe),
            Scope::Due => previous(definition, (root, leaf), budget, scope, Depth::for_upkeep(leaves.len(), leaf.oid)),
        };
        if previous.as_ref().is_some_and(|previous| !previous.is_in_scope) {
            return None;
        }
        progress::leaf(number, leaf.oid, table.blocks());
        pg::as_user(root.owner, || {
            let target = definition.target(&table);
            let room = LeafBudget(budget.max(previous.as_ref().map_or(0, |previous| previous.stored_bytes)));
            let blueprint = Blueprint { definition, root, table: &table, target: &target };
            let build = LeafBuild { blueprint, snapshot, room, share };
            match &previous {
                Some(previous) => build.refresh(previous),
                None => Some(build.full()),
            }
        })
    };
    // Small leaves are built side by side, while the next ones are read.
    let work = |snapshot: &Snapshot| {
        let (mut unfinished, mut most) = (VecDeque::<(&Class, Action, Unfinished)>::new(), None);
        for (number, (leaf, share)) in leaves.iter().zip(shares(leaves)).enumerate() {
            let new = pg::in_scratch_memory(|| read(snapshot, number, leaf, share));
            unfinished.extend(new.map(|(action, rest)| (leaf, action, rest)));
            while (number + 1 == leaves.len()
                || unfinished.len() > MOST_UNFINISHED
                || unfinished.iter().map(|leaf| leaf.2.load()).sum::<f64>() >= 1.0)
                && let Some((leaf, action, rest)) = unfinished.pop_front()
            {
                pg::in_scratch_memory(|| catalog.store(definition, leaf, rest.finish(), action.name()));
                most = most.max(Some(action));
            }
        }
        most
    };
    let label = definition.label(root);
    progress::during(root.oid, label, leaves.len(), || resources::for_builds(|| with_snapshot(work)))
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
                .any(|leaf| !ValueReader::new(root.owner, leaf, &target, &Default::default()).is_anyone()),
        )
    };
    // A definition that is not valid has read no value.
    let is_private = attempt(is_private).map_or_else(|failure| failure.is_transient(), |found| found != Some(false));
    let text = if is_private { format!("SQLSTATE {}", failure.sqlstate()) } else { failure.message.clone() };
    catalog.record_failure(definition, Some(&text));
}

/// Whether a row that a leaf's statistics have seen has been deleted or overwritten. It computes no value.
fn has_lost_rows(definition: &Definition, leaf: &Class, snapshot: &Snapshot) -> Option<bool> {
    let table = Table::locked(leaf.oid).filter(Table::is_heap)?;
    let usable = cache::read_again(leaf.oid)?.usable(definition.id)?;
    let state = &usable.state;
    let (mut left, next) = ([(&state.built, 0), (&state.latest, 0)], pg::transaction::next_number());
    scan(&table, &Expression::empty_row(), snapshot, |row| {
        pgrx::check_for_interrupts!();
        for (contents, rows) in &mut left {
            *rows +=
                u64::from(row.stored.as_ref().is_some_and(|stored| !contents.snapshot.is_new(stored.header(), next)));
        }
    });
    Some(left.iter().any(|(contents, rows)| *rows < contents.rows))
}

/// For a refresh that has failed, and was to leave no erased value: removes what was built, if that may hold one. Returns
/// whether it did.
pub fn forget_if_erased(catalog: &Catalog, definition: &Definition, root: &Class, mode: i32) -> bool {
    pg::table::lock(root.oid, mode);
    catalog.lock(root.oid);
    let leaves = definition.leaves(root, mode);
    if !with_snapshot(|snapshot| leaves.iter().any(|leaf| has_lost_rows(definition, leaf, snapshot) == Some(true))) {
        return false;
    }
    leaves.iter().chain([root]).for_each(Class::invalidate);
    catalog.forget_built(definition)
}

/// Refreshes one definition under locks of the given `mode`, if it is still there once they are had.
pub fn refresh(catalog: &Catalog, wanted: &Definition, scope: Scope, mode: i32) -> Option<Action> {
    pg::table::lock(wanted.root, mode);
    catalog.lock(wanted.root);
    let root = Class::of(wanted.root)?;
    let definition = catalog.definitions(Some(root.oid)).into_iter().find(|found| found.id == wanted.id)?;
    // A profile builds on what this transaction has just stored.
    pg::transaction::take_in_own_changes();
    let leaves = definition.leaves(&root, mode);
    run(catalog, &definition, &root, &leaves, scope)
}
