//! Suggests the indexes that a table's searches lack, and says why those that it has cannot serve them.

use super::catalog::Trigrams;
use super::searched::Searched;
use super::site::{Key, Leaf, Seen, Site, is_dear};
use super::suggestion::{SHARE_OF_INDEX, Suggestion, times};
use super::unserved;
use crate::pg::table::{column_name, column_number, stored_width};
use crate::pg::{self, collation, compat, names};
use crate::store::outline::Outline;
use crate::store::records::sightings::{Pattern, Place};
use estimators::Handle;
use pgrx::pg_sys::{self, Oid};

/// A b-tree refuses a value of over some 2,700 bytes, so it is suggested only where they take fewer than this on average.
const SHORT_VALUES: f64 = 100.0;

/// Why a key cannot serve a search, from the nearest miss to the furthest.
#[derive(Clone, Copy, PartialEq, PartialOrd, Eq, Ord)]
enum Flaw {
    Invalid,
    Partial,
    NotFirst,
    Collation,
    OperatorClass,
    OtherExpression,
    Method,
}

#[derive(Clone, Copy, PartialEq)]
enum Method {
    Trigram,
    Btree,
    /// It finds prefixes as a b-tree does, and takes values of any length.
    SpGist,
}

fn is_anchored(seen: &Seen) -> bool {
    matches!(seen.search.pattern, Pattern::Known(Handle::Prefix | Handle::Whole))
}

/// For a key on the very expression that is searched.
fn flaw_of_class(key: &Key, seen: &Seen) -> Option<Flaw> {
    let (key, search, family) = (&key.of_index, &seen.search, key.of_index.family);
    let (operator, collation) = (Oid::from(search.operator.unwrap_or_default()), Oid::from(search.collation));
    let is_ordinary = [pg_sys::TEXT_BTREE_FAM_OID, pg_sys::BPCHAR_BTREE_FAM_OID].contains(&family);
    let is_by_bytes =
        [pg_sys::TEXT_PATTERN_BTREE_FAM_OID, pg_sys::BPCHAR_PATTERN_BTREE_FAM_OID, pg_sys::TEXT_SPGIST_FAM_OID]
            .contains(&family)
            || (is_ordinary && compat::sorts_by_bytes(key.collation));
    let has_range =
        pg::is_built_in(operator) && (operator.to_u32() != compat::PREFIX_OPERATOR || compat::HAS_PREFIX_SUPPORT);
    let is_whole = search.pattern == Pattern::Known(Handle::Whole);
    match () {
        () if key.is_of_trigrams && search.pattern == Pattern::Known(Handle::None) => Some(Flaw::Method),
        () if pg::is_in_family(operator, key.family) => (key.collation != collation).then_some(Flaw::Collation),
        () if !is_anchored(seen) || !has_range => Some(Flaw::Method),
        () if is_by_bytes || (is_ordinary && is_whole) => {
            (!key.is_first && seen.sighting.is_alone).then_some(Flaw::NotFirst)
        }
        () => Some(if is_ordinary { Flaw::OperatorClass } else { Flaw::Method }),
    }
}

/// `None` if the key serves the search.
fn flaw(key: &Key, seen: &Seen) -> Option<Flaw> {
    if key.outline != seen.search.searched {
        return Some(Flaw::OtherExpression);
    }
    let is_left_out = key.of_index.is_partial && !seen.sighting.has_partial_index;
    flaw_of_class(key, seen)
        .or(is_left_out.then_some(Flaw::Partial))
        .or((!key.of_index.is_valid).then_some(Flaw::Invalid))
}

/// The key on the same columns that comes nearest to serving a search.
fn nearest_miss<'a>(leaf: &'a Leaf, seen: &Seen) -> Option<(Flaw, &'a Key)> {
    let columns = seen.search.searched.columns();
    let related = leaf.keys.iter().filter(|key| key.outline.columns().iter().any(|own| columns.contains(own)));
    let misses = related.filter_map(|key| Some((flaw(key, seen)?, key)));
    misses.min_by_key(|(flaw, key)| (*flaw == Flaw::OtherExpression && !key.of_index.is_for_patterns, *flaw))
}

fn explain(flaw: Flaw, key: &Key, seen: &Seen) -> String {
    let why = match flaw {
        Flaw::Invalid => "it is invalid, as a concurrent build leaves it until that has succeeded".to_owned(),
        Flaw::Partial => "the queries do not repeat its WHERE condition".to_owned(),
        Flaw::NotFirst => "that is not its first key, and the queries fix no other".to_owned(),
        Flaw::Collation => {
            format!("the queries search under the collation \"{}\"", collation::name(seen.search.collation.into()))
        }
        Flaw::OperatorClass => "it has neither text_pattern_ops nor the collation \"C\"".to_owned(),
        Flaw::OtherExpression => {
            format!("it is on {}, and only an index on the very expression serves", key.of_index.text)
        }
        Flaw::Method if key.of_index.method == pg_sys::BTREE_AM_OID => {
            "a b-tree finds only a prefix that is written out, with its case".to_owned()
        }
        Flaw::Method => "an index of its kind does not take this operator".to_owned(),
    };
    format!("The index \"{}\" cannot, because {why}.", key.of_index.name)
}

fn method_for(site: &Site, seen: &Seen) -> Method {
    let width = |leaf: &Leaf, number| {
        stored_width(leaf.class.oid, column_number(leaf.class.oid, &column_name(site.oid(), number)?)?)
    };
    let columns = seen.search.searched.columns();
    let is_short = |leaf: &Leaf| columns.iter().filter_map(|&number| width(leaf, number)).sum::<f64>() < SHORT_VALUES;
    match is_anchored(seen) {
        false => Method::Trigram,
        true if site.leaves.iter().all(is_short) => Method::Btree,
        true => Method::SpGist,
    }
}

/// What follows the table's name in CREATE INDEX; or a sentence on why there is no statement.
fn definition(site: &Site, seen: &Seen, searched: &Searched, method: Method) -> Result<String, String> {
    let sql = searched.caution().map_or_else(|| Ok(searched.sql.clone().unwrap_or_default()), Err)?;
    let key = if matches!(searched.outline, Outline::Column(_)) { sql } else { format!("({sql})") };
    let collation =
        Some(Oid::from(seen.search.collation)).filter(|&own| own != searched.collation).and_then(names::collation);
    let collation = collation.map_or(String::new(), |name| format!(" COLLATE {name}"));
    match (method, &site.database.trigrams) {
        (Method::Btree, _) => Ok(format!("({key} text_pattern_ops)")),
        (Method::SpGist, _) => Ok(format!("USING spgist ({key}{collation})")),
        (Method::Trigram, Trigrams::Installed { schema } | Trigrams::Creatable { schema }) => {
            Ok(format!("USING gin ({key}{collation} {schema}.gin_trgm_ops)"))
        }
        (Method::Trigram, Trigrams::Forbidden) => {
            Err("It needs pg_trgm: ask the database's owner to run CREATE EXTENSION pg_trgm.".to_owned())
        }
        (Method::Trigram, Trigrams::Absent) => {
            Err("It needs pg_trgm, which is not installed on this server.".to_owned())
        }
    }
}

/// The searches that one row of advice is for.
struct Group<'a> {
    /// The dearest first.
    members: Vec<&'a Seen>,
    /// The leaves that cannot serve them.
    lacking: Vec<&'a Leaf>,
    /// The index that they need, or why none can serve them.
    need: Result<Method, String>,
}

impl Group<'_> {
    fn takes(&self, seen: &Seen, need: &Result<Method, String>) -> bool {
        let (first, search) = (&self.members[0].search, &seen.search);
        // A trigram index serves a prefix too, but for the operator ^@.
        let is_served =
            self.need == Ok(Method::Trigram) && need.is_ok() && search.operator != Some(compat::PREFIX_OPERATOR);
        (first.searched == search.searched && first.collation == search.collation) && (self.need == *need || is_served)
    }

    /// A statement for each leaf, and for a partitioned table one more.
    fn statements(&self, site: &Site, definition: &str) -> Vec<(Option<&'static str>, String)> {
        let of_leaf = |leaf: &&Leaf| match nearest_miss(leaf, self.members[0]) {
            Some((Flaw::Invalid, key)) => {
                key.of_index.is_mendable.then(|| format!("REINDEX INDEX CONCURRENTLY {}", key.of_index.index_sql))
            }
            _ => Some(format!("CREATE INDEX CONCURRENTLY ON {} {definition}", names::relation(leaf.class.oid)?)),
        };
        let mut all: Vec<_> = self.lacking.iter().filter_map(of_leaf).map(|statement| (None, statement)).collect();
        let is_all_new = all.len() == site.leaves.iter().filter(|leaf| !leaf.class.is_foreign()).count()
            && all.iter().all(|own| own.1.starts_with("CREATE"));
        if site.table.class.is_partitioned() && is_all_new {
            let reason = "This ties the indexes of the partitions together, so that a new partition gets one too. \
                          It builds nothing, but blocks writes for a moment.";
            all.push((Some(reason), format!("CREATE INDEX ON {} {definition}", site.sql)));
        }
        all
    }

    fn suggestions(&self, site: &Site) -> Vec<Suggestion> {
        let first = self.members[0];
        // One author whom the owner trusts is enough.
        let searched = self
            .members
            .iter()
            .map(|seen| &seen.searched)
            .find(|own| own.caution().is_none())
            .unwrap_or(&first.searched);
        let worth = SHARE_OF_INDEX * self.members.iter().map(|seen| seen.sighting.total_cost).sum::<f64>();
        let row = |reason, statement| site.suggest(Some(&searched.col), reason, statement, worth);
        let method = match &self.need {
            Ok(method) => *method,
            Err(reason) => return vec![row(reason.clone(), None)],
        };
        let planned = times(self.members.iter().map(|seen| seen.sighting.plannings).sum());
        let mut sentences =
            vec![format!("No index serves a search of {} that was planned {planned}.", searched.name())];
        let miss = nearest_miss(self.lacking[0], first);
        sentences.extend(miss.map(|(flaw, key)| explain(flaw, key, first)));
        let concatenates = |part: &&Outline| part.function() == Some(pg_sys::F_TEXTCAT.into());
        if searched.outline.columns().len() > 1 && searched.outline.parts().iter().any(concatenates) {
            sentences.push(
                "No index on single columns can serve concatenated ones; the usual rewrite searches each, with OR."
                    .into(),
            );
        }
        sentences.extend(miss.is_none_or(|miss| miss.0 != Flaw::Invalid).then_some(match method {
            Method::Trigram => "A trigram index would serve it.".into(),
            Method::Btree => {
                "A prefix index would serve it; like any b-tree, it refuses values of over about 2,700 bytes.".into()
            }
            Method::SpGist => "An SP-GiST index would serve it, and takes values of any length.".into(),
        }));
        let reason = sentences.join(" ");
        let statements = match definition(site, first, searched, method) {
            Ok(definition) => self.statements(site, &definition),
            Err(caution) => return vec![row(format!("{reason} {caution}"), None)],
        };
        let with_statement = |(own, statement): (Option<&str>, _)| Suggestion {
            needs_trigrams: method == Method::Trigram,
            ..row(own.map_or(reason.clone(), str::to_owned), Some(statement))
        };
        if statements.is_empty() {
            vec![row(reason, None)]
        } else {
            statements.into_iter().map(with_statement).collect()
        }
    }
}

pub fn advise(site: &Site) -> Vec<Suggestion> {
    let may_index = |leaf: &&Leaf| {
        !leaf.class.is_foreign()
            && !leaf.class.is_partitioned()
            && !leaf.class.is_temporary()
            && leaf.class.owner == site.table.class.owner
    };
    let is_open = |seen: &&Seen| {
        is_dear(&seen.sighting)
            && seen.search.place != Place::Negative
            && collation::is_deterministic(seen.search.collation.into())
    };
    let mut open: Vec<_> = site.seen.iter().filter(is_open).collect();
    open.sort_by_key(|seen| is_anchored(seen));
    let mut groups = Vec::<Group>::new();
    for seen in open {
        let by_form = unserved::by_form(seen);
        let lacks = |leaf: &&Leaf| by_form.is_some() || leaf.keys.iter().all(|key| flaw(key, seen).is_some());
        let lacking: Vec<_> = site.leaves.iter().filter(may_index).filter(lacks).collect();
        let need = by_form.or_else(|| unserved::by_value(site, seen)).map_or_else(|| Ok(method_for(site, seen)), Err);
        match groups.iter_mut().find(|group| group.takes(seen, &need)) {
            _ if lacking.is_empty() => {}
            Some(group) => group.members.push(seen),
            None => groups.push(Group { members: vec![seen], lacking, need }),
        }
    }
    groups.iter().flat_map(|group| group.suggestions(site)).collect()
}
