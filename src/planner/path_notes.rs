//! What has been found out about the paths of one statement, and which of their costs have been changed for it.

use crate::pg::planner::{Id, IndexSearch, Path, PathKey, Relation};
use crate::pg::table::Class;
use estimators::profile::Course;
use foldhash::{HashMap, HashSet};
use pgrx::pg_sys::Oid;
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
pub struct Outlook {
    pub course: Option<Course>,
    pub doubt: Doubt,
    /// By how much a length that has not been seen is multiplied.
    pub margin: f64,
}

/// What may make a walk longer than its course says.
#[derive(Clone, Copy, PartialEq)]
pub enum Doubt {
    None,
    /// The number of its matches is known, but not their places.
    Places,
    /// There may be far fewer than is expected, or none.
    Count,
    /// They were all among the oldest rows, and as many rows as those have gone.
    Deleted,
}

/// What has been added to the price of a search of an index.
#[derive(Clone, Copy, Default)]
pub struct SearchCharge {
    pub work: f64,
    /// What takes no time, and only lets another index for the same pattern win.
    pub handicap: f64,
    /// The share of its rows that the planner had not expected.
    pub unexpected_share: f64,
}

/// A scan that a nested loop runs for each outer row.
#[derive(Clone, Copy)]
pub struct Probe<'p> {
    /// The planner's, and the same with the rows and the cost that it has in this loop.
    pub own: Path<'p>,
    pub path: Path<'p>,
    /// Whether the partners of the outer rows have been counted.
    pub is_counted: bool,
}

impl Probe<'_> {
    pub fn is_scaled(&self) -> bool {
        self.path.id() != self.own.id()
    }
}

/// What the estimates of joins say of a pairing's nested loops.
#[derive(Default)]
pub struct Probes<'p> {
    pub known: Vec<Probe<'p>>,
    /// Whether the outer side is a join whose estimate is likely to be close.
    pub is_outer_close: bool,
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
    Lookups,
    /// Each of a nested loop's probes finds so many rows, and there may be so many `lookups` for each that is expected.
    Partners {
        rows: f64,
        lookups: Option<f64>,
    },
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
    /// The nested loops whose cost is their time: the id of the join, and the bits of that cost.
    pub timed_loops: HashSet<(Id, u64)>,
    /// For each level, the numbers of the relations whose paths we price, or those of their partitions.
    priced: HashMap<Id, Vec<i32>>,
    /// The levels that may stop early, and have a table whose paths are ours to price.
    pub stopping_levels: HashSet<Id>,
    /// For those in which such walks have the order that is wanted: the rows that they read, and all that they might.
    pub read_in_order: HashMap<Id, (f64, f64)>,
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
            Self::FirstRows { index, rows, is_placed } => {
                match index {
                    Some(index) => write!(out, "a walk along {index}")?,
                    None => write!(out, "a sequential scan")?,
                }
                let doubt = if *is_placed { "" } else { ", whose places are not known" };
                write!(out, " reads {rows:.0} rows for the first matches{doubt}")
            }
            Self::Bitmap { share } => write!(out, "a bitmap scan is the quickest, and costs {share:.2} times as much"),
            Self::Lookups => write!(out, "looking up the partners of its rows is priced by the time that it takes"),
            Self::Partners { rows, lookups } => {
                write!(out, "each lookup is priced for {rows:.0} row{}", if rows.round() > 1.0 { "s" } else { "" })?;
                lookups.map_or(Ok(()), |lookups| write!(out, ", and the loop for {lookups:.2} times as many lookups"))
            }
            Self::JoinFirstRows => write!(out, "the first rows of a join are priced by all that is read for them"),
        }
    }
}
