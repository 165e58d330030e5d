//! Decides when the background refresh is due.

use super::shards::{self, Name, Task};
use super::status::is_still_wanted;
use estimators::change::Change;
use pg::settings;
use pg::table::{Class, NO_LOCK};
use store::cache::{self, entry::Usable};
use store::catalog::definitions::Definition;
use store::freshness::gauge::Depth;

/// Rows that were only rewritten count once they are most of the table, for by then the baseline says little.
pub fn is_due(usable: &Usable, change: &Change) -> bool {
    let values = change.values();
    let threshold =
        f64::from(settings::REFRESH_THRESHOLD.get()) + settings::REFRESH_SCALE_FACTOR.get() * values.rows_then();
    usable.checked_at.is_due() || values.changed_rows() > threshold || values.is_stale() || change.rows().is_stale()
}

/// Whether any leaf is due, or lacks statistics that are usable and still wanted.
pub fn is_definition_due(definition: &Definition, root: &Class) -> bool {
    if definition.is_distributed {
        // Each node sees to the shards that it knows of. One that cannot be reached is left for later.
        let replies = shards::ask(root, |_| Task::Has(Name::of(definition)));
        return replies.iter().any(|reply| matches!(reply.result, Ok(false)));
    }
    let leaves = definition.leaves(root, NO_LOCK);
    leaves.iter().any(|leaf| {
        let depth = Depth::for_upkeep(leaves.len(), leaf.oid);
        let Some(statistics) = cache::of(leaf.oid) else { return false };
        let Some(usable) = statistics.usable(definition.id) else { return true };
        !is_still_wanted(&usable, definition, root, leaf)
            || statistics.change(&usable, None, depth).is_ok_and(|change| is_due(&usable, &change))
    })
}
