//! Decides what a leaf's profile is to hold: which columns, in which order of need, and which summaries.

use super::Blueprint;
use estimators::profile::{ColumnPlan, LinkPlan};
use pg::errors::*;
use pg::order::{Comparer, Order};
use pg::table::{Table, column_name};
use pg::types;
use std::hash::Hasher;
use std::rc::Rc;
use store::cache::{self, entry::Usable};
use store::target::{ALL_COLUMNS, Target, column_signature, is_virtual};

/// A profile has at most this many columns.
const MAX_COLUMNS: usize = 100;

/// `None` for a column that a profile cannot hold.
fn comparer(table: &Table, number: i16) -> Option<Comparer> {
    if is_virtual(table, number) {
        return None;
    }
    let column = table.column(number)?;
    Order::of(column.atttypid, column.attcollation)?.comparer()
}

/// Raises an error unless a profile can hold all of a list of columns that a user has named.
pub fn check_columns(table: &Table, target: &Target) {
    if target.columns.len() > MAX_COLUMNS {
        let message = format!("a profile cannot have {} columns", target.columns.len());
        let detail = format!("The limit is {MAX_COLUMNS}.");
        fail(ERRCODE_TOO_MANY_COLUMNS, &message, &detail, "Name only those that queries filter or join on.");
    }
    if let Some(&number) = target.columns.iter().find(|&&number| comparer(table, number).is_none()) {
        let name = column_name(table.class.oid, number).unwrap_or_default();
        let type_name = table.column(number).map(|column| types::name(column.atttypid)).unwrap_or_default();
        fail(
            ERRCODE_FEATURE_NOT_SUPPORTED,
            &format!("a profile cannot hold column \"{name}\", of type {type_name}"),
            "It holds stored columns of numbers, text, dates, times, booleans, UUIDs, enums and network addresses.",
            "Leave that column out. Conditions on it keep their stock estimates.",
        );
    }
}

/// The summaries that a leaf's profile is to be linked to. An expression is computed again for the profile, as its owner.
/// So it must be that role's own, and must give any role the same values.
fn summaries_to_link(blueprint: &Blueprint) -> Vec<Rc<Usable>> {
    let Some(leaf) = cache::of(blueprint.table.class.oid) else { return Vec::new() };
    let may_link = |usable: &&Rc<Usable>| {
        usable.target.column.is_some() || (usable.owner == blueprint.root.owner && usable.secrets.are_anyones())
    };
    let mut linked: Vec<_> =
        leaf.summaries().filter_map(|entry| entry.usable().ok()).filter(may_link).cloned().collect();
    linked.sort_by_key(|usable| usable.binding);
    linked
}

/// Many schemas declare no foreign keys, and name such columns `author_id`, `authorId` or `authorid`.
fn is_named_as_id(table: &Table, number: i16) -> bool {
    column_name(table.class.oid, number).is_some_and(|name| name.to_ascii_lowercase().ends_with("id"))
}

pub struct ProfilePlan {
    /// The most wanted first.
    pub columns: Vec<(ColumnPlan, Comparer)>,
    linked: Vec<Rc<Usable>>,
}

impl ProfilePlan {
    pub fn new(blueprint: &Blueprint) -> Self {
        let Blueprint { table, target, definition, .. } = *blueprint;
        let is_named = definition.target_name != ALL_COLUMNS;
        let (indexed, referring) = (table.indexed_columns(), table.referring_columns());
        let primary = table.primary_columns();
        let planned = |&number: &i16| {
            let comparer = comparer(table, number)?;
            let statistics_target = table.statistics_target(number);
            let is_used = is_named || indexed.contains(&number) || referring.contains(&number);
            let order = comparer.order;
            let is_named_id = order.is_for_ids() && is_named_as_id(table, number);
            let is_key = comparer.can_hash() && (is_named_id || (is_used && (order.is_for_ids() || order.is_text())));
            let is_joined = is_named_id || is_named || primary.contains(&number) || referring.contains(&number);
            let plan = ColumnPlan {
                number,
                signature: column_signature(table, number),
                is_key,
                is_joined: is_key && is_joined,
                is_unique: primary == [number],
                needs_order: is_used || !order.is_text(),
                is_required: is_named,
                // ANALYZE keeps so many common values, and one more than that for its histogram.
                most_listed: if is_named { usize::MAX } else { 2 * statistics_target + 1 },
            };
            (is_named || statistics_target > 0).then_some((plan, comparer))
        };
        let mut columns: Vec<_> = target.columns.iter().filter_map(planned).collect();
        columns.sort_by_key(|(plan, _)| (!plan.is_key, !indexed.contains(&plan.number)));
        columns.truncate(MAX_COLUMNS);
        Self { columns, linked: summaries_to_link(blueprint) }
    }

    /// Each summary to link to, and what the builder needs of it.
    pub fn links(&self) -> impl Iterator<Item = (&Usable, LinkPlan<'_>)> {
        self.linked.iter().map(|usable| {
            let (summary, fingerprint) = (&usable.summaries().parts().main, usable.state.built.fingerprint);
            (&**usable, LinkPlan { id: usable.binding, column: usable.target.column, summary, fingerprint })
        })
    }

    /// A digest that changes when a build would hold other columns or summaries. It is stored.
    pub fn recipe(&self) -> u64 {
        let mut digest = xxhash_rust::xxh3::Xxh3::new();
        for (plan, _) in &self.columns {
            digest.update(&plan.signature.to_le_bytes());
            digest.update(&[plan.is_key, plan.is_joined, plan.is_unique, plan.needs_order].map(u8::from));
            digest.update(&[plan.most_listed.min(u8::MAX.into()) as u8]);
        }
        for (_, link) in self.links() {
            digest.update(&link.id.to_le_bytes());
            digest.update(&link.summary.checksum.to_le_bytes());
        }
        digest.finish()
    }
}
