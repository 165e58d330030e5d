//! What the planner has been asked to search, and which tables were joined to that. No pattern's text is kept.

use super::Records;
use crate::outline::{Outline, unlabelled};
use estimators::ledger::{MAX_LABEL_BYTES, WEIGHT};
use estimators::{Handle, envelope};
use pg::{node::Form, node::Node};
use pgrx::pg_sys::Oid;
use serde::{Deserialize, Serialize};

const PLANNINGS: usize = WEIGHT;
const QUERY_TIME: usize = 1;
const GREATEST_QUERY_TIME: usize = 2;
const SCAN_TIME: usize = 3;
const GREATEST_SCAN_TIME: usize = 4;
const SAVING: usize = 5;
const WITH_PARTIAL_INDEX: usize = 6;
const ALONE: usize = 7;
const WITH_CHOICE: usize = 8;
const DEAREST_QUERY: [usize; 2] = [9, 10];
const MILLIONTHS_READ: usize = 11;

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
    /// It is no pattern, but the first key of the order of a page whose terms are too short for a trigram index. An index
    /// would serve that order if it had its NULLs first, or else last.
    PageOrder { nulls_first: bool },
}

impl Position {
    pub fn is_of_pattern(self) -> bool {
        !matches!(self, Self::JoinKey | Self::PageOrder { .. })
    }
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
    /// A key that a b-tree would serve, which has no pattern.
    pub fn of_key(key: Node, place: Position) -> Self {
        let (searched, signature, collation) = (Outline::of(key), signature_of(key), key.collation().to_u32());
        Self {
            searched,
            signature,
            operator: None,
            collation,
            pattern: PatternOrigin::OtherTable,
            place,
            barrier: None,
        }
    }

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

/// How one planning has met a table. Times are in microseconds, as the planner expects them.
#[derive(Clone, Copy, Default)]
pub struct Occasion {
    /// 0 if the server has computed none.
    pub query_id: i64,
    pub query_time: f64,
    /// That of finding the table's rows. It is 0 if an index for another of the table's searches would do more.
    pub scan_time: f64,
    /// That time, as a share of the time for reading all rows.
    pub share_read: f64,
    /// The part of the scan's time that an index would save.
    pub saving: f64,
    /// Whether the query could use a partial index on the searched columns.
    pub has_partial_index: bool,
    /// Whether the table had no other condition.
    pub is_alone: bool,
    /// Whether more of the plan than the table's scan may turn on the number of its rows.
    pub has_choice: bool,
}

/// The times of all occasions.
#[derive(Clone, Copy)]
pub struct Times {
    pub total: f64,
    pub greatest: f64,
}

/// All the occasions of one search, or of a table's joins.
#[derive(Clone)]
pub struct Sighting {
    pub table: Oid,
    pub search: Option<SearchShape>,
    pub plannings: u64,
    /// That of the query which has taken most of the time.
    pub query_id: Option<i64>,
    pub query: Times,
    pub scan: Times,
    pub saving: f64,
    /// The sum of the shares that were read.
    pub tables_read: f64,
    /// Whether most of them had that.
    pub has_partial_index: bool,
    pub is_alone: bool,
    /// Whether any had that.
    pub has_choice: bool,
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
        record.vote(DEAREST_QUERY, occasion.query_id.cast_unsigned(), occasion.query_time as u64);
        record.add(QUERY_TIME, occasion.query_time as u64);
        record.raise(GREATEST_QUERY_TIME, occasion.query_time as u64);
        record.add(SCAN_TIME, occasion.scan_time as u64);
        record.raise(GREATEST_SCAN_TIME, occasion.scan_time as u64);
        record.add(MILLIONTHS_READ, (occasion.share_read * 1e6) as u64);
        record.add(SAVING, occasion.saving as u64);
        record.add(WITH_CHOICE, occasion.has_choice.into());
        record.add(WITH_PARTIAL_INDEX, occasion.has_partial_index.into());
        record.add(ALONE, occasion.is_alone.into());
    }

    /// Those of this database.
    pub fn sightings(&self) -> Vec<Sighting> {
        let sightings = self.sightings.records().filter_map(|(label, record)| {
            let label = envelope::decode::<Label<SearchShape>>(&label).ok()?;
            let is_usual = |counter| 2 * record.get(counter) > record.get(PLANNINGS);
            let times =
                |total, greatest| Times { total: record.get(total) as f64, greatest: record.get(greatest) as f64 };
            (label.database == pg::database().to_u32()).then(|| Sighting {
                table: label.table.into(),
                search: label.search,
                plannings: record.get(PLANNINGS),
                query_id: Some(record.get(DEAREST_QUERY[0]).cast_signed()).filter(|&id| id != 0),
                query: times(QUERY_TIME, GREATEST_QUERY_TIME),
                scan: times(SCAN_TIME, GREATEST_SCAN_TIME),
                tables_read: record.get(MILLIONTHS_READ) as f64 / 1e6,
                saving: record.get(SAVING) as f64,
                has_choice: record.get(WITH_CHOICE) > 0,
                has_partial_index: is_usual(WITH_PARTIAL_INDEX),
                is_alone: is_usual(ALONE),
                last: record.last() as i64,
            })
        });
        sightings.collect()
    }
}
