//! `like_estimate`.

use super::inspected::{Inspected, UNTRACKED};
use maintenance::define::open;
use maintenance::shards::{self, Task};
use pg::encoding::{decode, encode};
use pg::out_of_memory::require_room;
use pg::settings::Mode;
use pg::spi::{self, text, value};
use pg::table::{Class, Table};
use pg::{citus, errors::*, types};
use pgrx::pg_sys::Oid;
use pgrx::prelude::*;
use planner::Reason;
use planner::trace::{self, Line, Origin};
use std::collections::HashSet;
use store::access;
use store::catalog::{Catalog, attachment::Attachment};
use store::target::Target;

/// An order for a shard is a small record.
const LONGEST_FOR_SHARDS: usize = 32 << 10;

/// One way to write an operator.
#[derive(Clone, Copy)]
struct Spelling {
    written: &'static str,
    /// The operator that it stands for.
    symbol: &'static str,
    /// Whether the pattern is first turned into a regular expression.
    is_similar_to: bool,
}

impl Spelling {
    const fn of(written: &'static str, symbol: &'static str) -> Self {
        Self { written, symbol, is_similar_to: false }
    }
}

const OPERATORS: [Spelling; 15] = [
    Spelling::of("LIKE", "~~"),
    Spelling::of("NOT LIKE", "!~~"),
    Spelling::of("ILIKE", "~~*"),
    Spelling::of("NOT ILIKE", "!~~*"),
    Spelling { written: "SIMILAR TO", symbol: "~", is_similar_to: true },
    Spelling { written: "NOT SIMILAR TO", symbol: "!~", is_similar_to: true },
    Spelling::of("~", "~"),
    Spelling::of("!~", "!~"),
    Spelling::of("~*", "~*"),
    Spelling::of("!~*", "!~*"),
    Spelling::of("^@", "^@"),
    Spelling::of("~~", "~~"),
    Spelling::of("!~~", "!~~"),
    Spelling::of("~~*", "~~*"),
    Spelling::of("!~~*", "!~~*"),
];

/// The condition as the caller's own query would have it, but that it is never a look-alike operator
/// on the search path. The path counts only for a type such as citext, and then only the type's own operators.
fn condition(
    table: &Table,
    target: &Target,
    Spelling { symbol, is_similar_to, .. }: Spelling,
    pattern: &str,
) -> String {
    let own_operator = "
        SELECT oprnamespace::pg_catalog.regnamespace, oprcode::pg_catalog.oid
        FROM pg_catalog.pg_operator o, pg_catalog.pg_type t
        WHERE oprname OPERATOR(pg_catalog.=) $1 AND t.oid OPERATOR(pg_catalog.=) $2
          AND oprleft OPERATOR(pg_catalog.=) $2 AND oprright OPERATOR(pg_catalog.=) $2
          AND oprnamespace OPERATOR(pg_catalog.=) typnamespace AND pg_catalog.pg_operator_is_visible(o.oid)";
    let (mut left, mut right) = (format!("({})", target.sql(table)), spi::quote_literal(pattern));
    if is_similar_to {
        right = format!("pg_catalog.similar_to_escape({right})");
    }
    let found =
        (!pg::is_built_in(target.base_type)).then(|| spi::run(own_operator, &[text(symbol), value(target.base_type)]));
    let is_compiled = |row: &spi::SpiRow| pg::function(row.oid("oprcode")).is_some_and(|function| function.is_compiled);
    let schema = found.into_iter().flatten().find(is_compiled).map_or("pg_catalog".to_owned(), |row| {
        let type_name = types::name(target.base_type);
        (left, right) = (format!("{left}::{type_name}"), format!("{right}::{type_name}"));
        row.get("oprnamespace")
    });
    format!("{left} OPERATOR({schema}.{symbol}) {right}")
}

/// The rows that EXPLAIN shows. It leaves the search path as it is, because a row policy may rely on that.
fn planned_rows(table: &Class, condition: &str) -> Option<i64> {
    let [schema, name] = [&table.schema(), &table.name].map(|name| spi::quote_identifier(name));
    let explain = format!("EXPLAIN (FORMAT JSON) SELECT FROM {schema}.{name} WHERE {condition}");
    let settings = [(c"jit", c"off"), (c"max_parallel_workers_per_gather", c"0"), UNTRACKED];
    let plan = pg::with_settings(&settings, || spi::run(&explain, &[]));
    let rows = "SELECT json_extract_path_text($1::json, '0', 'Plan', 'Plan Rows')::double precision::bigint AS rows";
    pg::as_user(pg::current_user(), || spi::run(rows, &[text(&plan[0].get::<String>("QUERY PLAN"))]))[0].maybe("rows")
}

/// The interval and the source, from the trace's line on each table that is scanned.
fn outcome(lines: Vec<Line>) -> (Option<i64>, Option<i64>, String) {
    if let Some(stock) = lines.iter().find(|line| matches!(line.source, Origin::Stock(_))) {
        return (None, None, stock.source.to_string());
    }
    let estimates: Vec<_> = lines.iter().filter_map(|line| line.estimate).collect();
    let Some(largest) = estimates.iter().max_by(|a, b| a.rows.total_cmp(&b.rows)) else {
        let reason = match Catalog::get().attachment() {
            _ if let Some(reason) = Reason::of_mode(Mode::usual()) => reason.to_string(),
            Attachment::Detached => Attachment::Detached.to_string(),
            _ => Reason::NotAsked.to_string(),
        };
        return (None, None, format!("stock: {reason}"));
    };
    let (low, high) =
        estimates.iter().fold((0, 0), |sums, estimate| (sums.0 + estimate.low as i64, sums.1 + estimate.high as i64));
    (Some(low), Some(high), largest.source.name().to_owned())
}

#[pg_extern(sql = false)]
#[allow(clippy::type_complexity, reason = "pgrx needs the columns written out")]
fn like_estimate(
    relation: Oid,
    col: &[u8],
    pattern: &[u8],
    operator: &[u8],
) -> TableIterator<
    'static,
    (name!(estimate, Option<i64>), name!(low, Option<i64>), name!(high, Option<i64>), name!(source, Vec<u8>)),
> {
    require_room();
    let (rows, low, high, source) = estimate(relation, &decode(col), &decode(pattern), &decode(operator));
    TableIterator::once((rows, low, high, encode(&source)))
}

/// The columns of `like_estimate`.
pub type LikeEstimate = (Option<i64>, Option<i64>, Option<i64>, String);

/// The sum of the shards' estimates, with the source of the largest; or that of one which gets stock's.
fn of_shards(table: &Class, task: Task) -> LikeEstimate {
    let replies = shards::command::<LikeEstimate>(table, |_| task).into_iter();
    let all: Vec<_> = replies.filter(|reply| !reply.is_copy).filter_map(|reply| reply.result.ok()).collect();
    let sum = |part: fn(&LikeEstimate) -> Option<i64>| all.iter().map(part).sum();
    let source =
        all.iter().max_by_key(|estimate| (estimate.1.is_none(), estimate.0)).map(|estimate| estimate.3.clone());
    (sum(|estimate| estimate.0), sum(|estimate| estimate.1), sum(|estimate| estimate.2), source.unwrap_or_default())
}

pub fn estimate(relation: Oid, col: &str, pattern: &str, operator: &str) -> LikeEstimate {
    let wanted = operator.split_whitespace().collect::<Vec<_>>().join(" ");
    let Some(operator) = OPERATORS.into_iter().find(|known| known.written.eq_ignore_ascii_case(&wanted)) else {
        fail(
            ERRCODE_INVALID_PARAMETER_VALUE,
            &format!("invalid value for operator: \"{wanted}\""),
            "It is not a pattern operator.",
            &format!("Use one of {}.", OPERATORS.map(|known| known.written).join(", ")),
        )
    };
    let table = open(relation, |_| ());
    let inspected = Inspected::find(&table, col);
    let target = &inspected.target;
    if !access::may_select(relation, relation, &target.columns) {
        return (None, None, None, "stock: this role may not read the column".to_owned());
    }
    if citus::is_distributed(relation) {
        shards::require_in_reach(&table.class, "estimate by");
        if pattern.len() > LONGEST_FOR_SHARDS {
            let message = format!("a pattern of {} bytes is too long to send to the shards", pattern.len());
            let hint = format!("Give one of up to {LONGEST_FOR_SHARDS} bytes.");
            fail(ERRCODE_PROGRAM_LIMIT_EXCEEDED, &message, "So long a pattern gets the stock estimate.", &hint);
        }
        return of_shards(
            &table.class,
            Task::Estimate { col: target.name(&table), pattern: pattern.to_owned(), operator: wanted },
        );
    }
    // The condition is made of a deparsed tree, a known operator and a quoted literal.
    let condition = condition(&table, target, operator, pattern);
    let (rows, mut lines) = inspected.plan(&table, || trace::during(|| planned_rows(&table.class, &condition)));
    let mut leaves: HashSet<_> = table.class.leaves(pg::table::NO_LOCK).iter().map(|leaf| leaf.oid).collect();
    // A row policy may add lines, after the first.
    lines.retain(|line| line.table.is_some_and(|leaf| leaves.remove(&leaf)));
    let (low, high, source) = outcome(lines);
    (rows, low, high, source)
}
