//! Keeps the copies in shared memory in step with the catalog.

use super::Catalog;
use crate::pg::shared::{self, Key};
use crate::pg::shelf;
use crate::pg::spi::text;

impl Catalog {
    /// Frees the shared copies of what is no longer stored. `DROP TABLE` cannot, for it does not load the library.
    pub(super) fn retire_dropped(&self) {
        let keys = shared::listed_keys();
        if keys.is_empty() {
            return;
        }
        let sql = "SELECT place FROM unnest($1::bigint[], $2::oid[]) WITH ORDINALITY AS copy (binding, leaf, place)
                   WHERE NOT EXISTS (SELECT FROM like_stats_catalog.summary s
                                     WHERE s.binding = copy.binding AND (copy.leaf IS NULL OR s.leaf = copy.leaf))";
        let list =
            |item: fn(&Key) -> String| text(&format!("{{{}}}", keys.iter().map(item).collect::<Vec<_>>().join(",")));
        let bindings = list(|key| key.binding.to_string());
        let leaves = list(|key| if shelf::is_shelf(key) { "NULL".to_owned() } else { key.leaf.to_u32().to_string() });
        let dropped = self.run(sql, &[bindings, leaves]);
        shared::retire_keys(&dropped.iter().map(|row| keys[row.get::<usize>("place") - 1]).collect::<Vec<_>>());
    }
}
