//! Tells whether an index serves a search, and if not, why.

use super::site::{Key, Leaf, Seen};
use estimators::Handle;
use pg::{collation, compat};
use pgrx::pg_sys::{self, Oid};
use store::records::sightings::Pattern;

/// Why a key cannot serve a search, from the nearest miss to the furthest.
#[derive(Clone, Copy, PartialEq, PartialOrd, Eq, Ord)]
pub enum Flaw {
    Invalid,
    Partial,
    NotFirst,
    Collation,
    OperatorClass,
    OtherExpression,
    Method,
}

pub fn is_anchored(seen: &Seen) -> bool {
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
    if key.is_of_trigrams && search.pattern == Pattern::Known(Handle::None) {
        Some(Flaw::Method)
    } else if pg::is_in_family(operator, key.family) {
        (key.collation != collation).then_some(Flaw::Collation)
    } else if !is_anchored(seen) || !has_range {
        Some(Flaw::Method)
    } else if is_by_bytes || (is_ordinary && is_whole) {
        (!key.is_first && seen.sighting.is_alone).then_some(Flaw::NotFirst)
    } else {
        Some(if is_ordinary { Flaw::OperatorClass } else { Flaw::Method })
    }
}

/// `None` if the key serves the search.
pub fn flaw(key: &Key, seen: &Seen) -> Option<Flaw> {
    if key.outline != seen.search.searched {
        return Some(Flaw::OtherExpression);
    }
    let is_left_out = key.of_index.is_partial && !seen.sighting.has_partial_index;
    flaw_of_class(key, seen)
        .or(is_left_out.then_some(Flaw::Partial))
        .or((!key.of_index.is_valid).then_some(Flaw::Invalid))
}

/// The key on the same columns that comes nearest to serving a search.
pub fn nearest_miss<'a>(leaf: &'a Leaf, seen: &Seen) -> Option<(Flaw, &'a Key)> {
    let columns = seen.search.searched.columns();
    let related = leaf.keys.iter().filter(|key| key.outline.columns().iter().any(|column| columns.contains(column)));
    let misses = related.filter_map(|key| Some((flaw(key, seen)?, key)));
    misses.min_by_key(|(flaw, key)| (*flaw == Flaw::OtherExpression && !key.of_index.is_for_patterns, *flaw))
}

pub fn explain(flaw: Flaw, key: &Key, seen: &Seen) -> String {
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
