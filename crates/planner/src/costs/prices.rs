//! What the executor's meter charges a plan for its work. They are the prices by which its time was worked out.

use super::{charge, time};
use crate::statement::Statement;
use pg::executor::switch::Prices;
use pg::planner::{Path, cost_settings};
use pgrx::pg_sys::Oid;

pub fn of_paths(statement: &Statement, paths: &[Path]) -> Prices {
    let (mut page, mut of_pairs, mut tests) = (0.0, 0.0, Vec::new());
    for path in paths.iter().flat_map(|path| path.descendants()) {
        match path.rel().table() {
            Some(table) if path.fetched_rows().is_some() => {
                page = time::of_page(path).max(page);
                tests.push((table, time::of_row(statement, path)));
            }
            _ => {
                let of_tests = path.join_restrictions().map(|test| charge::with_stock_cost(statement, test));
                of_pairs = of_tests.sum::<f64>().max(of_pairs);
            }
        }
    }
    tests.push((Oid::INVALID, of_pairs));
    Prices { page, row: cost_settings().cpu_tuple_cost, tests }
}

/// Those under which each row that a node tests or hands on is one step, for the tests of results.
pub fn of_steps() -> Prices {
    Prices { page: 0.0, row: 1.0, tests: vec![(Oid::INVALID, 1.0)] }
}
