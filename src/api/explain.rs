//! `explain_like_stats`.

use pg::encoding::{decode, encode};
use pg::out_of_memory::require_room;
use pg::planner::explain::plan_only;
use pgrx::pg_sys::Oid;
use pgrx::prelude::*;
use planner::trace::{self, Line};
use std::collections::{HashMap, VecDeque};
use store::catalog::Catalog;

fn lines(query: &str) -> Vec<Line> {
    let mut lines = Vec::new();
    let checked = plan_only(query, |plan| lines.extend(trace::during(plan).1));
    lines.retain(|line: &Line| line.rte.is_some_and(|rte| checked.contains(&rte)));
    lines
}

#[pg_extern(sql = false)]
#[allow(clippy::type_complexity, reason = "pgrx needs the columns written out")]
fn explain_like_stats(
    query: &[u8],
) -> TableIterator<
    'static,
    (
        name!(relation, Option<Oid>),
        name!(condition, Vec<u8>),
        name!(stock_rows, Option<i64>),
        name!(our_rows, Option<i64>),
        name!(source, Vec<u8>),
        name!(note, Option<String>),
    ),
> {
    require_room();
    // This raises an error if the extension is not in order, which would otherwise look like a lack of summaries.
    Catalog::get();
    let query = decode(query);
    // Both plannings meet the tables in the same order.
    let mut stock = HashMap::<_, VecDeque<_>>::new();
    for line in pg::with_settings(&[(c"like_stats.enabled", c"off")], || lines(&query)) {
        stock.entry((line.table, line.condition)).or_default().push_back(line.rows);
    }
    let whole = |rows: f64| rows.round().max(1.0) as i64;
    let row = |line: Line| {
        let condition = encode(&line.condition);
        let stock_rows = stock.get_mut(&(line.table, line.condition)).and_then(VecDeque::pop_front).flatten();
        let note =
            (!line.notes.is_empty()).then(|| line.notes.iter().map(ToString::to_string).collect::<Vec<_>>().join("; "));
        (line.table, condition, stock_rows.map(whole), line.rows.map(whole), encode(&line.source.to_string()), note)
    };
    TableIterator::new(lines(&query).into_iter().map(row).collect::<Vec<_>>())
}
