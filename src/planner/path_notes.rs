//! What has been found out about the paths of one statement, and which of their costs have been changed for it.

use crate::pg::planner::{Id, IndexSearch, Path, PathKey, Relation};
use crate::pg::table::Class;
use estimators::budget::Time;
use foldhash::HashMap;
use pgrx::pg_sys::Oid;
use std::fmt::{self, Display};

/// What has been added to the price of a search of an index.
#[derive(Clone, Copy, Default)]
pub struct SearchCharge {
    pub work: f64,
    /// What takes no time, and only lets another index for the same pattern win.
    pub handicap: f64,
    /// The share of its rows that the planner had not expected.
    pub unexpected_share: f64,
}

/// An index, unless another extension has made it up.
#[derive(Clone, Copy, PartialEq)]
pub struct IndexName(pub Option<Oid>);

/// A change for `explain_like_stats` to show.
#[derive(Clone, PartialEq)]
pub enum CostChange {
    Prefix {
        index: IndexName,
        rows: f64,
    },
    Trigrams {
        index: IndexName,
        work: f64,
        rows: f64,
    },
    NoTrigram(IndexName),
    Scattered {
        index: IndexName,
        amount: f64,
    },
    Lookups,
    /// The cost of a bitmap scan has been lowered to this share of what it was.
    Bitmap {
        share: f64,
    },
}

#[derive(Default)]
pub struct PathNotes {
    pub clocks: HashMap<PathKey, Option<Time>>,
    /// By the id of the search.
    pub search_charges: HashMap<Id, SearchCharge>,
    /// What the total cost of each index scan has been raised by, for the pages that it comes back to.
    pub surcharges: HashMap<PathKey, f64>,
    /// For each table with an index that can be searched: the least share of it that a search gives.
    pub least_shares: HashMap<Id, f64>,
    /// For each level, the numbers of the relations whose paths we price, or those of their partitions.
    priced: HashMap<Id, Vec<i32>>,
    /// By the id of the relation.
    changes: HashMap<Id, Vec<CostChange>>,
}

impl PathNotes {
    pub fn search_charge(&self, search: IndexSearch) -> Option<SearchCharge> {
        self.search_charges.get(&search.id()).copied()
    }

    /// How much of a scan's total cost comes from the changes that are noted here.
    pub fn added_to(&self, scan: Path) -> f64 {
        let of_searches = || {
            let charges: Vec<_> = scan.index_searches().into_iter().filter_map(|own| self.search_charge(own)).collect();
            let work: f64 = charges.iter().map(|charge| charge.work + charge.handicap).sum();
            let unexpected = charges.iter().map(|charge| charge.unexpected_share).fold(0.0, f64::max);
            work + unexpected * (scan.total_cost() - work).max(0.0)
        };
        let surcharge = self.surcharges.get(&scan.key()).copied().unwrap_or(0.0);
        surcharge + if self.search_charges.is_empty() { 0.0 } else { of_searches() }
    }

    pub fn note_priced(&mut self, table: Relation) {
        let (top, numbers) = (table.topmost().number(), self.priced.entry(table.level.id()).or_default());
        if !numbers.contains(&top) {
            numbers.push(top);
        }
    }

    /// Whether it is a table whose paths we price, or a join of one.
    pub fn has_priced(&self, relation: Relation) -> bool {
        self.priced.get(&relation.level.id()).is_some_and(|all| all.iter().any(|&number| relation.includes(number)))
    }

    pub fn note(&mut self, relation: Relation, change: CostChange) {
        let changes = self.changes.entry(relation.id()).or_default();
        if !changes.contains(&change) {
            changes.push(change);
        }
    }

    pub fn changes_to(&self, relation: Relation) -> &[CostChange] {
        self.changes.get(&relation.id()).map_or(&[], Vec::as_slice)
    }
}

impl Display for IndexName {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self.0.and_then(Class::of) {
            Some(index) => write!(out, "index \"{}\"", index.name),
            None => write!(out, "a hypothetical index"),
        }
    }
}

impl Display for CostChange {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Prefix { index, rows } => write!(out, "the prefix has {rows:.0} rows in {index}"),
            Self::Trigrams { index, work, rows } => {
                write!(out, "searching {index} for trigrams costs {work:.1} more, and gives {rows:.0} rows")
            }
            Self::NoTrigram(index) => write!(out, "the pattern has no trigram, so {index} gives every row"),
            Self::Scattered { index, amount } => {
                write!(out, "a whole walk along {index} costs {amount:.1} more, for the pages that it comes back to")
            }
            Self::Bitmap { share } => write!(out, "a bitmap scan is the quickest, and costs {share:.2} times as much"),
            Self::Lookups => write!(out, "looking up the partners of its rows is priced by the time that it takes"),
        }
    }
}
