//! What has been found out about the paths of one statement, and which of their costs have been changed for it.

use crate::pg::planner::{Id, IndexSearch, Path, PathKey, Relation};
use crate::pg::table::Class;
use estimators::profile::Course;
use pgrx::pg_sys::Oid;
use std::collections::{HashMap, HashSet};
use std::fmt::{self, Display};
use std::rc::Rc;

/// The time that a scan takes, in the units of a cost.
#[derive(Clone, Copy)]
pub struct Clock {
    pub startup: f64,
    /// From its first row to its last.
    pub run: f64,
}

/// What is known of where a walk will find its matches.
pub enum Outlook {
    Placed(Course),
    /// Their number is known, but not their places.
    Unplaced,
    /// There may be far fewer than is expected, or none.
    Uncounted,
}

/// What has been added to the price of a search of a trigram index.
#[derive(Clone, Copy)]
pub struct SearchCharge {
    pub work: f64,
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
    /// With no index it is a sequential scan.
    FirstRows {
        index: Option<IndexName>,
        rows: f64,
        is_placed: bool,
    },
    JoinFirstRows,
    /// The cost of a bitmap scan has been lowered to this share of what it was.
    Bitmap {
        share: f64,
    },
}

#[derive(Default)]
pub struct PathNotes {
    pub clocks: HashMap<PathKey, Option<Clock>>,
    pub outlooks: HashMap<PathKey, Rc<Outlook>>,
    /// By the id of the search.
    pub search_charges: HashMap<Id, SearchCharge>,
    /// What the total cost of each index scan has been raised by, for the pages that it comes back to.
    pub surcharges: HashMap<PathKey, f64>,
    /// For each table with an index that can be searched: the least share of it that a search gives.
    pub least_shares: HashMap<Id, f64>,
    /// The levels that have a table whose walks have an outlook.
    pub surveyed_levels: HashSet<Id>,
    /// For each parent of partitions: the rows that come before each of them, unless they are merged.
    pub sequences: HashMap<Id, Option<HashMap<Id, f64>>>,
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
            let work: f64 = charges.iter().map(|charge| charge.work).sum();
            let unexpected = charges.iter().map(|charge| charge.unexpected_share).fold(0.0, f64::max);
            work + unexpected * (scan.total_cost() - work).max(0.0)
        };
        let surcharge = self.surcharges.get(&scan.key()).copied().unwrap_or(0.0);
        surcharge + if self.search_charges.is_empty() { 0.0 } else { of_searches() }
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
            Self::FirstRows { index, rows, is_placed } => {
                match index {
                    Some(index) => write!(out, "a walk along {index}")?,
                    None => write!(out, "a sequential scan")?,
                }
                let doubt = if *is_placed { "" } else { ", whose places are not known" };
                write!(out, " reads {rows:.0} rows for the first matches{doubt}")
            }
            Self::Bitmap { share } => write!(out, "a bitmap scan is the quickest, and costs {share:.2} times as much"),
            Self::JoinFirstRows => write!(out, "the first rows of a join are priced by all that is read for them"),
        }
    }
}
