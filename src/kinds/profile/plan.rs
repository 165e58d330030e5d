//! Decides what a leaf's profile is to hold: which columns, in which order of need, and which summaries.

use crate::kinds::summary::Summaries;
use crate::pg::order::{Comparer, Order};
use crate::pg::table::{Table, column_name};
use crate::store::cache::{self, Entries, entry::Usable};
use crate::store::kind::Site;
use crate::store::target::{column_signature, is_virtual};
use estimators::profile::{ColumnPlan, LinkPlan};
use std::hash::Hasher;

/// A profile has at most this many columns.
pub const MAX_COLUMNS: usize = 100;

/// `None` for a column that a profile cannot hold.
pub fn comparer(table: &Table, number: i16) -> Option<Comparer> {
    let column = table.column(number).filter(|_| !is_virtual(table, number))?;
    Order::of(column.atttypid, column.attcollation)?.comparer()
}

/// Many schemas declare no foreign keys, and name such columns `author_id`, `authorId` or `authorid`.
fn is_named_as_id(table: &Table, number: i16) -> bool {
    column_name(table.class.oid, number).is_some_and(|name| name.to_ascii_lowercase().ends_with("id"))
}

pub struct Plan {
    /// The most wanted first.
    pub columns: Vec<(ColumnPlan, Comparer)>,
    entries: Entries,
    /// The places among those entries of the summaries to link to.
    linked: Vec<usize>,
}

impl Plan {
    pub fn new(site: &Site) -> Self {
        let Site { table, target, owner, .. } = *site;
        let entries = cache::entries(table.class.oid).unwrap_or_default();
        // An expression is computed again here, as the profile's owner. So it must be that role's own, and must give
        // any role the same values.
        let may_link =
            |usable: &Usable| usable.target.column.is_some() || (usable.owner == owner && usable.secrets.are_anyones());
        let mut linked: Vec<_> = (0..entries.len())
            .filter(|&at| entries[at].kind.is::<Summaries>() && entries[at].usable().is_ok_and(may_link))
            .collect();
        linked.sort_by_key(|&at| entries[at].binding);

        let (indexed, referring, is_named) = (table.indexed_columns(), table.referring_columns(), site.names_columns);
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
        Self { columns, entries, linked }
    }

    /// The entry of each summary to link to, and what the builder needs of it.
    pub fn links(&self) -> impl Iterator<Item = (&Usable, LinkPlan<'_>)> {
        self.linked.iter().filter_map(|&at| {
            let (id, usable) = (self.entries[at].binding, self.entries[at].usable().ok()?);
            let summary = &usable.as_kind::<Summaries>()?.parts().main;
            Some((
                usable,
                LinkPlan { id, column: usable.target.column, summary, fingerprint: usable.state.built.fingerprint },
            ))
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
