//! Gives our count to the range of an index that PostgreSQL derives from the fixed start of a pattern.

use super::{clock, trigram};
use crate::pg::encoding;
use crate::pg::node::Form;
use crate::pg::planner::{IndexCondition, IndexCosts, IndexSearch, Relation, cost_settings};
use crate::planner::answer::Care;
use crate::planner::matches::Syntax;
use crate::planner::path_notes::{CostChange, IndexName, SearchCharge};
use crate::planner::scan::Scan;
use crate::planner::statement::Statement;
use estimators::condition::Test;
use estimators::{Effort, Pattern, Predicate};

/// The share of the table whose side of the match at `place` passes `pattern`.
fn share_with(scan: &mut Scan, place: usize, pattern: Pattern, stock: impl FnOnce() -> f64) -> Option<f64> {
    let side = scan.matches[place].side;
    let test = Test { predicate: Predicate::Match(pattern, side.fold), on_null: None }.simplified();
    Some(scan.ask(side.entry, &test, Care::Thorough, Effort::default().left()).ok()?.tempered(scan.parts, stock))
}

/// Returns the share that the condition has been given.
fn impose_on(scan: &mut Scan, relation: Relation, condition: &IndexCondition) -> Option<f64> {
    let first = *condition.given.first().filter(|_| condition.is_derived())?;
    let &[place] = &scan.places_of(relation, condition.restriction.clause())?[..] else { return None };
    let Form::Operator(_, &[value, bound]) = first.clause().form() else { return None };
    let (found, prefix) = (&scan.matches[place], bound.bare().constant_bytes()??);
    // In a group, a pattern has been given its part of the joint estimate, and not its own.
    let own = found.given.filter(|_| found.assigned.is_none());
    let &[_, upper] = &condition.given[..] else {
        // A pattern with no wildcard becomes an equality.
        let share = own.filter(|_| first.is_equality_or_list())?;
        return first.impose(&|_| Some(share)).then_some(share);
    };
    let is_prefix_alone = match found.operator.syntax {
        Syntax::Like => found.text.bytes()?.strip_suffix(b"%") == Some(&prefix),
        syntax => syntax == Syntax::Prefix,
    };
    let known = own.filter(|_| is_prefix_alone).or_else(|| scan.prefix_shares.get(&place).copied());
    let stock = || relation.level.selectivity_of_list(&[first.as_node(), upper.as_node()], true);
    let share = known.or_else(|| share_with(scan, place, Pattern::prefix(&encoding::decode(&prefix))?, stock))?;
    scan.prefix_shares.insert(place, share);
    first.impose_range(upper, value, share);
    Some(share)
}

pub fn impose(statement: &Statement, scan: &mut Scan, search: IndexSearch) {
    let relation = search.relation();
    for share in search.conditions().filter_map(|condition| impose_on(scan, relation, &condition)) {
        let (index, rows) = (IndexName(search.index_oid()), (share * relation.table_rows()).max(1.0));
        statement.paths.borrow_mut().note(relation, CostChange::Prefix { index, rows });
    }
}

/// The time that fetching the rows of a prefix takes, beyond those that a trigram index gives for the whole pattern.
fn handicap_of(statement: &Statement, scan: &mut Scan, relation: Relation, condition: &IndexCondition) -> Option<f64> {
    let clause = condition.restriction.clause();
    let (&[place], Form::Operator(call, &[value, _])) = (&scan.places_of(relation, clause)?[..], clause.form()) else {
        return None;
    };
    let of_prefix = *scan.prefix_shares.get(&place)?;
    (of_prefix > scan.matches[place].given? && relation.has_index_for(call.opno, call.inputcollid, value))
        .then_some(())?;
    let rows = (of_prefix - trigram::share_given(scan, place)?).max(0.0) * relation.table_rows();
    let of_row = cost_settings().row + statement.charge_of(condition.restriction).amount;
    Some(clock::of_fetching(relation, rows) + rows * of_row)
}

/// Of two indexes for one condition, the planner's bitmap takes that which is cheaper to search, however many more rows
/// it gives. So beside a trigram index, a b-tree's search is charged for those rows.
pub fn handicap(statement: &Statement, scan: &mut Scan, search: IndexSearch, stock: IndexCosts) -> Option<IndexCosts> {
    let derived = search.conditions().filter(IndexCondition::is_derived);
    let handicap: f64 = derived.filter_map(|own| handicap_of(statement, scan, search.relation(), &own)).sum();
    let charges = &mut statement.paths.borrow_mut().search_charges;
    // The search may have the id of a parallel one that has been freed.
    charges.remove(&search.id());
    (handicap > 0.0).then(|| {
        charges.insert(search.id(), SearchCharge { handicap, ..Default::default() });
        IndexCosts { total: stock.total + handicap, ..stock }
    })
}
