//! Says what would help the searches in this database.
//!
//! It goes through the tables that the caller owns, one [`site`] at a time, and gives advice on their [`indexes`] and
//! [`keys`], on [`statistics`] that they lack, and on the [`upkeep`] of those that they have. Each [`suggestion`] has a statement
//! only if that is safe to run unread, which for an expression [`searched`] decides. Whether an index serves
//! a search is told by [`fit`], whether any could by [`unserved`], and whether it is worth a row by its [`evidence`].

mod catalog;
mod evidence;
mod fit;
mod indexes;
mod keys;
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
use store::catalog::{Catalog, attachment::Attachment};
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
    if !site.is_large_enough() {
        return Some(upkeep::advise(&site));
    }
    let indexes = indexes::advise(&site);
    let statistics = statistics::advise(&site, &indexes);
    Some([indexes, keys::advise(&site), statistics, upkeep::advise(&site)].concat())
}

fn attachment(database: &DatabaseFacts) -> Suggestion {
    let is_allowed = rights::is_superuser(database.caller);
    Suggestion {
        relation: None,
        col: None,
        reason: "The extension is detached, so no query gains from it and no search is counted. \
                 A superuser must run attach_like_stats()."
            .to_owned(),
        statement: is_allowed.then(|| format!("SELECT {}.attach_like_stats()", database.schema)),
        worth: f64::INFINITY,
        needs_trigrams: false,
    }
}

/// The most useful first, but that an extension comes before the statements that need it.
pub fn suggestions() -> Vec<Suggestion> {
    let (catalog, caller) = (Catalog::get(), pg::current_user());
    let database = pg::as_user(caller, || DatabaseFacts::read(&catalog, Records::open()));
    let may_act = |class: &Class| {
        access::is_owner(class) && rights::may_use_schema(class.namespace, caller) && !class.is_temporary()
    };
    let is_detached = matches!(catalog.attachment(), Attachment::Detached);
    let mut all = Vec::from_iter(is_detached.then(|| attachment(&database)));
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
