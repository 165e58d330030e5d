//! Charges a match for the work that it takes, where PostgreSQL charges one operator for any.
//!
//! A restriction's own cost is raised while the planner makes the paths that test it. But that cost also decides the order
//! in which a plan tests its conditions, and queries rely on that order, as in `c ~ '^[0-9]+$' AND c::int > 5`. So the
//! charge is taken off before the plan is made.

use crate::clauses::{Clauses, Match, searched_rels};
use crate::selectivity::Patterns;
use crate::statement::Statement;
use estimators::Fold;
use estimators::cost::matching::{Algorithm, ColumnValues, PricedMatch, price_of_condition};
use foldhash::HashMap;
use pg::patterns::Syntax;
use pg::planner::{ClauseUse, Path, PlannerInfo, RelOptInfo, RestrictInfo, cpu_operator_cost};
use pg::table::stored_width;
use pg::{collation, settings};
use pgrx::pg_sys::Oid;

/// A pattern that is not known is taken to be searched for, and not to be anchored.
fn algorithm(found: &Match) -> Algorithm {
    let pattern = found.text.bytes();
    if found.operator.is_fast(found.side.fold != Fold::None, pattern) {
        return Algorithm::Fast;
    }
    match found.operator.matching.syntax {
        Syntax::Like if pattern.is_none_or(|bytes| bytes.starts_with(b"%")) => Algorithm::Search,
        Syntax::Like | Syntax::Prefix | Syntax::Substring => Algorithm::Comparison,
        Syntax::Regex if pattern.is_some_and(|bytes| bytes.starts_with(b"^")) => Algorithm::AnchoredRegex,
        Syntax::Regex => Algorithm::Regex,
    }
}

fn values_of(table: Oid, found: &Match) -> ColumnValues {
    let (target, summaries) = (&found.summary.usable.target, found.summary.usable.summaries());
    ColumnValues {
        width: summaries.totals.width,
        stored_width: target.column.and_then(|number| stored_width(table, number)),
        null_share: summaries.null_share,
        library: collation::library(target.collation),
    }
}

/// Each of a table's matches with its price. `None` if the table is not charged; a foreign server does its own matching.
fn priced(rel: RelOptInfo, clauses: &Clauses, given: impl Fn(usize) -> Option<f64>) -> Option<Vec<PricedMatch>> {
    if !settings::MATCH_COST.get() || rel.is_foreign() {
        return None;
    }
    let (table, mut columns, mut all) = (rel.table()?, HashMap::default(), Vec::new());
    for (place, found) in clauses.matches.iter().enumerate() {
        let values = columns.entry(found.summary.entry).or_insert_with(|| values_of(table, found));
        let is_ilike = found.operator.matching.syntax == Syntax::Like && found.operator.matching.ignores_case;
        let price = values.price(algorithm(found), found.side.fold != Fold::None, is_ilike) * cpu_operator_cost();
        all.push(PricedMatch { price, selectivity: given(place) });
    }
    Some(all)
}

/// Works out the charges for a table's own restrictions.
pub fn note_restrictions(statement: &Statement, patterns: &Patterns, rel: RelOptInfo) {
    let Some(matches) = priced(rel, &patterns.clauses, |place| patterns.given(place)) else { return };
    for restriction in rel.restrictions() {
        if let Some(condition) = patterns.clauses.condition(restriction) {
            statement.note_charge(restriction, price_of_condition(condition, &matches));
        }
    }
}

/// The charge for the patterns on `searched` in a join condition. For a partitioned table it is that of
/// the largest partition, whose join conditions are copies of the table's, in the same order.
fn of_join<'p>(searched: RelOptInfo<'p>, restriction: RestrictInfo<'p>) -> Option<f64> {
    if searched.table().is_none() {
        let place = searched.join_restrictions().position(|other| other.id() == restriction.id())?;
        let largest = searched.children().max_by_key(|child| child.rows() as u64)?;
        return of_join(largest, largest.join_restrictions().nth(place)?);
    }
    let (_, table) = Statement::open(searched)?;
    let clauses = Clauses::read_one(&table.statistics, searched, restriction);
    Some(price_of_condition(clauses.condition(restriction)?, &priced(searched, &clauses, |_| None)?))
}

/// Works out the charge for each join condition of a relation that has a pattern, about which the planner does not ask.
/// Returns whether any of those patterns is on this relation.
pub fn note_join_restrictions(rel: RelOptInfo) -> bool {
    let mut is_searched = false;
    for restriction in rel.join_restrictions() {
        let searched = searched_rels(rel.level, restriction);
        is_searched |= searched.iter().any(|searched| searched.id() == rel.id());
        let amount = searched.into_iter().filter_map(|searched| of_join(searched, restriction)).sum();
        if let Some(statement) = Statement::of(rel.level) {
            statement.note_charge(restriction, amount);
        }
    }
    is_searched
}

pub fn put_on<'p>(statement: &Statement, restrictions: impl Iterator<Item = RestrictInfo<'p>>) {
    for restriction in restrictions {
        if let Some(charge) = statement.charge(restriction) {
            restriction.set_cost(charge.stock_cost + charge.amount);
        }
    }
}

fn take_off<'p>(statement: &Statement, restrictions: impl Iterator<Item = RestrictInfo<'p>>) {
    restrictions.filter(|&restriction| statement.charge(restriction).is_some()).for_each(RestrictInfo::reset_cost);
}

/// A relation has all its paths, and the planner goes on to its joins.
pub fn move_to_joins(rel: RelOptInfo) {
    let Some(statement) = Statement::of(rel.level) else { return };
    take_off(&statement, rel.restrictions());
    // A partition's join conditions are copies, which no join tests.
    if rel.parent().is_none() {
        put_on(&statement, rel.join_restrictions());
    }
}

/// A level has all its paths.
pub fn take_all_off(statement: &Statement, level: PlannerInfo) {
    take_off(statement, level.rels().flat_map(RelOptInfo::all_restrictions));
}

pub fn amount(statement: &Statement, restriction: RestrictInfo) -> f64 {
    statement.charge(restriction).map_or(0.0, |charge| charge.amount)
}

pub fn stock_cost(statement: &Statement, restriction: RestrictInfo) -> f64 {
    statement.charge(restriction).map_or_else(|| restriction.cost(), |charge| charge.stock_cost)
}

pub fn with_stock_cost(statement: &Statement, restriction: RestrictInfo) -> f64 {
    stock_cost(statement, restriction) + amount(statement, restriction)
}

/// All the restrictions that a scan may test.
pub fn restrictions_of(scan: Path) -> impl Iterator<Item = RestrictInfo> {
    scan.rel().restrictions().chain(scan.join_restrictions())
}

/// The mean charge for a row that a scan fetches. A restriction counts only for the rows that pass those before it.
pub fn of_fetched_row(statement: &Statement, scan: Path) -> f64 {
    if restrictions_of(scan).all(|restriction| statement.charge(restriction).is_none()) {
        return 0.0;
    }
    // This is the plan's order: the cheapest first, and otherwise as written. Rounding must not break a tie.
    let mut tests: Vec<_> = restrictions_of(scan).map(|test| (stock_cost(statement, test) as f32, test)).collect();
    tests.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (mut total, mut reaching) = (0.0, 1.0);
    for (_, restriction) in tests {
        match scan.use_of(restriction) {
            ClauseUse::Filter => {
                total += reaching * amount(statement, restriction);
                reaching *= restriction.selectivity().unwrap_or(1.0);
            }
            ClauseUse::IndexCondition { .. } => total += amount(statement, restriction),
            ClauseUse::Implied => {}
        }
    }
    total
}
