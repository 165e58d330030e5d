//! Gives our count to the range of an index that PostgreSQL derives from the fixed start of a pattern.

use super::{charge, time, trigram};
use crate::selectivity::answer;
use crate::statement::Statement;
use crate::statistics::parts;
use crate::table::{IndexPrice, SearchedTable};
use estimators::condition::Test;
use estimators::cost::{planning::PlanningBudget, trigram::share_given};
use estimators::{Pattern, Predicate};
use pg::encoding;
use pg::node::Form;
use pg::patterns::Syntax;
use pg::planner::{IndexClause, IndexPath, RelOptInfo, RestrictInfo, cost_settings};

/// The place of the match that an index's range has been derived from.
fn place_of(table: &SearchedTable, rel: RelOptInfo, clause: &IndexClause) -> Option<usize> {
    let places = table.patterns.get()?.clauses.places_of(&table.statistics, rel, clause.restriction.clause())?;
    if let [place] = places[..] { Some(place) } else { None }
}

/// Sets the selectivities of the conditions that have been derived. Returns the share of the table that passes them.
pub fn impose(budget: &PlanningBudget, table: &SearchedTable, rel: RelOptInfo, clause: &IndexClause) -> Option<f64> {
    let (patterns, place, first) = (table.patterns.get()?, place_of(table, rel, clause)?, *clause.given.first()?);
    let Form::Operator(_, &[value, bound]) = first.clause().form() else { return None };
    let (found, prefix) = (&patterns.clauses.matches[place], bound.bare().constant_bytes()??);
    let selectivity = patterns.selectivities[place].as_ref().ok();
    let of_pattern = selectivity.filter(|selectivity| !selectivity.is_of_group).map(|selectivity| selectivity.given);
    let is_prefix_alone = match found.operator.matching.syntax {
        Syntax::Like => found.text.bytes()?.strip_suffix(b"%") == Some(&prefix),
        syntax => syntax == Syntax::Prefix,
    };
    let count_prefix = |upper: RestrictInfo| {
        let predicate = Predicate::Match(Pattern::prefix(&encoding::decode(&prefix))?, found.side.fold);
        let answer = answer::thoroughly(budget, &found.summary, Test { predicate, on_null: None }).ok()?;
        Some(answer.tempered(parts(rel), || rel.level.selectivity_of_list(&[first.as_node(), upper.as_node()], true)))
    };
    let share = match clause.given[..] {
        [_, upper] => {
            let known = if is_prefix_alone { of_pattern } else { None };
            let known = known.or(table.indexes.prefix_shares.borrow().get(&place).copied());
            let share = known.or_else(|| count_prefix(upper))?;
            first.impose_range(upper, value, share);
            share
        }
        // A pattern with no wildcard becomes an equality.
        [_] if first.clause().is_equality_or_list() && first.impose(&|_| of_pattern) => of_pattern?,
        _ => return None,
    };
    table.indexes.prefix_shares.borrow_mut().insert(place, share);
    Some(share)
}

/// Of two indexes for one condition, the planner's bitmap takes that which is cheaper to search, however many more rows
/// it gives. So beside a trigram index, a b-tree is charged the time of fetching the rows that the other would not give.
fn handicap(
    statement: &Statement,
    table: &SearchedTable,
    rel: RelOptInfo,
    clause: &IndexClause,
    of_prefix: f64,
) -> Option<f64> {
    let Form::Operator(call, &[value, _]) = clause.restriction.clause().form() else { return None };
    let place = place_of(table, rel, clause)?;
    if of_prefix <= table.patterns.get()?.given(place)? || !rel.has_index_for(call.opno, call.inputcollid, value) {
        return None;
    }
    let rows = (of_prefix - share_given(&trigram::lookups(&statement.budget, table, place)?)).max(0.0) * rel.tuples();
    let of_row = cost_settings().cpu_tuple_cost + charge::amount(statement, clause.restriction);
    Some(time::heap(rel).bitmap_visits(rows) + rows * of_row)
}

/// `None` unless the search has a range that we have counted.
pub fn price(statement: &Statement, table: &SearchedTable, path: IndexPath) -> Option<IndexPrice> {
    let (rel, mut shares, mut total) = (path.rel(), Vec::new(), 0.0);
    for clause in path.clauses().filter(IndexClause::is_derived) {
        let share_of = |place| table.indexes.prefix_shares.borrow().get(&place).copied();
        let Some(share) = place_of(table, rel, &clause).and_then(share_of) else { continue };
        shares.push(share);
        total += handicap(statement, table, rel, &clause, share).unwrap_or(0.0);
    }
    Some(IndexPrice::Prefix { selectivity: shares.into_iter().reduce(f64::min)?, handicap: total })
}
