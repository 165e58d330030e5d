//! The searches that no index can serve as they are written, each with the usual rewrite.

use super::fit::is_anchored;
use super::site::{AdvisedTable, Seen};
use estimators::Handle;
use pg::{compat, types};
use pgrx::pg_sys::{self, Oid};
use store::outline::Outline;
use store::records::sightings::{Barrier, PatternOrigin, Position};

/// What holds whichever indexes there are.
pub fn by_form(seen: &Seen) -> Option<String> {
    let (search, name) = (&seen.search, seen.searched.name());
    Some(match (search.pattern, search.place, search.operator) {
        (PatternOrigin::OwnRow, ..) => format!(
            "No index can serve a search whose pattern comes from a column of the same table ({}). If those patterns are \
             prefixes, list the prefixes of the text and compare them with = ANY; otherwise narrow the rows by another condition.",
            seen.searched.col
        ),
        (_, Position::AcrossTables, _) => format!(
            "No index can serve those searches of {name} that stand in an OR with a subquery or a condition on another \
             table, from which no filter can be derived. explain_like_stats() says what is in the way."
        ),
        (_, Position::BesideUnindexed, _) => format!(
            "No index can serve those searches of {name} that stand in an OR with a condition which has no index. \
             Give each arm of the OR an index, or leave that arm out of the query where it does not apply."
        ),
        _ if search.barrier == Some(Barrier::RowSecurity) && search.operator != Some(compat::PREFIX_OPERATOR) => {
            format!(
                "No index can serve those searches of {name} that are under row security, because the pattern operators are not leakproof. \
             Search in a SECURITY DEFINER function that applies the policy's condition itself."
            )
        }
        (.., None) => format!(
            "No index can serve those searches of {name} that call a function such as strpos() or regexp_like(). \
             Rewrite it with an operator: LIKE '%text%', LIKE 'text%' or ~."
        ),
        _ => return None,
    })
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
pub fn by_value(site: &AdvisedTable, seen: &Seen) -> Option<String> {
    let (search, searched, name) = (&seen.search, &seen.searched, seen.searched.name());
    let operand = search.operator.and_then(|operator| pg::operand_type(operator.into()))?;
    let is_mutable = searched.sql.is_some() && !searched.is_immutable;
    let calls = |start: &str| {
        let mut functions = searched.outline.parts().into_iter().filter_map(Outline::function).filter_map(pg::function);
        functions.any(|function| function.symbol.starts_with(start))
    };
    Some(if operand != pg_sys::TEXTOID && !(operand == pg_sys::BPCHAROID && is_anchored(seen)) {
        format!(
            "No trigram index can serve the search of {name}, because it uses an operator of the type {}. \
             Write {name}::text in the query, with ILIKE if case is to be ignored.",
            types::cast_name(operand)?
        )
    } else if search.operator == Some(compat::PREFIX_OPERATOR) && !compat::HAS_PREFIX_SUPPORT {
        format!("Before PostgreSQL 15 no b-tree can serve the search of {name} with ^@. Rewrite it as LIKE 'text%'.")
    } else if searched.outline.parts().into_iter().any(|part| is_whole_document(site, part)) {
        format!(
            "No index on the column can serve a search of {name}, which is a whole document as text. \
             Search one field, as in doc ->> 'key', and index that; or test for whole values with @>."
        )
    } else if is_mutable && calls("text_concat") {
        format!(
            "No index can serve a search of {name}, which joins columns by a function that is not IMMUTABLE. \
             Search each column by itself with OR, or join them with || and coalesce() and index that."
        )
    } else if is_mutable && calls("unaccent_dict") {
        format!(
            "No index can serve a search of {name}, because unaccent() is not IMMUTABLE. \
             Wrap it in an IMMUTABLE function, search by that, and index it."
        )
    } else if is_mutable {
        format!(
            "No index can serve a search of {name}, because its value may depend on a setting or on other rows. \
             Store the value in a column of its own, and search that."
        )
    } else if search.pattern == PatternOrigin::Known(Handle::None) {
        format!(
            "No trigram index can serve those searches of {name} whose patterns lack three letters or digits in a row, \
             as the database's LC_CTYPE knows them. \
             Ask for longer terms, match the start of the text, or use an index of pairs such as pg_bigm's."
        )
    } else {
        return None;
    })
}
