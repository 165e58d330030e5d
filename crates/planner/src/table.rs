//! The results of the stages for one table of a statement.

use super::clauses::Match;
use super::reason::Reason;
use super::selectivity::{self, Patterns, profile::ProfileEstimate};
use super::statistics::TableStatistics;
use estimators::Source;
use estimators::cost::{planning::PlanningBudget, trigram::CountedLookup};
use foldhash::HashMap;
use pg::node::Node;
use pg::planner::{IndexPath, IndexUse, Path, RelOptInfo};
use pgrx::pg_sys::Oid;
use std::cell::{Cell, OnceCell, RefCell};

/// A table that has statistics.
pub struct SearchedTable {
    pub statistics: TableStatistics,
    /// Whether its clauses have begun to be read. That is not tried twice.
    pub has_begun: Cell<bool>,
    /// Its clauses, with their selectivities.
    pub patterns: OnceCell<Patterns>,
    /// For each entry: what came of the first pattern that was estimated alone.
    answered_alone: Vec<OnceCell<Result<Source, Reason>>>,
    /// It grows while the planner makes the table's paths.
    pub indexes: IndexPrices,
    pub scans: OnceCell<Scans>,
}

#[derive(Default)]
pub struct IndexPrices {
    /// By the place of a match: the share of the table that has its prefix, and what a trigram index is searched for.
    pub prefix_shares: RefCell<HashMap<usize, f64>>,
    pub lookups: RefCell<HashMap<usize, Option<Vec<CountedLookup>>>>,
    pub priced: RefCell<Vec<PricedIndex>>,
    /// The least share of the table that any search gives.
    pub least_share: Cell<Option<f64>>,
}

/// A search of an index that we have priced.
pub struct PricedIndex {
    pub index_use: IndexUse,
    /// `None` for an index that another extension has made up.
    pub index: Option<Oid>,
    pub price: IndexPrice,
}

#[derive(Clone, Copy)]
pub enum IndexPrice {
    /// The share of the table in the range of a prefix. The `handicap` takes no time, and only lets a trigram index win.
    Prefix { selectivity: f64, handicap: f64 },
    /// The `work` that was added to its cost, the share of the table that it gives, and the part of that which stock
    /// does not expect.
    Trigrams { work: f64, selectivity: f64, unexpected_share: f64, has_trigram: bool },
}

/// What was found once the table had its paths.
pub struct Scans {
    pub surcharges: Vec<Surcharge>,
    /// The error is why its restrictions were combined as stock combines them.
    pub by_profile: Result<ProfileEstimate, Reason>,
    /// The cost of a bitmap scan has been lowered to this share of what it was.
    pub bitmap_discount: Option<f64>,
    pub has_several_paths: bool,
}

/// What the cost of an index scan has been raised by, for the pages that it comes back to.
pub struct Surcharge {
    pub index_use: IndexUse,
    pub index: Option<Oid>,
    pub is_partial: bool,
    pub amount: f64,
}

impl IndexPrices {
    pub fn of(&self, path: IndexPath) -> Option<IndexPrice> {
        let priced = self.priced.borrow();
        if priced.is_empty() {
            return None;
        }
        let index_use = path.index_use();
        priced.iter().find(|known| known.index_use == index_use).map(|known| known.price)
    }
}

impl SearchedTable {
    pub fn new(statistics: TableStatistics) -> Self {
        Self {
            answered_alone: vec![OnceCell::new(); statistics.leaf.entries.len()],
            statistics,
            has_begun: Cell::new(false),
            patterns: OnceCell::new(),
            indexes: IndexPrices::default(),
            scans: OnceCell::new(),
        }
    }

    /// The selectivity of a pattern that its [`Self::patterns`] have none for. `subject` is what it searches.
    pub fn estimate_alone(
        &self,
        budget: &PlanningBudget,
        rel: RelOptInfo,
        found: &Match,
        subject: Node,
    ) -> Option<f64> {
        budget.grant_for_patterns(1);
        let estimate = selectivity::of_one(budget, rel, found, subject);
        let outcome = || estimate.clone().map(|selectivity| selectivity.answer.estimate.source);
        self.answered_alone[found.summary.entry].get_or_init(outcome);
        estimate.ok().map(|selectivity| selectivity.given)
    }

    pub fn answered_alone(&self, entry: usize) -> Option<&Result<Source, Reason>> {
        self.answered_alone[entry].get()
    }

    pub fn surcharge(&self, scan: Path) -> Option<f64> {
        let (surcharges, index_use) = (&self.scans.get()?.surcharges, scan.index_path()?.index_use());
        let is_wanted = |known: &&Surcharge| known.index_use == index_use && known.is_partial == scan.is_partial();
        Some(surcharges.iter().find(is_wanted)?.amount)
    }
}
