//! What the planner has been asked to search, and which tables were joined to that. No pattern's text is kept.

use super::Records;
use crate::outline::{Outline, unlabelled};
use estimators::ledger::{MAX_LABEL_BYTES, WEIGHT};
use estimators::{Handle, envelope};
use pg::{node::Form, node::Node};
use pgrx::pg_sys::Oid;
use serde::{Deserialize, Serialize};

const PLANNINGS: usize = WEIGHT;
const TOTAL_COST: usize = 1;
const GREATEST_COST: usize = 2;
const WITH_PARTIAL_INDEX: usize = 3;
const ALONE: usize = 4;

/// Where a condition's pattern comes from.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum PatternOrigin {
    /// A constant, of which only this is kept.
    Known(Handle),
    /// A parameter, a function's result or a list.
    Given,
    /// Another table, or a subquery.
    OtherTable,
    /// The table's own rows.
    OwnRow,
}

/// Where a condition stands in its restriction.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Position {
    /// Under nothing but AND and OR, where an index can serve it.
    Open,
    /// It is negated, one of ALL, or passed by every value, so that nobody expects an index to serve it.
    Unselective,
    /// In an OR with a condition that no index is on.
    BesideUnindexed,
    /// In an OR across tables or with a subquery, from which no filter can be derived.
    AcrossTables,
    /// It is no pattern, but a column without an index in which a derived filter looks up partners.
    JoinKey,
}

/// Why the role that planned a search gets nothing from a summary.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Barrier {
    RowSecurity,
    /// It reads the table only with the rights of a view's owner.
    View,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct SearchShape {
    pub searched: Outline,
    /// Its type and its own collation then. Once either has changed, this is no longer what is searched.
    pub signature: [u32; 2],
    /// `None` where a function is called.
    pub operator: Option<u32>,
    pub collation: u32,
    pub pattern: PatternOrigin,
    pub place: Position,
    pub barrier: Option<Barrier>,
}

/// See [`SearchShape::signature`].
pub fn signature_of(searched: Node) -> [u32; 2] {
    let node = unlabelled(searched);
    match node.form() {
        Form::Var(column) => [column.vartype, column.varcollid],
        _ => [node.result_type(), node.collation()],
    }
    .map(Oid::to_u32)
}

impl SearchShape {
    /// Whether a summary would give it an estimate.
    pub fn wants_summary(&self) -> bool {
        self.barrier.is_none() && matches!(self.pattern, PatternOrigin::Known(_) | PatternOrigin::Given)
    }
}

#[derive(Serialize, Deserialize)]
struct Label<S> {
    database: u32,
    table: u32,
    /// `None` for a table that was joined in a query with a pattern.
    search: Option<S>,
}

/// How one planning has met a table.
#[derive(Clone, Copy, Default)]
pub struct Occasion {
    /// That of finding the table's rows, or for a join that of the query.
    pub cost: f64,
    /// Whether the query could use a partial index on the searched columns.
    pub has_partial_index: bool,
    /// Whether the table had no other condition.
    pub is_alone: bool,
}

/// All the occasions of one search, or of a table's joins.
#[derive(Clone)]
pub struct Sighting {
    pub table: Oid,
    pub search: Option<SearchShape>,
    pub plannings: u64,
    pub total_cost: f64,
    pub greatest_cost: f64,
    /// Whether most of them had that.
    pub has_partial_index: bool,
    pub is_alone: bool,
    pub last: i64,
}

impl Records {
    /// Counts an occasion. The first of its sort is counted only if `is_welcome`.
    pub fn sight(
        &self,
        table: Oid,
        search: Option<&SearchShape>,
        occasion: Occasion,
        is_welcome: impl FnOnce() -> bool,
    ) {
        let database = pg::database().to_u32();
        let mut buffer = [0; MAX_LABEL_BYTES];
        let Some(label) = envelope::encode_into(&Label { database, table: table.to_u32(), search }, &mut buffer) else {
            let shorter = search
                .map(|search| SearchShape { searched: Outline::Unknown(search.searched.columns()), ..search.clone() });
            return shorter
                .filter(|vaguer| Some(vaguer) != search)
                .map_or((), |vaguer| self.sight(table, Some(&vaguer), occasion, is_welcome));
        };
        let Some(record) = self.sightings.enter(label, self.now, is_welcome) else { return };
        record.add(PLANNINGS, 1);
        record.add(TOTAL_COST, occasion.cost as u64);
        record.raise(GREATEST_COST, occasion.cost as u64);
        record.add(WITH_PARTIAL_INDEX, occasion.has_partial_index.into());
        record.add(ALONE, occasion.is_alone.into());
    }

    /// Those of this database.
    pub fn sightings(&self) -> Vec<Sighting> {
        let sightings = self.sightings.records().filter_map(|(label, record)| {
            let label = envelope::decode::<Label<SearchShape>>(&label).ok()?;
            let is_usual = |counter| 2 * record.get(counter) > record.get(PLANNINGS);
            (label.database == pg::database().to_u32()).then(|| Sighting {
                table: label.table.into(),
                search: label.search,
                plannings: record.get(PLANNINGS),
                total_cost: record.get(TOTAL_COST) as f64,
                greatest_cost: record.get(GREATEST_COST) as f64,
                has_partial_index: is_usual(WITH_PARTIAL_INDEX),
                is_alone: is_usual(ALONE),
                last: record.last() as i64,
            })
        });
        sightings.collect()
    }
}
