//! Charges a match for the work that it takes, where PostgreSQL charges one operator for any.
//!
//! It is done in two steps. Before a table's paths are made, each restriction's own cost is raised,
//! so that the planner keeps the paths that match few rows. That overcharges, for the planner supposes
//! that every row meets every restriction. So afterwards each path is put right, by the rows that
//! reach the restriction in it.
//!
//! A restriction's cost also decides the order in which a plan tests its conditions, and queries rely
//! on that order, as in `c ~ '^[0-9]+$' AND c::int > 5`. So it is put back before the plan is made.

use crate::pg::planner::{Path, Relation, Restriction, Role, operator_cost};
use crate::pg::settings;
use crate::planner::price::Column;
use crate::planner::scan::Scan;
use crate::planner::statement::{Charge, Statement};
use estimators::condition::Condition;

/// The least and the most that the share of rows passing `condition` may be, as far as we have said.
fn passing(scan: &Scan, condition: &Condition) -> (f64, f64) {
    let opposite = |(least, most): (f64, f64)| (1.0 - most, 1.0 - least);
    let both = |a: (f64, f64), b: (f64, f64)| (a.0 * b.0, a.1 * b.1);
    match condition {
        Condition::Match(place) => scan.matches[*place].given.map_or((0.0, 1.0), |share| (share, share)),
        Condition::Not(inner) => opposite(passing(scan, inner)),
        Condition::And(parts) => parts.iter().map(|part| passing(scan, part)).fold((1.0, 1.0), both),
        Condition::Or(parts) => opposite(parts.iter().map(|part| opposite(passing(scan, part))).fold((1.0, 1.0), both)),
        Condition::IsNull(_) | Condition::Other(_) => (0.0, 1.0),
    }
}

/// The charge for testing one row. AND and OR stop at the first part that decides them.
fn charge(scan: &mut Scan, condition: &Condition) -> f64 {
    let mut in_turn = |parts: &[Condition], undecided: fn((f64, f64)) -> f64| {
        let (mut total, mut reaching) = (0.0, 1.0);
        for part in parts {
            total += reaching * charge(scan, part);
            reaching *= undecided(passing(scan, part));
        }
        total
    };
    match condition {
        Condition::And(parts) => in_turn(parts, |(_, most)| most),
        Condition::Or(parts) => in_turn(parts, |(least, _)| 1.0 - least),
        Condition::Not(inner) => charge(scan, inner),
        leaf => leaf.matches().into_iter().map(|place| price(scan, place)).sum(),
    }
}

fn price(scan: &mut Scan, place: usize) -> f64 {
    let entry = scan.matches[place].side.entry;
    let column = scan.columns[entry]
        .unwrap_or_else(|| Column::of(scan.table, &scan.usable(entry).target, scan.summaries(entry)));
    scan.columns[entry] = Some(column);
    column.price(&scan.matches[place]) * operator_cost()
}

/// The charge for testing one row against the filter at `place`.
fn filter_charge(scan: &mut Scan, place: usize) -> f64 {
    let filters = std::mem::take(&mut scan.filters);
    let amount = charge(scan, &filters[place].condition);
    scan.filters = filters;
    amount
}

/// A foreign server does its own matching.
fn is_charged(relation: Relation) -> bool {
    settings::MATCH_COST.get() && !relation.is_foreign()
}

/// Works out the charges for the table's own restrictions, from what is known of them by now.
pub fn note_restrictions(statement: &Statement, scan: &mut Scan, relation: Relation) {
    for restriction in relation.restrictions().filter(|_| is_charged(relation)) {
        if let Some(place) = scan.filter_place(restriction.id()) {
            statement.note_charge(restriction, filter_charge(scan, place));
        }
    }
}

/// The charge for the patterns on this table in a join condition.
pub fn of_join(scan: &mut Scan, relation: Relation, restriction: Restriction) -> f64 {
    let place = scan.recognise_join_restriction(relation, restriction).filter(|_| is_charged(relation));
    place.map_or(0.0, |place| filter_charge(scan, place))
}

/// One restriction of a path, with its costs for a row.
struct Test<'p> {
    restriction: Restriction<'p>,
    stock_cost: f64,
    charge: Charge,
}

/// Notes what `path` should be charged in all, and returns that less what it was charged as it was made.
fn still_due<'p>(statement: &Statement, path: Path<'p>) -> f64 {
    let Some(fetched) = path.fetched_rows() else { return 0.0 };
    let relation = path.relation();
    let test = |restriction: Restriction<'p>| {
        let charge = statement.charge_of(restriction);
        Test { restriction, stock_cost: restriction.cost() - charge.in_cost, charge }
    };
    let mut tests: Vec<_> = relation.restrictions().chain(path.join_restrictions()).map(test).collect();
    // This is the plan's order: the cheapest first, and otherwise as written. Rounding must not break a tie.
    tests.sort_by(|a, b| (a.stock_cost as f32).total_cmp(&(b.stock_cost as f32)));
    let (mut due, mut paid, mut reaching) = (0.0, 0.0, 1.0);
    for Test { restriction, charge, .. } in tests {
        match path.role_of(restriction) {
            Role::Filter => {
                (due, paid) = (due + reaching * charge.amount, paid + charge.in_cost);
                reaching *= restriction.selectivity().unwrap_or(1.0);
            }
            Role::IndexCondition { is_costed } => {
                (due, paid) = (due + charge.amount, paid + if is_costed { charge.in_cost } else { 0.0 });
            }
            Role::Implied => {}
        }
    }
    statement.note_path_charge(path, due * fetched);
    (due - paid) * fetched
}

/// Puts the cost of a scan right that has been made after [`after_paths`].
pub fn settled<'p>(statement: &Statement, scan: Path<'p>) -> Path<'p> {
    scan.add_to_total_cost(still_due(statement, scan));
    scan
}

/// Puts the costs of a relation's paths right, and raises those of its join conditions for the joins to come.
/// A `surcharge` is given each path with its cost by then, and returns what else to add.
pub fn after_paths(statement: &Statement, relation: Relation, surcharge: Option<fn(&Statement, Path, f64) -> f64>) {
    let is_due =
        |restriction| matches!(statement.charge_of(restriction), Charge { amount, in_cost } if amount + in_cost > 0.0);
    if surcharge.is_some() || relation.restrictions().chain(relation.join_restrictions()).any(is_due) {
        relation.reprice(|path| {
            let change = still_due(statement, path);
            change + surcharge.map_or(0.0, |surcharge| surcharge(statement, path, path.total_cost() + change))
        });
    }
    statement.restore_costs(relation.restrictions());
    // A partition's join conditions are copies, which no join tests.
    relation
        .join_restrictions()
        .filter(|_| relation.parent().is_none())
        .for_each(|restriction| statement.raise_cost(restriction));
}
