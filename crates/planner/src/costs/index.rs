//! Prices the searches of a table's indexes, as the planner makes its paths.

use super::{prefix, scans, trigram};
use crate::statement::Statement;
use crate::table::{IndexPrice, PricedIndex, SearchedTable};
use pg::planner::{IndexCosts, IndexPath};
use std::rc::Rc;

/// The index's table, if its paths are ours to price.
fn table_of(statement: &Statement, path: IndexPath) -> Option<Rc<SearchedTable>> {
    let table = statement.table(path.rel())?;
    scans::are_ours_to_price(table.patterns.get()?, path.rel()).then_some(table)
}

/// The index's own estimator is about to work out the selectivity of its conditions.
pub fn before_pricing(statement: &Statement, path: IndexPath) {
    let Some(table) = table_of(statement, path) else { return };
    for clause in path.clauses().filter(|clause| clause.is_derived()) {
        prefix::impose(&statement.budget, &table, path.rel(), &clause);
    }
}

/// Our costs in place of the `stock` ones.
pub fn price(statement: &Statement, path: IndexPath, stock: IndexCosts) -> Option<IndexCosts> {
    let (table, mut costs) = (table_of(statement, path)?, stock);
    let price = match prefix::price(statement, &table, path) {
        None if !path.is_btree() => trigram::price(&statement.budget, &table, path, stock),
        of_prefix => of_prefix,
    };
    match price {
        Some(IndexPrice::Prefix { handicap, .. }) => costs.total += handicap,
        Some(IndexPrice::Trigrams { work, selectivity, .. }) => {
            costs = IndexCosts { total: stock.total + work, selectivity }
        }
        None => {}
    }
    if let Some(price) = price
        && table.indexes.of(path).is_none()
    {
        table.indexes.priced.borrow_mut().push(PricedIndex {
            index_use: path.index_use(),
            index: path.index_oid(),
            price,
        });
    }
    if !path.is_parameterized() && path.clauses().next().is_some() {
        table.indexes.least_share.update(|least| Some(costs.selectivity.min(least.unwrap_or(1.0))));
    }
    Some(costs)
}
