//! Decides when the background refresh is due.

use super::shards::{self, Name, Task};
use super::status::needs_refresh;
use crate::pg::settings;
use crate::pg::table::Class;
use crate::store::catalog::definitions::Definition;
use estimators::change::Change;

/// Rows that were only rewritten count once they are most of the table, for by then the baseline says little.
pub fn is_due(change: &Change) -> bool {
    let values = change.values();
    let threshold =
        f64::from(settings::REFRESH_THRESHOLD.get()) + settings::REFRESH_SCALE_FACTOR.get() * values.rows_then();
    values.changed_rows() > threshold || values.is_stale() || change.rows().is_stale()
}

pub fn is_definition_due(definition: &Definition, root: &Class) -> bool {
    if definition.is_distributed {
        // Each node sees to the shards that it knows of. One that cannot be reached is left for later.
        let replies = shards::ask(root, |_| Task::Has(Name::of(definition)));
        return replies.iter().any(|reply| matches!(reply.result, Ok(false)));
    }
    needs_refresh(definition, root, &is_due)
}
