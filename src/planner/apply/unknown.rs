//! Makes a plan tolerable for any pattern, where the pattern is not known.
//!
//! The planner takes such a pattern to match one row in 200, and two of them one in 40,000. It then
//! counts on a walk along an index to fill a LIMIT early, and on a nested loop to run once. Either is
//! very slow if the guess is wrong, so we take away the reasons for both.

use crate::pg::planner::{Relation, Restriction, Role, operator_cost};
use crate::pg::settings;
use crate::planner::matches::Text;
use crate::planner::price::CACHED_FETCH;
use crate::planner::scan::{Parameters, Scan};
use crate::planner::statement::Statement;

/// The share of a path's cost that its first row is charged. So a path that may stop early is chosen
/// only if running it to the end takes under three times as long as the best path that cannot.
const FIRST_ROW_SHARE: f64 = 1.0 / 3.0;
/// The most rows that we raise an estimate to. It is enough to make a repeated scan look dear.
const GREATEST_FLOOR: f64 = 10.0;
/// What the planner supposes of an unknown pattern.
const STOCK_SELECTIVITY: f64 = 0.005;

fn is_unknown(text: &Text) -> bool {
    matches!(text, Text::Parameter | Text::Unknown)
}

/// The restrictions with a pattern that passes `test`.
fn restrictions_with<'p>(scan: &Scan, relation: Relation<'p>, test: fn(&Text) -> bool) -> Vec<Restriction<'p>> {
    let has_pattern =
        |place: usize| scan.filters[place].condition.matches().iter().any(|&at| test(&scan.matches[at].text));
    let all = relation.restrictions().chain(relation.join_restrictions());
    all.filter(|restriction| scan.filter_place(restriction.id()).is_some_and(has_pattern)).collect()
}

/// Whether the first rows may be much slower to come if the unknown patterns in a restriction match
/// nothing. They are not if it only decides an outer join, or lets most of its rows pass for other reasons.
fn may_hold_up(scan: &Scan, restriction: Restriction) -> bool {
    let matches = scan.filter_place(restriction.id()).map(|place| scan.filters[place].condition.matches());
    let guessed = STOCK_SELECTIVITY
        * matches.unwrap_or_default().iter().filter(|&&at| is_unknown(&scan.matches[at].text)).count() as f64;
    !restriction.decides_outer_join() && restriction.selectivity().is_none_or(|passing| passing - guessed < guessed)
}

/// Raises the rows of a table with unknown patterns, and notes it for [`hedge`] and for the ruling.
pub fn note(statement: &Statement, scan: &mut Scan, relation: Relation) {
    if !settings::CUSTOM_PLANS.get() || !scan.matches.iter().any(|found| is_unknown(&found.text)) || relation.is_empty()
    {
        return;
    }
    let unknown = restrictions_with(scan, relation, is_unknown);
    let is_among = |all: &[Restriction], one: &Restriction| all.iter().any(|each| each.id() == one.id());
    // The rows that pass all restrictions but these.
    let rows_without = |left_out: &[Restriction]| {
        let others = relation.restrictions().filter(|restriction| !is_among(left_out, restriction));
        relation.table_rows() * others.filter_map(Restriction::selectivity).product::<f64>()
    };
    // The rows of a partition have been added to its parent's by now.
    let floor = rows_without(&unknown).sqrt().min(GREATEST_FLOOR);
    if relation.parent().is_none()
        && relation.rows() < floor
        && relation.restrictions().any(|own| is_among(&unknown, &own))
    {
        relation.set_rows(floor);
    }
    if relation.level.may_stop_early() && !relation.is_optional() && unknown.iter().any(|&own| may_hold_up(scan, own)) {
        let numbers = std::iter::successors(Some(relation), |relation| relation.parent()).map(Relation::number);
        statement.hedged.borrow_mut().entry(relation.level.id()).or_default().extend(numbers);
    }

    let with_parameter = restrictions_with(scan, relation, |text| *text == Text::Parameter);
    if with_parameter.is_empty() {
        return;
    }
    let is_in_join = relation.join_restrictions().any(|restriction| is_among(&with_parameter, &restriction));
    let growth = (rows_without(&with_parameter) / relation.rows()).max(1.0);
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

/// Keeps the paths of a table or a join with an unknown pattern from promising their first rows early.
pub fn hedge(statement: &Statement, relation: Relation) {
    if statement.is_hedged(relation) {
        for path in relation.all_paths().filter(|path| !path.is_parameterized()) {
            // The planner charges a page once, however often a walk comes back to it.
            let walk = path.index_search().filter(|_| !path.is_index_only());
            let scattered =
                walk.map_or(0.0, |walk| 1.0 - walk.correlation().powi(2)) * path.fetched_rows().unwrap_or(0.0);
            let to_the_end = path.total_cost() + scattered * CACHED_FETCH * operator_cost();
            statement.hedge(path, FIRST_ROW_SHARE * to_the_end);
        }
    }
}
