//! Tells whether an index serves a search, and if not, why.

use super::site::{AdvisedLeaf, KeyOfLeaf, Seen};
use estimators::Handle;
use pg::{collation, compat};
use pgrx::pg_sys::{self, Oid};
use store::records::sightings::PatternOrigin;

/// Why a key cannot serve a search, from the nearest miss to the furthest.
#[derive(Clone, Copy, PartialEq, PartialOrd, Eq, Ord)]
pub enum Mismatch {
    Invalid,
    Partial,
    NotFirst,
    Collation,
    OperatorClass,
    OtherExpression,
    Method,
}

pub fn is_anchored(seen: &Seen) -> bool {
    matches!(seen.search.pattern, PatternOrigin::Known(Handle::Prefix | Handle::Whole))
}

/// For a key on the very expression that is searched.
fn flaw_of_class(key: &KeyOfLeaf, seen: &Seen) -> Option<Mismatch> {
    let (key, search, family) = (&key.of_index, &seen.search, key.of_index.family);
    let (operator, collation) = (Oid::from(search.operator.unwrap_or_default()), Oid::from(search.collation));
    let is_ordinary = [pg_sys::TEXT_BTREE_FAM_OID, pg_sys::BPCHAR_BTREE_FAM_OID].contains(&family);
    let is_by_bytes =
        [pg_sys::TEXT_PATTERN_BTREE_FAM_OID, pg_sys::BPCHAR_PATTERN_BTREE_FAM_OID, pg_sys::TEXT_SPGIST_FAM_OID]
            .contains(&family)
            || (is_ordinary && compat::sorts_by_bytes(key.collation));
    let has_range =
        pg::is_built_in(operator) && (operator.to_u32() != compat::PREFIX_OPERATOR || compat::HAS_PREFIX_SUPPORT);
    let is_whole = search.pattern == PatternOrigin::Known(Handle::Whole);
    if key.is_of_trigrams && search.pattern == PatternOrigin::Known(Handle::None) {
        Some(Mismatch::Method)
    } else if pg::is_in_family(operator, key.family) {
        (key.collation != collation).then_some(Mismatch::Collation)
    } else if !is_anchored(seen) || !has_range {
        Some(Mismatch::Method)
    } else if is_by_bytes || (is_ordinary && is_whole) {
        (!key.is_first && seen.sighting.is_alone).then_some(Mismatch::NotFirst)
    } else {
        Some(if is_ordinary { Mismatch::OperatorClass } else { Mismatch::Method })
    }
}

/// `None` if the key serves the search.
pub fn flaw(key: &KeyOfLeaf, seen: &Seen) -> Option<Mismatch> {
    if key.outline != seen.search.searched {
        return Some(Mismatch::OtherExpression);
    }
    let is_left_out = key.of_index.is_partial && !seen.sighting.has_partial_index;
    flaw_of_class(key, seen)
        .or(is_left_out.then_some(Mismatch::Partial))
        .or((!key.of_index.is_valid).then_some(Mismatch::Invalid))
}

/// The key on the same columns that comes nearest to serving a search.
pub fn nearest_miss<'a>(leaf: &'a AdvisedLeaf, seen: &Seen) -> Option<(Mismatch, &'a KeyOfLeaf)> {
    let columns = seen.search.searched.columns();
    let related = leaf.keys.iter().filter(|key| key.outline.columns().iter().any(|column| columns.contains(column)));
    let misses = related.filter_map(|key| Some((flaw(key, seen)?, key)));
    misses.min_by_key(|(flaw, key)| (*flaw == Mismatch::OtherExpression && !key.of_index.is_for_patterns, *flaw))
}

pub fn explain(flaw: Mismatch, key: &KeyOfLeaf, seen: &Seen) -> String {
    let why = match flaw {
        Mismatch::Invalid => "it is invalid, as a concurrent build leaves it until that has succeeded".to_owned(),
        Mismatch::Partial => "the queries do not repeat its WHERE condition".to_owned(),
        Mismatch::NotFirst => "that is not its first key, and the queries fix no other".to_owned(),
        Mismatch::Collation => {
            format!("the queries search under the collation \"{}\"", collation::name(seen.search.collation.into()))
        }
        Mismatch::OperatorClass => "it has neither text_pattern_ops nor the collation \"C\"".to_owned(),
        Mismatch::OtherExpression => {
            format!("it is on {}, and only an index on the very expression serves", key.of_index.text)
        }
        Mismatch::Method if key.of_index.method == pg_sys::BTREE_AM_OID => {
            "a b-tree finds only a prefix that is written out, with its case".to_owned()
        }
        Mismatch::Method => "an index of its kind does not take this operator".to_owned(),
    };
    format!("The index \"{}\" cannot, because {why}.", key.of_index.name)
}
