//! Suggests the b-trees that a search needs on what it does not search: the key by which a derived filter gets from its
//! matches to their partners, and the order of a page whose terms no trigram index can find.

use super::catalog;
use super::evidence::Evidence;
use super::indexes::{fits_btree, may_index};
use super::searched::{Product, outline_of_text};
use super::site::{AdvisedLeaf, AdvisedTable, Seen, is_dear};
use super::suggestion::Suggestion;
use estimators::cost::advice::btree_bytes;
use pg::names;
use store::outline::Outline;
use store::records::sightings::Position;

/// Why the index is wanted, and what follows the table's name in CREATE INDEX.
fn need(seen: &Seen) -> Option<(String, String)> {
    let (name, sql) = (seen.searched.name(), seen.searched.sql.as_ref().filter(|_| seen.searched.is_immutable)?);
    let key = if matches!(seen.searched.outline, Outline::Column(_)) { sql.clone() } else { format!("({sql})") };
    match seen.search.place {
        Position::JoinKey => Some((
            format!(
                "A search across tables reads all of this one to find the partners of its matches. \
                 An index on {name} would let it look them up."
            ),
            format!("({key})"),
        )),
        Position::PageOrder { nulls_first } => Some((
            format!(
                "A page in the order of {name} is searched for terms that are too short for a trigram index. \
                 With an index on that order it would stop at its first matches."
            ),
            format!("({key}{})", if nulls_first { " NULLS FIRST" } else { "" }),
        )),
        _ => None,
    }
}

fn lacks_index(site: &AdvisedTable, leaf: &AdvisedLeaf, key: &Outline) -> bool {
    let is_key = |text: &String| outline_of_text(&site.table, text).as_ref() == Some(key);
    may_index(site, leaf) && !catalog::first_keys(leaf.class.oid).iter().any(is_key)
}

pub fn advise(site: &AdvisedTable) -> Vec<Suggestion> {
    let mut all = Vec::new();
    for seen in site.seen.iter().filter(|seen| is_dear(&seen.sighting)) {
        let (evidence, key) = (Evidence::of([&seen.sighting]), &seen.searched);
        let Some((reason, definition)) = need(seen).filter(|_| evidence.is_repeated() && evidence.would_index_help())
        else {
            continue;
        };
        let reason = format!("{reason} {}", evidence.for_index(btree_bytes(site.size.rows, seen.width)));
        let fits = |leaf: &&AdvisedLeaf| key.outline.columns().into_iter().all(|number| fits_btree(site, leaf, number));
        for leaf in site.leaves.iter().filter(|leaf| lacks_index(site, leaf, &key.outline)).filter(fits) {
            let statement = names::relation(leaf.class.oid)
                .map(|table| format!("CREATE INDEX CONCURRENTLY ON {table} {definition}"));
            all.extend(
                statement
                    .map(|statement| site.guarded(key, Product::Index, reason.clone(), statement, evidence.saving)),
            );
        }
    }
    all
}
