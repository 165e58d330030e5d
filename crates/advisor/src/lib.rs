//! Says what would help the searches in this database.
//!
//! It goes through the tables that the caller owns, one [`site`] at a time, and gives advice on their [`indexes`] and
//! [`join_keys`], on [`statistics`] that they lack, and on the [`upkeep`] of those that they have. Each [`suggestion`] has a statement
//! only if that is safe to run unread, which for an expression [`searched`] decides. Whether an index serves
//! a search is told by [`fit`], and whether any could by [`unserved`].

mod catalog;
mod fit;
mod indexes;
mod join_keys;
mod searched;
mod site;
mod statistics;
mod suggestion;
mod unserved;
mod upkeep;

use catalog::DatabaseFacts;
use pg::errors::warn;
use pg::table::Class;
use pg::transaction::attempt_at_once;
use pg::{rights, settings};
use pgrx::pg_sys::Oid;
use site::AdvisedTable;
use std::collections::{BTreeMap, HashSet};
use store::access;
use store::catalog::Catalog;
use store::records::{Records, sightings::Sighting};
pub use suggestion::Suggestion;

/// The same for the table that `sighting` is of a partition of.
fn moved(mut sighting: Sighting, root: Oid) -> Option<Sighting> {
    if let Some(search) = &mut sighting.search {
        search.searched = search.searched.clone().moved(sighting.table, root)?;
    }
    Some(Sighting { table: root, ..sighting })
}

/// The tables to look at, each with its sightings. Those of a partition count for its whole table.
fn tables(database: &DatabaseFacts) -> BTreeMap<u32, Vec<Sighting>> {
    let is_recent =
        |sighting: &Sighting| database.records.is_some_and(|records| !site::is_long_ago(&records, sighting.last));
    let defined = database.wishes.iter().map(|wish| wish.root);
    let mut tables: BTreeMap<_, Vec<_>> = catalog::tables_with_pattern_indexes()
        .into_iter()
        .chain(defined)
        .map(|oid| (oid.to_u32(), Vec::new()))
        .collect();
    for sighting in database.sightings.iter().filter(|sighting| is_recent(sighting)) {
        let Some(root) = catalog::partition_root(sighting.table) else { continue };
        tables.entry(root.to_u32()).or_default().extend(moved(sighting.clone(), root));
    }
    tables
}

fn of_table(database: &DatabaseFacts, class: &Class, sightings: Vec<Sighting>) -> Option<Vec<Suggestion>> {
    let site = AdvisedTable::open(database, class.oid, sightings)?;
    Some([indexes::advise(&site), join_keys::advise(&site), statistics::advise(&site), upkeep::advise(&site)].concat())
}

/// The most useful first, but that an extension comes before the statements that need it.
pub fn suggestions() -> Vec<Suggestion> {
    let (catalog, caller) = (Catalog::get(), pg::current_user());
    let database = pg::as_user(caller, || DatabaseFacts::read(&catalog, Records::open()));
    let may_act = |class: &Class| {
        access::is_owner(class) && rights::may_use_schema(class.namespace, caller) && !class.is_temporary()
    };
    let mut all = Vec::new();
    for (table, sightings) in pg::as_user(caller, || tables(&database)) {
        let Some(class) = Class::of(table.into()).filter(may_act) else { continue };
        // The table's indexes and definitions hold its owner's expressions, which reading them may compute.
        let advise = || pg::as_user(class.owner, || of_table(&database, &class, sightings));
        match pg::in_scratch_memory(|| attempt_at_once(advise)) {
            Ok(Some(suggestions)) => all.extend(suggestions),
            other => warn(
                &format!("there is no advice on table \"{}\"", class.name),
                &other.err().filter(|failure| !failure.is_transient()).map_or_else(
                    || "Another transaction has locked it.".to_owned(),
                    |failure| format!("Looking at it failed: {}.", failure.message),
                ),
                "Run suggest_like_stats() again later.",
            ),
        }
    }
    if !settings::TRACK.get() && database.sightings.is_empty() {
        warn("no searches have been counted", "like_stats.track is off.", "Turn it on, and run your queries.");
    }
    all.sort_by(|a, b| b.worth.total_cmp(&a.worth));
    // A child of a table that is searched may be searched by its own name too.
    let mut given = HashSet::new();
    all.retain(|suggestion| suggestion.statement.clone().is_none_or(|statement| given.insert(statement)));
    if let Some(first) = all.iter().position(|suggestion| suggestion.needs_trigrams) {
        all.splice(first..first, database.trigrams.creation(&all[first]));
    }
    all
}
