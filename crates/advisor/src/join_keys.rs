//! Suggests the indexes by which a derived filter gets from the matches in one table to their partners in another.

use super::catalog;
use super::indexes::may_index;
use super::site::{AdvisedTable, is_dear};
use super::suggestion::{SHARE_OF_INDEX, Suggestion, times};
use pg::names;
use store::records::sightings::Position;

pub fn advise(site: &AdvisedTable) -> Vec<Suggestion> {
    let mut all = Vec::new();
    for seen in site.seen.iter().filter(|seen| seen.search.place == Position::JoinKey && is_dear(&seen.sighting)) {
        let (column, worth) = (&seen.searched, SHARE_OF_INDEX * seen.sighting.total_cost);
        let reason = format!(
            "A search across tables that was planned {} reads all of this one to find the partners of its matches. \
             An index on {} would let it look them up.",
            times(seen.sighting.plannings),
            column.name()
        );
        for leaf in site.leaves.iter().filter(|leaf| may_index(site, leaf)) {
            if !catalog::has_index_led_by(leaf.class.oid, &column.col) {
                let statement = names::relation(leaf.class.oid)
                    .map(|table| format!("CREATE INDEX CONCURRENTLY ON {table} ({})", column.name()));
                all.push(site.suggest(Some(&column.col), reason.clone(), statement, worth));
            }
        }
    }
    all
}
