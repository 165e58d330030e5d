//! Decides when the background refresh is due.

use super::shards::{self, Name, Task};
use super::status::is_still_wanted;
use pg::settings;
use pg::table::{Class, NO_LOCK};
use store::cache::{self, entry::Usable};
use store::catalog::definitions::Definition;
use store::freshness::{gauge::Depth, measure::Measured};
use store::kind::Kind;

pub fn is_due(usable: &Usable, change: &Measured) -> bool {
    let (values, rows, least) = (change.values(), change.rows(), f64::from(settings::REFRESH_THRESHOLD.get()));
    // Where updates of other columns have been seen, rows that have moved to other blocks are taken for more of those.
    let changed =
        if change.leaves_out_updates() { (values.inserted - values.deleted).abs() } else { values.changed_rows() };
    let is_over_threshold = changed > least + settings::REFRESH_SCALE_FACTOR.get() * values.rows_then();
    // No estimate can be corrected for these, and they may be all the rows of a search, as with the pending ones of a queue.
    let has_hidden_change = usable.kind == Kind::Summary && change.missed().changed_rows() > least;
    // Rows that were only rewritten count once they are most of the table, for by then the baseline says little.
    let has_lost_baseline = rows.deleted > rows.kept;
    usable.checked_at.is_due() || is_over_threshold || values.is_stale() || has_hidden_change || has_lost_baseline
}

/// Whether any leaf is due, or lacks statistics that are usable and still wanted.
pub fn is_definition_due(definition: &Definition, root: &Class) -> bool {
    if definition.is_distributed {
        // Each node sees to the shards that it knows of. One that cannot be reached is left for later.
        let replies = shards::ask(root, |_| Task::Has(Name::of(definition))).unwrap_or_default();
        return replies.iter().any(|reply| matches!(reply.result, Ok(false)));
    }
    let leaves = definition.leaves(root, NO_LOCK);
    leaves.iter().any(|leaf| {
        let depth = Depth::for_upkeep(leaves.len(), leaf.oid);
        let Some(statistics) = cache::of(leaf.oid) else { return false };
        let Some(usable) = statistics.usable(definition.id) else { return true };
        !is_still_wanted(&usable, definition, root, leaf)
            || statistics.change(&usable, depth).is_ok_and(|change| is_due(&usable, &change))
    })
}
