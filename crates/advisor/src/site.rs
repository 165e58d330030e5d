//! One table, with all that advice on it rests on. The current user is its owner throughout.

use super::catalog::{self, DatabaseFacts, IndexKey, TableSize};
use super::evidence::LEAST_TIME;
use super::searched::{Product, Searched, outline_of_text};
use super::suggestion::Suggestion;
use estimators::cost::OPERATOR_NANOSECONDS;
use estimators::cost::matching::{Algorithm, CaseLibrary, ColumnValues};
use pg::lookup::with_ancestors;
use pg::settings::Mode;
use pg::spi::{quote_identifier, quote_literal};
use pg::table::{Class, NO_LOCK, Table, column_number};
use pg::{names, settings};
use pgrx::pg_sys::Oid;
use std::collections::HashMap;
use store::catalog::definitions::Definition;
use store::outline::Outline;
use store::records::Records;
use store::records::sightings::{SearchShape, Sighting};
use store::target::Naming;

/// A table with fewer rows and bytes is read at once, and PostgreSQL's own statistics hold much of it.
const LEAST_ROWS: f64 = 1500.0;
const LEAST_BYTES: f64 = 500_000.0;
/// Of a table's expressions only the dearest get advice, for a query can make up any number of them.
const MOST_EXPRESSIONS: usize = 20;

/// Whether a time is at least `like_stats.unused_after` ago.
pub fn is_long_ago(records: &Records, time: i64) -> bool {
    records.age_of(time) >= settings::UNUSED_AFTER_S.get().into()
}

pub fn is_dear(sighting: &Sighting) -> bool {
    sighting.scan.greatest >= LEAST_TIME
}

/// A key of an index, with its outline on the site's table.
#[derive(Clone)]
pub struct KeyOfLeaf {
    pub of_index: IndexKey,
    pub outline: Outline,
}

/// A table with rows of its own, and the keys of its indexes.
pub struct AdvisedLeaf {
    pub class: Class,
    pub keys: Vec<KeyOfLeaf>,
}

/// A search that has been planned.
pub struct Seen {
    pub search: SearchShape,
    pub searched: Searched,
    pub sighting: Sighting,
    /// The mean bytes that its columns take.
    pub width: f64,
}

/// What testing a row takes beyond a short value's quick match, in microseconds. It depends on who matches.
fn time_of_match(search: &SearchShape, size: &TableSize, width: f64) -> f64 {
    let function = search.operator.and_then(|operator| pg::function(pg::operator_function(operator.into())));
    let symbol = function.map(|function| function.symbol).unwrap_or_default();
    let algorithm = match Mode::usual() {
        Mode::On => Algorithm::Fast,
        _ if symbol.contains("regex") => Algorithm::Regex,
        _ => Algorithm::Search,
    };
    let stored_width = Some(size.heap_bytes / size.rows.max(1.0));
    let values = ColumnValues { width, stored_width, null_share: 0.0, library: CaseLibrary::Other };
    let is_folded = search.searched.core() != &search.searched;
    values.price(algorithm, is_folded, symbol.contains("iclike")) * OPERATOR_NANOSECONDS / 1000.0
}

/// The planner counts no time for matching. This adds it, for the share of the table that the scans read.
fn with_matching(mut sighting: Sighting, time_of_all_rows: f64) -> Sighting {
    let (total, greatest) =
        (sighting.tables_read * time_of_all_rows, sighting.tables_read / sighting.plannings as f64 * time_of_all_rows);
    if sighting.saving > 0.0 {
        sighting.saving += total;
    }
    for times in [&mut sighting.scan, &mut sighting.query] {
        (times.total, times.greatest) = (times.total + total, times.greatest + greatest);
    }
    sighting
}

pub struct AdvisedTable<'a> {
    pub database: &'a DatabaseFacts,
    pub table: Table,
    /// The table's name, as SQL.
    pub sql: String,
    /// The dearest first.
    pub seen: Vec<Seen>,
    pub joins: Option<Sighting>,
    pub leaves: Vec<AdvisedLeaf>,
    pub size: TableSize,
    /// For each leaf, the definitions on it and on its ancestors.
    wishes: Vec<Vec<&'a Definition>>,
}

impl<'a> AdvisedTable<'a> {
    /// `None` if a lock is in the way.
    pub fn open(database: &'a DatabaseFacts, oid: Oid, mut sightings: Vec<Sighting>) -> Option<Self> {
        let table = Table::briefly(oid)?;
        sightings.sort_by(|a, b| b.query.total.total_cmp(&a.query.total));
        let mut classes = table.class.leaves(NO_LOCK);
        if classes.is_empty() {
            classes.push(table.class.clone());
        }
        let locked = classes.iter().map(|class| Table::briefly(class.oid)).collect::<Option<Vec<_>>>()?;
        // An owner or row security may have changed before the lock was had.
        let classes: Vec<_> = locked.iter().map(|leaf| leaf.class.clone()).collect();
        let (size, mut expressions) = (TableSize::of(&classes), Vec::new());
        let mut widths = HashMap::new();
        let seen = |sighting: &Sighting| {
            let search = sighting.search.clone()?;
            if !matches!(search.searched.core(), Outline::Column(_)) && !expressions.contains(&search.searched) {
                (expressions.len() < MOST_EXPRESSIONS).then(|| expressions.push(search.searched.clone()))?;
            }
            let searched = Searched::new(&table, &search.searched)
                .filter(|own| own.signature.is_none_or(|own| own == search.signature))?;
            let width_of = |number| *widths.entry(number).or_insert_with(|| size.width(oid, number));
            let width = search.searched.columns().into_iter().filter_map(width_of).sum();
            let of_match = if search.place.is_of_pattern() { time_of_match(&search, &size, width) } else { 0.0 };
            Some(Seen { search, searched, sighting: with_matching(sighting.clone(), size.rows * of_match), width })
        };
        let seen = sightings.iter().filter_map(seen).collect();
        let (mut leaves, mut wishes, mut outlines) = (Vec::new(), Vec::new(), Vec::<(String, Option<Outline>)>::new());
        for class in classes {
            let above = with_ancestors(class.oid)?;
            wishes.push(database.wishes.iter().filter(|wish| above.contains(&wish.root)).collect());
            // The text of a partition's key names the table's columns too, and most partitions have the same keys.
            let key = |of_index: IndexKey| {
                if outlines.iter().all(|known| known.0 != of_index.text) {
                    outlines.push((of_index.text.clone(), outline_of_text(&table, &of_index.text)));
                }
                let outline = outlines.iter().find(|known| known.0 == of_index.text)?.1.clone()?;
                Some(KeyOfLeaf { of_index, outline })
            };
            // A child that another role owns is that role's to look after.
            let keys = if class.owner == table.class.owner { catalog::index_keys(class.oid) } else { Vec::new() };
            leaves.push(AdvisedLeaf { keys: keys.into_iter().filter_map(key).collect(), class });
        }
        let joins = sightings.into_iter().find(|sighting| sighting.search.is_none());
        Some(Self { database, sql: names::relation(oid)?, table, seen, joins, leaves, size, wishes })
    }

    pub fn oid(&self) -> Oid {
        self.table.class.oid
    }

    pub fn is_large_enough(&self) -> bool {
        self.size.rows >= LEAST_ROWS || self.size.bytes >= LEAST_BYTES
    }

    /// Whether every leaf has a definition that passes `test`, perhaps a declined one.
    pub fn has_throughout(&self, test: impl Fn(&Definition) -> bool) -> bool {
        self.wishes.iter().all(|of_leaf| of_leaf.iter().any(|wish| test(wish)))
    }

    /// The outline of a definition's column or expression on this table. That of another owner's is not computed.
    pub fn outline_of(&self, definition: &Definition) -> Option<Outline> {
        let is_own = Class::of(definition.root).is_some_and(|root| root.owner == self.table.class.owner);
        match definition.naming {
            Naming::Column => column_number(self.oid(), &definition.target_name).map(Outline::Column),
            Naming::Expression if is_own => outline_of_text(&self.table, &definition.target_name),
            _ => None,
        }
    }

    /// The keys of its indexes that are a sign of searches by patterns.
    pub fn pattern_keys(&self) -> impl Iterator<Item = &KeyOfLeaf> {
        // Django gives every indexed text column such an index, session keys too.
        let is_automatic = |key: &IndexKey| !key.is_of_trigrams && key.name.ends_with("_like");
        let leaves = if self.trusts_indexes() { &self.leaves[..] } else { &[] };
        let keys = leaves.iter().flat_map(|leaf| &leaf.keys);
        keys.filter(move |key| key.of_index.is_for_patterns && !is_automatic(&key.of_index))
    }

    /// A row with a `statement` that computes `searched` for each row, if that is safe to run unread. If not, the reason says why.
    pub fn guarded(
        &self,
        searched: &Searched,
        product: Product,
        reason: String,
        statement: String,
        worth: f64,
    ) -> Suggestion {
        let is_indexed = |is_same: fn(&Outline, &Outline) -> bool| {
            let keys = self.leaves.iter().flat_map(|leaf| &leaf.keys);
            let mut whole = keys.filter(|key| key.of_index.is_valid && !key.of_index.is_partial);
            whole.any(|key| is_same(key.outline.core(), searched.outline.core()))
        };
        let calls_only_own = || searched.outline.columns().len() == 1 && !searched.has_doubtful_built_in(product);
        // The owner has then written it, and every write computes it already; or has made its functions for such indexes.
        let is_vouched_for = is_indexed(Outline::eq) || (is_indexed(Outline::is_alike) && calls_only_own());
        let owner = is_vouched_for.then(|| self.trusted_owner()).flatten();
        let (reason, statement) = match searched.doubtful_function(product, owner) {
            None => (reason, Some(statement)),
            Some(function) => {
                let caution = format!(
                    "There is no statement, because any role may have written this call of {function}(). It would run for \
                     every row with the rights of the table's owner, and its results would be stored. If you want that, run:"
                );
                (format!("{reason} {caution} {statement}"), None)
            }
        };
        self.suggest(Some(&searched.col), reason, statement, worth)
    }

    /// The table's owner, if a statement that calls that role's functions on this table can only run them as that role.
    /// By renaming schemas, some owners could make the table's name stand for another role's table.
    pub fn trusted_owner(&self) -> Option<Oid> {
        let owner = self.table.class.owner;
        (owner == self.database.caller || !catalog::controls_names_of_others_tables(owner)).then_some(owner)
    }

    /// An index speaks for a summary until there has been time enough to see that nothing searches it.
    fn trusts_indexes(&self) -> bool {
        self.database.records.zip(self.database.first_asked).is_none_or(|(records, time)| !is_long_ago(&records, time))
    }

    /// The argument that names a column. Its bare name would be read as an expression once no column has it; quoted, it
    /// can only be a column's.
    pub fn column_argument(&self, name: &str) -> String {
        let mut sql = quote_identifier(name);
        while sql != name && column_number(self.oid(), &sql).is_some() {
            sql = format!("({sql})");
        }
        text_argument(&sql)
    }

    /// The statement that calls one of the extension's functions on this table. With its arguments of just the
    /// function's types, no other function of that name can be preferred to it.
    pub fn call(&self, function: &str, arguments: &[String]) -> String {
        let table = format!("{}::regclass", quote_literal(&self.sql));
        format!("SELECT {}.{function}({})", self.database.schema, [&[table], arguments].concat().join(", "))
    }

    pub fn suggest(&self, col: Option<&str>, reason: String, statement: Option<String>, worth: f64) -> Suggestion {
        Suggestion {
            relation: Some(self.oid()),
            col: col.map(str::to_owned),
            reason,
            statement,
            worth,
            needs_trigrams: false,
        }
    }
}

/// An argument of [`AdvisedTable::call`].
pub fn text_argument(text: &str) -> String {
    format!("{}::text", quote_literal(text))
}

pub fn size_argument(bytes: i64) -> String {
    let size = if bytes % (1 << 20) == 0 { format!("{}MB", bytes >> 20) } else { format!("{}kB", bytes >> 10) };
    format!("max_size => {}", text_argument(&size))
}
