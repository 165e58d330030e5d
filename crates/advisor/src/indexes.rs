//! Suggests the indexes that a table's searches lack.

use super::catalog::{self, TrigramExtension};
use super::evidence::Evidence;
use super::fit::{Mismatch, explain, flaw, is_anchored, nearest_miss};
use super::searched::{Product, UNWRITTEN};
use super::site::{AdvisedLeaf, AdvisedTable, KeyOfLeaf, Seen, is_dear};
use super::suggestion::Suggestion;
use super::unserved::{self, Cause};
use estimators::cost::advice::{btree_bytes, trigram_index_bytes};
use pg::{collation, compat, names};
use pgrx::pg_sys::{self, Oid};
use store::outline::Outline;
use store::records::sightings::Position;

/// A value of so many characters always fits in a b-tree, which takes about 2,700 bytes.
const SHORT_LENGTH: i32 = 600;

#[derive(Clone, Copy, PartialEq)]
enum IndexMethod {
    Trigram,
    Btree,
    /// It finds prefixes as a b-tree does, and takes values of any length.
    SpGist,
}

impl IndexMethod {
    fn class_name(self, seen: &Seen) -> &'static str {
        let is_padded =
            seen.search.operator.and_then(|operator| pg::operand_type(operator.into())) == Some(pg_sys::BPCHAROID);
        match self {
            Self::Trigram => "gin_trgm_ops",
            Self::Btree if is_padded => "bpchar_pattern_ops",
            Self::Btree => "text_pattern_ops",
            Self::SpGist => "text_ops",
        }
    }
}

/// Whether a leaf's values of a column fit in a b-tree: its type sees to that, one has them already, or none is long.
pub fn fits_btree(site: &AdvisedTable, leaf: &AdvisedLeaf, number: i16) -> bool {
    let is_bounded = site.table.column(number).is_some_and(|column| {
        let has_length = [pg_sys::VARCHAROID, pg_sys::BPCHAROID].contains(&column.atttypid);
        column.attlen > 0
            || column.atttypid == pg_sys::NUMERICOID
            || (has_length && (0..=SHORT_LENGTH).contains(&column.atttypmod))
    });
    let holds_all = |key: &KeyOfLeaf| {
        let own = &key.of_index;
        key.outline == Outline::Column(number) && own.method == pg_sys::BTREE_AM_OID && own.is_valid && !own.is_partial
    };
    is_bounded || leaf.keys.iter().any(holds_all) || !catalog::has_long_values(leaf.class.oid)
}

fn method_for(site: &AdvisedTable, seen: &Seen) -> IndexMethod {
    let columns = seen.search.searched.columns();
    let fits = |leaf: &AdvisedLeaf| columns.iter().all(|&number| fits_btree(site, leaf, number));
    match is_anchored(seen) {
        false => IndexMethod::Trigram,
        // SP-GiST takes no char(n).
        true if site.leaves.iter().all(fits) || IndexMethod::Btree.class_name(seen) != "text_pattern_ops" => {
            IndexMethod::Btree
        }
        true => IndexMethod::SpGist,
    }
}

/// What follows the table's name in CREATE INDEX; or a sentence on why there is no statement.
fn definition(site: &AdvisedTable, seen: &Seen, method: IndexMethod) -> Result<String, &'static str> {
    let (searched, class) = (&seen.searched, method.class_name(seen));
    let sql = searched.sql.as_ref().ok_or(UNWRITTEN)?;
    let key = if matches!(searched.outline, Outline::Column(_)) { sql.clone() } else { format!("({sql})") };
    let collation = Some(Oid::from(seen.search.collation))
        .filter(|&collation| collation != searched.collation)
        .and_then(names::collation);
    let key = collation.map_or(key.clone(), |name| format!("{key} COLLATE {name}"));
    match (method, &site.database.trigrams) {
        (IndexMethod::Btree, _) => Ok(format!("({key} {class})")),
        (IndexMethod::SpGist, _) => Ok(format!("USING spgist ({key})")),
        (IndexMethod::Trigram, TrigramExtension::Installed { schema } | TrigramExtension::Creatable { schema }) => {
            Ok(format!("USING gin ({key} {schema}.{class})"))
        }
        (IndexMethod::Trigram, TrigramExtension::Forbidden) => {
            Err("It needs pg_trgm: ask the database's owner to run CREATE EXTENSION pg_trgm.")
        }
        (IndexMethod::Trigram, TrigramExtension::Absent) => {
            Err("It needs pg_trgm, which is not installed on this server.")
        }
    }
}

/// The statement that gives a leaf its index. `None` where an invalid one needs a person: it is being built, is not
/// only for searches, or has failed twice.
fn statement_for(leaf: &AdvisedLeaf, seen: &Seen, method: IndexMethod, definition: &str) -> Option<String> {
    // A b-tree may have failed for a long value, and would again.
    let is_invalid = |key: &&KeyOfLeaf| {
        flaw(key, seen) == Some(Mismatch::Invalid)
            && (key.of_index.method != pg_sys::BTREE_AM_OID || method == IndexMethod::Btree)
    };
    match leaf.keys.iter().filter(is_invalid).collect::<Vec<_>>()[..] {
        [] => Some(format!("CREATE INDEX CONCURRENTLY ON {} {definition}", names::relation(leaf.class.oid)?)),
        [key] if key.of_index.is_mendable => Some(format!("REINDEX INDEX CONCURRENTLY {}", key.of_index.index_sql)),
        _ => None,
    }
}

/// Whether CREATE INDEX on the partitioned table would take up an index of this leaf's, and build none.
fn has_loose_index(leaf: &AdvisedLeaf, seen: &Seen, method: IndexMethod) -> bool {
    leaf.keys.iter().any(|key| {
        let own = &key.of_index;
        let is_alike = own.class_name == method.class_name(seen) && own.collation.to_u32() == seen.search.collation;
        flaw(key, seen).is_none() && is_alike && own.is_loose_index && !own.is_partial
    })
}

pub fn may_index(site: &AdvisedTable, leaf: &AdvisedLeaf) -> bool {
    let class = &leaf.class;
    !class.is_foreign() && !class.is_partitioned() && !class.is_temporary() && class.owner == site.table.class.owner
}

/// The searches that one index is for, or that none can serve for one reason.
struct IndexNeed<'a> {
    /// The dearest first.
    members: Vec<&'a Seen>,
    /// The leaves that cannot serve them.
    lacking: Vec<&'a AdvisedLeaf>,
    /// The index that they need, or why none can serve them.
    need: Result<IndexMethod, Cause>,
}

impl IndexNeed<'_> {
    fn takes(&self, seen: &Seen, need: &Result<IndexMethod, Cause>) -> bool {
        let (first, search) = (&self.members[0].search, &seen.search);
        // A trigram index serves a prefix too, but for the operator ^@.
        let is_served =
            self.need == Ok(IndexMethod::Trigram) && need.is_ok() && search.operator != Some(compat::PREFIX_OPERATOR);
        (first.searched == search.searched && first.collation == search.collation) && (self.need == *need || is_served)
    }

    fn evidence(&self) -> Evidence {
        Evidence::of(self.members.iter().map(|seen| &seen.sighting))
    }

    fn reason(&self, site: &AdvisedTable, method: IndexMethod) -> String {
        let (first, searched) = (self.members[0], &self.members[0].searched);
        let size = if method == IndexMethod::Trigram { trigram_index_bytes } else { btree_bytes };
        let miss = self.lacking.first().and_then(|leaf| nearest_miss(leaf, first));
        let concatenates = |part: &&Outline| part.function() == Some(pg_sys::F_TEXTCAT.into());
        let is_concatenated = searched.outline.columns().len() > 1 && searched.outline.parts().iter().any(concatenates);
        let remedy = match method {
            _ if searched.sql.is_none() => "An index on that very expression would, if it is IMMUTABLE.",
            IndexMethod::Trigram => "A trigram index would serve it.",
            IndexMethod::Btree => {
                "A prefix index would serve it; like any b-tree, it refuses values of over about 2,700 bytes."
            }
            IndexMethod::SpGist => "An SP-GiST index would serve it, and takes values of any length.",
        };
        let rewrite =
            "No index on single columns can serve concatenated ones; the usual rewrite searches each, with OR.";
        let sentences = [
            Some(format!("No index serves a search of {}.", searched.name())),
            miss.map(|(flaw, key)| explain(flaw, key, first)),
            is_concatenated.then(|| rewrite.to_owned()),
            Some(remedy.to_owned()),
            Some(self.evidence().for_index(size(site.size.rows, first.width))),
        ];
        sentences.into_iter().flatten().collect::<Vec<_>>().join(" ")
    }

    /// A row for each leaf that lacks the index, and for a partitioned table one more.
    fn suggestions(&self, site: &AdvisedTable, method: IndexMethod) -> Vec<Suggestion> {
        let (first, worth, reason) = (self.members[0], self.evidence().saving, self.reason(site, method));
        let without_statement = |reason| {
            Vec::from_iter(
                (!self.lacking.is_empty()).then(|| site.suggest(Some(&first.searched.col), reason, None, worth)),
            )
        };
        let definition = match definition(site, first, method) {
            Ok(definition) => definition,
            Err(why) => return without_statement(format!("{reason} {why}")),
        };
        let statements = self.lacking.iter().map(|leaf| statement_for(leaf, first, method, &definition));
        let Some(statements) = statements.collect::<Option<Vec<_>>>() else {
            return without_statement(format!(
                "{reason} Unless the invalid one is still being built, drop it and ask again."
            ));
        };
        let mut rows: Vec<_> = statements.into_iter().map(|statement| (reason.clone(), statement)).collect();
        let leaves = || site.leaves.iter().filter(|leaf| !leaf.class.is_foreign());
        let ready = rows.iter().filter(|row| row.1.starts_with("CREATE")).count()
            + leaves().filter(|leaf| has_loose_index(leaf, first, method)).count();
        if site.table.class.is_partitioned() && ready == leaves().count() && ready > 0 {
            let reason = "This ties the indexes of the partitions together, so that a new partition gets one too. \
                          It builds nothing, but blocks writes for a moment.";
            rows.push((reason.to_owned(), format!("CREATE INDEX ON {} {definition}", site.sql)));
        }
        let row = |(reason, statement)| {
            let row = site.guarded(&first.searched, Product::Index, reason, statement, worth);
            Suggestion { needs_trigrams: method == IndexMethod::Trigram && row.statement.is_some(), ..row }
        };
        rows.into_iter().map(row).collect()
    }
}

pub fn advise(site: &AdvisedTable) -> Vec<Suggestion> {
    let is_open = |seen: &&Seen| {
        is_dear(&seen.sighting)
            && seen.search.place.is_of_pattern()
            && seen.search.place != Position::Unselective
            && collation::is_deterministic(seen.search.collation.into())
    };
    let mut open: Vec<_> = site.seen.iter().filter(is_open).collect();
    open.sort_by_key(|seen| is_anchored(seen));
    let mut groups = Vec::<IndexNeed>::new();
    for seen in open {
        let by_form = unserved::by_form(seen);
        let lacks = |leaf: &&AdvisedLeaf| by_form.is_some() || leaf.keys.iter().all(|key| flaw(key, seen).is_some());
        let lacking: Vec<_> = site.leaves.iter().filter(|leaf| may_index(site, leaf)).filter(lacks).collect();
        let need = by_form.or_else(|| unserved::by_value(site, seen)).map_or_else(|| Ok(method_for(site, seen)), Err);
        match groups.iter_mut().find(|group| group.takes(seen, &need)) {
            Some(group) if lacking.is_empty() || !group.lacking.is_empty() => {
                group.members.extend((!lacking.is_empty()).then_some(seen))
            }
            _ => groups.push(IndexNeed { members: vec![seen], lacking, need }),
        }
    }
    groups.retain(|group| group.evidence().is_repeated());
    let (mut all, mut hindered) = (Vec::<Suggestion>::new(), Vec::new());
    for group in &groups {
        match &group.need {
            Ok(method) if group.evidence().would_index_help() => all.extend(group.suggestions(site, *method)),
            Err(cause) if !group.lacking.is_empty() => hindered.extend(group.members.iter().map(|&seen| (cause, seen))),
            _ => {}
        }
    }
    // What no index could serve is worth a row only once there is none to build.
    hindered.retain(|(_, seen)| all.iter().all(|row| row.col.as_ref() != Some(&seen.searched.col)));
    all.extend(unserved::suggestions(site, &hindered));
    all
}
