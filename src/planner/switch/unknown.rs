//! Scales a walk's budget by the patterns that the planner did not know.
//!
//! A search of a trigram index takes as long as its pattern is common, so a plan with one has no bound until the pattern
//! is known. The switch knows it, and asks here once its walk has run for a moment.

use crate::kinds::summary::Summaries;
use crate::pg::collation::is_in_words;
use crate::pg::guard::catch_bug;
use crate::pg::node::{Form, Node};
use crate::pg::planner::{IndexCondition, Path, Relation};
use crate::pg::{self, encoded};
use crate::planner::matches::{Match, Operator, Side, Text};
use crate::planner::statement::Statement;
use crate::store::cache;
use estimators::{Effort, Trigrams};
use pgrx::pg_sys::Oid;
use serde::{Deserialize, Serialize};

/// About a fifth of a millisecond, for each pattern.
const EFFORT: Effort = Effort::new(200_000);
/// Only so many searches are looked up, those of the largest tables. They stand for the others.
const MOST_SEARCHES: usize = 8;

/// A search of a trigram index for a pattern that is not known.
#[derive(Serialize, Deserialize)]
struct Search {
    table: Oid,
    /// The table that the query names, by which rights go.
    named_table: Oid,
    /// The summary's, by which its entry is found again.
    binding: i64,
    side: Side,
    operator: Oid,
    collation: Oid,
    table_rows: f64,
    /// The share of those that the planner has supposed to match.
    selectivity: f64,
}

impl Search {
    /// With the expression of its pattern. `None` if that is known, or if the switch may not evaluate it.
    fn of<'p>(statement: &Statement, table: Relation<'p>, condition: &IndexCondition<'p>) -> Option<(Self, Node<'p>)> {
        let (scan, clause) = (statement.scan(table.id())?, condition.restriction.clause());
        let scan = scan.borrow();
        let Form::Operator(call, &[_, pattern]) = clause.form() else { return None };
        let found = &scan.matches[*scan.places_of(table, clause)?.first()?];
        let is_unknown = matches!(found.text, Text::Parameter | Text::Unknown);
        // A user's function must run no more often than in stock. Listing the functions also fills in those of operators.
        let is_built_in = pattern.descendants().into_iter().flat_map(Node::functions).all(pg::is_built_in);
        if !is_unknown || !is_built_in || pattern.depends_on_row() {
            return None;
        }
        let search = Self {
            table: scan.table,
            named_table: table.named_table()?,
            binding: scan.entries[found.side.entry].binding,
            side: found.side,
            operator: call.opno,
            collation: call.inputcollid,
            table_rows: table.table_rows(),
            selectivity: condition.restriction.selectivity()?,
        };
        Some((search, pattern))
    }

    /// The share of the table that the index gives. `None` if this process has not got the summary at hand.
    fn share_given(&self, pattern: Option<&[u8]>) -> Option<f64> {
        let Some(pattern) = pattern else { return Some(0.0) };
        let entries = cache::at_hand(self.table)?;
        let usable = entries.iter().find(|entry| entry.binding == self.binding)?.loaded()?.ok()?;
        // A cached plan may outlast the rights with which it was made.
        let is_allowed = !usable.checked_at.has_expired() && usable.secrets.are_open(self.named_table);
        let summaries = usable.as_kind::<Summaries>().filter(|_| is_allowed)?;
        let operator = Operator::of(self.operator, self.collation)?;
        let found = Match::new(self.side, operator, Text::Known(pattern.into()));
        let predicate = &found.test(usable.target.collation)?.predicate;
        if matches!(predicate.trigrams(operator.ignores_case, &is_in_words), Trigrams::Missing) {
            return Some(1.0);
        }
        let estimate = summaries.with_parts(|parts| parts.main.approximate(predicate, &mut { EFFORT }))?;
        Some(estimate.rows / (summaries.totals.rows + summaries.totals.nulls).max(1) as f64)
    }
}

/// The expressions of a plan's unknown patterns, and a record of their searches for [`scale`].
pub fn patterns<'p>(statement: &Statement, plan: Path<'p>) -> (Vec<Node<'p>>, Vec<u8>) {
    let (level, mut found) = (plan.relation().level, Vec::new());
    for index in plan.descendants().into_iter().flat_map(Path::index_searches) {
        // A subquery's parameters may not be set outside it, and a one-time filter may guard a pattern against errors.
        if index.relation().level.id() != level.id() || level.has_one_time_filter() {
            continue;
        }
        let conditions = index.conditions().filter(|condition| index.trigram_index(condition.key).is_some());
        found.extend(conditions.filter_map(|condition| Search::of(statement, index.relation(), &condition)));
    }
    found.sort_by(|a, b| b.0.table_rows.total_cmp(&a.0.table_rows));
    let (searches, expressions): (Vec<_>, Vec<_>) = found.into_iter().take(MOST_SEARCHES).unzip();
    (expressions, encoded::encode(&searches))
}

/// The rows that the searches give for these values, as a multiple of those that the planner has supposed.
pub fn scale(searches: &[u8], values: &[Option<Vec<u8>>]) -> f64 {
    let (mut given, mut supposed) = (0.0, 0.0);
    for (search, value) in encoded::decode::<Vec<Search>>(searches).iter().zip(values) {
        let share = catch_bug(|| search.share_given(value.as_deref())).flatten();
        given += share.unwrap_or(search.selectivity) * search.table_rows;
        supposed += search.selectivity * search.table_rows;
    }
    given / f64::max(supposed, 1.0)
}
