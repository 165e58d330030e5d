//! Scales a walk's budget by the patterns that the planner did not know.
//!
//! A search of a trigram index takes as long as its pattern is common, so a plan with one has no bound until the pattern
//! is known. The switch knows it, and asks here once its walk has run for a moment.

use crate::clauses::{Operator, Side, predicate_of};
use crate::costs::time;
use crate::statement::Statement;
use estimators::{Effort, Trigrams};
use pg::collation::{can_fold_in_executor, is_in_words};
use pg::encoded;
use pg::guard::catch_bug;
use pg::node::{Form, Node};
use pg::planner::{IndexClause, Path, RelOptInfo};
use pgrx::pg_sys::Oid;
use serde::{Deserialize, Serialize};
use store::cache;

/// Only the patterns of so many index scans are looked up, the largest. They stand for the others.
const MOST_SCANS: usize = 8;

/// A scan of a trigram index, which may search for several patterns at once.
#[derive(Serialize, Deserialize)]
struct IndexScan {
    searches: Vec<UnknownSearch>,
    /// Those that the planner has supposed to pass all its conditions.
    rows: f64,
    /// The planned time of searching the index, as a number of rows. Most of it is spent however few are found.
    overhead: f64,
}

/// A search of a trigram index for a pattern that is not known.
#[derive(Serialize, Deserialize)]
struct UnknownSearch {
    table: Oid,
    /// The table that the query names, by which rights go.
    named_table: Oid,
    /// The summary's, by which its entry is found again.
    binding: i64,
    side: Side,
    operator: Oid,
    collation: Oid,
    /// The share of the table that the planner has supposed to match.
    selectivity: f64,
}

impl UnknownSearch {
    /// With the expression of its pattern. `None` if that is known, or if the switch may not evaluate it.
    fn of<'p>(statement: &Statement, table: RelOptInfo<'p>, condition: &IndexClause<'p>) -> Option<(Self, Node<'p>)> {
        let (searched, clause) = (statement.table(table)?, condition.restriction.clause());
        let Form::Operator(call, &[_, pattern]) = clause.form() else { return None };
        let clauses = &searched.patterns.get()?.clauses;
        let found = &clauses.matches[*clauses.places_of(&searched.statistics, table, clause)?.first()?];
        // A user's function must run no more often than in stock. Listing the functions also fills in those of operators.
        let is_built_in = pattern.descendants().into_iter().flat_map(Node::functions).all(pg::is_built_in);
        if !found.text.comes_at_run_time() || !is_built_in || pattern.depends_on_row() {
            return None;
        }
        let search = Self {
            table: table.table()?,
            named_table: table.named_table()?,
            binding: found.summary.usable.binding,
            side: found.side,
            operator: call.opno,
            collation: call.inputcollid,
            selectivity: condition.restriction.selectivity().filter(|&share| share > 0.0)?,
        };
        Some((search, pattern))
    }

    /// The share of the table that the index gives. `None` if the summary is not at hand, or cannot be asked.
    fn share_given(&self, pattern: Option<&[u8]>) -> Option<f64> {
        let Some(pattern) = pattern else { return Some(0.0) };
        if !can_fold_in_executor() {
            return None;
        }
        let leaf = cache::at_hand(self.table)?;
        let usable = leaf.summaries().find(|entry| entry.binding == self.binding)?.loaded()?.ok()?;
        // A cached plan may outlast the rights with which it was made.
        if usable.checked_at.has_expired() || !usable.secrets.are_open(self.named_table) {
            return None;
        }
        let (summaries, operator) = (usable.summaries(), Operator::of(self.operator, self.collation)?);
        let predicate = &predicate_of(self.side, operator, pattern, usable.target.collation)?;
        if matches!(predicate.trigrams(operator.matching.ignores_case, &is_in_words), Trigrams::Missing) {
            return Some(1.0);
        }
        let estimate = summaries.with_parts(|parts| parts.main.approximate(predicate, &mut Effort::default()))?;
        Some(estimate.rows / (summaries.totals.rows + summaries.totals.nulls).max(1) as f64)
    }
}

/// The expressions of a plan's unknown patterns, and a record of their searches for [`scale`].
pub fn patterns<'p>(statement: &Statement, plan: Path<'p>) -> (Vec<Node<'p>>, Vec<u8>) {
    let (level, mut found) = (plan.rel().level, Vec::new());
    for index in plan.descendants().into_iter().flat_map(Path::index_paths) {
        // A subquery's parameters may not be set outside it, and a one-time filter may guard a pattern against errors.
        if index.rel().level.id() != level.id() || level.has_one_time_filter() {
            continue;
        }
        let conditions = index.clauses().filter(|condition| index.trigram_index(condition.key).is_some());
        let (searches, expressions): (Vec<_>, Vec<_>) =
            conditions.filter_map(|condition| UnknownSearch::of(statement, index.rel(), &condition)).unzip();
        if !searches.is_empty() {
            let (rows, overhead) =
                (index.selectivity() * index.rel().tuples(), time::of_index_in_rows(statement, index));
            found.push((IndexScan { searches, rows, overhead }, expressions));
        }
    }
    found.sort_by(|a, b| b.0.rows.total_cmp(&a.0.rows));
    let (scans, expressions): (Vec<_>, Vec<_>) = found.into_iter().take(MOST_SCANS).unzip();
    (expressions.concat(), encoded::encode(&scans))
}

/// The work of the index scans for these values, as a multiple of what the planner has supposed.
pub fn scale(scans: &[u8], values: &[Option<Vec<u8>>]) -> f64 {
    let (mut values, mut given, mut supposed) = (values.iter(), 0.0, 0.0);
    for scan in encoded::decode::<Vec<IndexScan>>(scans) {
        // A row must pass all the conditions, so a common pattern adds few beside a rare one.
        let mut rows = scan.rows;
        for (search, value) in scan.searches.iter().zip(&mut values) {
            let share = catch_bug(|| search.share_given(value.as_deref())).flatten();
            rows *= share.map_or(1.0, |share| share / search.selectivity);
        }
        given += rows;
        supposed += scan.rows.max(scan.overhead);
    }
    given / f64::max(supposed, 1.0)
}
