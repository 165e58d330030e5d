//! The searches that no index can serve as they are written, each with the usual rewrite.

use super::evidence::Evidence;
use super::fit::is_anchored;
use super::site::{AdvisedTable, Seen};
use super::suggestion::{SHARE_OF_REFINEMENT, Suggestion};
use estimators::Handle;
use pg::{compat, types};
use pgrx::pg_sys::{self, Oid};
use std::collections::BTreeSet;
use store::outline::Outline;
use store::records::sightings::{Barrier, PatternOrigin, Position};

/// What is in the way of an index, and the usual rewrite.
#[derive(Clone, PartialEq)]
pub enum Cause {
    OwnRow,
    AcrossTables,
    BesideUnindexed,
    RowSecurity,
    Function,
    /// The operator is of the type with this name.
    OperandType(String),
    PrefixOperator,
    WholeDocument,
    Concatenation,
    Unaccent,
    Mutable,
    ShortTerms,
}

impl Cause {
    /// `name` is what is searched.
    fn explain(&self, name: &str) -> String {
        match self {
            Self::OwnRow => format!(
                "No index can serve a search whose pattern comes from a column of the same table ({name}). If those patterns are \
                 prefixes, list the prefixes of the text and compare them with = ANY; otherwise narrow the rows by another condition."
            ),
            Self::AcrossTables => format!(
                "No index can serve those searches of {name} that stand in an OR with a subquery or a condition on another \
                 table, from which no filter can be derived. explain_like_stats() says what is in the way."
            ),
            Self::BesideUnindexed => format!(
                "No index can serve those searches of {name} that stand in an OR with a condition which has no index. \
                 Give each arm of the OR an index, or leave that arm out of the query where it does not apply."
            ),
            Self::RowSecurity => format!(
                "No index can serve those searches of {name} that are under row security, because the pattern operators are not \
                 leakproof. Search in a SECURITY DEFINER function that applies the policy's condition itself."
            ),
            Self::Function => format!(
                "No index can serve those searches of {name} that call a function such as strpos() or regexp_like(). \
                 Rewrite it with an operator: LIKE '%text%', LIKE 'text%' or ~."
            ),
            Self::OperandType(type_name) => format!(
                "No trigram index can serve the search of {name}, because it uses an operator of the type {type_name}. \
                 Cast with ::text in the query, and use ILIKE if case is to be ignored."
            ),
            Self::PrefixOperator => {
                format!(
                    "Before PostgreSQL 15 no b-tree can serve the search of {name} with ^@. Rewrite it as LIKE 'text%'."
                )
            }
            Self::WholeDocument => format!(
                "No index on the column can serve a search of {name}, which is a whole document as text. \
                 Search one field, as in doc ->> 'key', and index that; or test for whole values with @>."
            ),
            Self::Concatenation => format!(
                "No index can serve a search of {name}, which joins columns by a function that is not IMMUTABLE. \
                 Search each column by itself with OR, or join them with || and coalesce() and index that."
            ),
            Self::Unaccent => format!(
                "No index can serve a search of {name}, because unaccent() is not IMMUTABLE. \
                 Wrap it in an IMMUTABLE function, search by that, and index it."
            ),
            Self::Mutable => format!(
                "No index can serve a search of {name}, because its value may depend on a setting or on other rows. \
                 Store the value in a column of its own, and search that."
            ),
            Self::ShortTerms => format!(
                "No trigram index can serve those searches of {name} whose patterns lack three letters or digits in a row, \
                 as the database's LC_CTYPE knows them. \
                 Ask for longer terms, match the start of the text, or use an index of pairs such as pg_bigm's."
            ),
        }
    }
}

/// One row for each cause, which names all that it hinders.
pub fn suggestions(site: &AdvisedTable, hindered: &[(&Cause, &Seen)]) -> Vec<Suggestion> {
    let mut all = Vec::new();
    for (place, &(cause, first)) in hindered.iter().enumerate() {
        if hindered[..place].iter().any(|earlier| earlier.0 == cause) {
            continue;
        }
        let names: BTreeSet<_> =
            hindered.iter().filter(|other| other.0 == cause).map(|other| other.1.searched.name()).collect();
        // The others are mostly of the same queries.
        let evidence = Evidence::of([&first.sighting]);
        let reason = format!("{} {}", cause.explain(&Vec::from_iter(names).join(" and ")), evidence.at_stake());
        all.push(site.suggest(Some(&first.searched.col), reason, None, SHARE_OF_REFINEMENT * evidence.scan_time));
    }
    all
}

/// What holds whichever indexes there are.
pub fn by_form(seen: &Seen) -> Option<Cause> {
    let search = &seen.search;
    match (search.pattern, search.place, search.operator) {
        (PatternOrigin::OwnRow, ..) => Some(Cause::OwnRow),
        (_, Position::AcrossTables, _) => Some(Cause::AcrossTables),
        (_, Position::BesideUnindexed, _) => Some(Cause::BesideUnindexed),
        (.., operator) if search.barrier == Some(Barrier::RowSecurity) && operator != Some(compat::PREFIX_OPERATOR) => {
            Some(Cause::RowSecurity)
        }
        (.., None) => Some(Cause::Function),
        _ => None,
    }
}

/// Whether it is all of a JSON document, or of an array, as text.
fn is_whole_document(site: &AdvisedTable, outline: &Outline) -> bool {
    let Outline::Written { argument, .. } = outline else { return false };
    let Outline::Column(number) = **argument else { return false };
    site.table.column(number).map(|column| types::base(column.atttypid)).is_some_and(|type_id| {
        [pg_sys::JSONOID, pg_sys::JSONBOID].contains(&type_id) || types::element(type_id) != Oid::INVALID
    })
}

/// What holds for a search that none of the table's indexes serves.
pub fn by_value(site: &AdvisedTable, seen: &Seen) -> Option<Cause> {
    let (search, searched) = (&seen.search, &seen.searched);
    let operand = search.operator.and_then(|operator| pg::operand_type(operator.into()))?;
    let is_mutable = searched.sql.is_some() && !searched.is_immutable;
    let calls = |start: &str| {
        let mut functions = searched.outline.parts().into_iter().filter_map(Outline::function).filter_map(pg::function);
        functions.any(|function| function.symbol.starts_with(start))
    };
    Some(if operand != pg_sys::TEXTOID && !(operand == pg_sys::BPCHAROID && is_anchored(seen)) {
        Cause::OperandType(types::cast_name(operand)?)
    } else if search.operator == Some(compat::PREFIX_OPERATOR) && !compat::HAS_PREFIX_SUPPORT {
        Cause::PrefixOperator
    } else if searched.outline.parts().into_iter().any(|part| is_whole_document(site, part)) {
        Cause::WholeDocument
    } else if is_mutable && calls("text_concat") {
        Cause::Concatenation
    } else if is_mutable && calls("unaccent_dict") {
        Cause::Unaccent
    } else if is_mutable {
        Cause::Mutable
    } else if search.pattern == PatternOrigin::Known(Handle::None) {
        Cause::ShortTerms
    } else {
        return None;
    })
}
