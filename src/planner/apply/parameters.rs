//! Notes what the patterns that depend on a generic plan's parameters can do to a table.

use crate::pg::planner::{Relation, Restriction, Role};
use crate::pg::settings;
use crate::planner::matches::Text;
use crate::planner::scan::{Parameters, Scan};

/// What the planner supposes of an unknown pattern.
const STOCK_SELECTIVITY: f64 = 0.005;

fn has_parameter(scan: &Scan, restriction: Restriction) -> bool {
    let Some(place) = scan.filter_place(restriction.id()) else { return false };
    scan.filters[place].condition.matches().iter().any(|&found| scan.matches[found].text == Text::Parameter)
}

pub fn note(scan: &mut Scan, relation: Relation) {
    let with_parameter: Vec<_> = relation
        .restrictions()
        .chain(relation.join_restrictions())
        .filter(|&restriction| has_parameter(scan, restriction))
        .collect();
    if !settings::CUSTOM_PLANS.get() || with_parameter.is_empty() || relation.is_empty() {
        return;
    }
    let others = relation.restrictions().filter(|&restriction| !has_parameter(scan, restriction));
    let most_rows = relation.table_rows() * others.filter_map(Restriction::selectivity).product::<f64>();
    let growth = (most_rows / relation.rows()).max(1.0);
    let is_in_join = relation.join_restrictions().any(|restriction| has_parameter(scan, restriction));
    let is_indexed = |entry| relation.has_index_on(&scan.usable(entry).target.columns);
    let searches = relation.all_paths().filter(|path| {
        with_parameter.iter().any(|&restriction| matches!(path.role_of(restriction), Role::IndexCondition { .. }))
    });
    scan.parameters = Some(Parameters {
        growth: if is_in_join { growth / STOCK_SELECTIVITY } else { growth },
        has_choice: relation.all_paths().count() > 1
            || scan.matches.iter().any(|found| found.text == Text::Parameter && is_indexed(found.side.entry)),
        searches: searches.map(|path| path.id()).collect(),
    });
}
