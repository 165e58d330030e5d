//! What has been found out about the joins of one level.

use estimators::join::{JoinEstimate, Joins, TableSet, only};
use foldhash::HashMap;
use pg::planner::{Id, RelOptInfo};

/// A join as the inner join of some tables, and what is done to its rows besides.
#[derive(Clone, Copy)]
pub struct Makeup {
    /// The tables that are not on the far side of an outer, semi or anti join.
    pub core: TableSet,
    /// What those joins, and the conditions that are no equalities, multiply its rows by.
    pub factor: f64,
    pub semi: Option<Semi>,
}

impl Makeup {
    /// Whether it is this table and nothing else.
    pub fn is_only(self, table: usize) -> bool {
        self.core == only(table) && self.factor == 1.0
    }
}

/// One of a makeup's semi joins, with a single table on its right.
#[derive(Clone, Copy)]
pub struct Semi {
    pub class: usize,
    pub other: usize,
    /// The share of rows that it keeps of the table which the query names, and the share that is in the factor.
    pub first_share: f64,
    pub share: f64,
}

#[derive(Clone, Copy)]
pub struct KnownJoin {
    /// `None` if it cannot be put so. The joins above it are then left to the planner, which goes by its rows.
    pub makeup: Option<Makeup>,
    pub counted: Option<JoinEstimate>,
    /// The rows that the planner would have given it from those of its tables, as a multiple of ours.
    pub stock_ratio: f64,
}

pub struct JoinEstimates {
    pub joins: Joins,
    /// By the number of a relation: its table in the graph as a set, or else none.
    pub tables: Vec<TableSet>,
    /// The planner's class for each of the graph's, if it has one.
    pub classes: Vec<Option<Id>>,
    /// Whether one of the [doubtful starts](crate::starts) has rows that have not been followed.
    pub has_uncounted_start: bool,
    pub by_tables: HashMap<TableSet, KnownJoin>,
}

impl JoinEstimates {
    /// The tables with these numbers.
    pub fn set_of(&self, relids: impl Iterator<Item = i32>) -> TableSet {
        relids.filter_map(|number| self.tables.get(number as usize)).fold(0, |set, table| set | table)
    }

    pub fn tables_of(&self, rel: RelOptInfo) -> TableSet {
        self.set_of(rel.relids())
    }

    /// Whether it has a table whose matches are followed.
    pub fn has_pattern(&self, rel: RelOptInfo) -> bool {
        self.tables_of(rel) & self.joins.searched() != 0
    }

    /// Whether a join may have our rows. Beside a start that is not counted, they must not bear on the order of the joins.
    pub fn is_wanted(&self, join: RelOptInfo) -> bool {
        let has_all_tables = self.tables_of(join).count_ones() as usize == self.joins.graph.rows.len();
        !self.has_uncounted_start || (has_all_tables && join.level.is_top() && !join.level.may_stop_early())
    }

    /// The place in the graph of one of the planner's classes.
    pub fn place_of_class(&self, class: Id) -> Option<usize> {
        self.classes.iter().position(|&known| known == Some(class))
    }

    pub fn makeup(&self, tables: TableSet) -> Option<Makeup> {
        match self.by_tables.get(&tables) {
            None if tables.is_power_of_two() => Some(Makeup { core: tables, factor: 1.0, semi: None }),
            note => note?.makeup,
        }
    }

    pub fn stock_ratio(&self, rel: RelOptInfo) -> f64 {
        self.by_tables.get(&self.tables_of(rel)).map_or(1.0, |note| note.stock_ratio)
    }

    pub fn counted(&self, join: RelOptInfo) -> Option<JoinEstimate> {
        self.by_tables.get(&self.tables_of(join))?.counted
    }
}
