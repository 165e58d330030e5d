//! One line of a trace, and its words.

use crate::derivation::Derivation;
use crate::reason::Reason;
use estimators::{Estimate, join::Basis, profile::Ground};
use pg::planner::Id;
use pg::table::Class;
use pgrx::pg_sys::Oid;
use std::fmt::{self, Display};

/// Where an estimate has come from.
#[derive(Clone)]
pub enum Origin {
    Summary(estimators::Source),
    Profile(Ground),
    Join(Basis),
    Stock(Reason),
}

pub enum Note {
    /// What was added to the cost of testing one row.
    Charged(f64),
    /// Why conditions on several columns were not estimated together.
    Independent(Reason),
    /// How many of the table's restrictions the profile could not try.
    LeftOut(usize),
    /// Why some of a condition's patterns have the stock estimate.
    PartlyStock(Reason),
    FastMatching,
    /// These are changes to the costs of paths. An index has no OID if another extension has made it up.
    Prefix {
        index: Option<Oid>,
        rows: f64,
    },
    Trigrams {
        index: Option<Oid>,
        work: f64,
        rows: f64,
    },
    NoTrigram(Option<Oid>),
    Scattered {
        index: Option<Oid>,
        amount: f64,
    },
    Bitmap {
        share: f64,
    },
    Lookups,
    Filter(Derivation),
    /// Whether a prepared statement keeps custom plans.
    Prepared(bool),
}

/// One condition, all those of one table, or one join.
pub struct Line {
    /// The [`pg::planner::RelOptInfo::rte_id`].
    pub rte: Option<Id>,
    pub table: Option<Oid>,
    pub condition: String,
    /// `None` for a join condition.
    pub rows: Option<f64>,
    pub source: Origin,
    pub notes: Vec<Note>,
    /// The summary's for its first pattern, with its bounds.
    pub estimate: Option<Estimate>,
    pub(super) has_parameter: bool,
}

impl Display for Origin {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Summary(source) => out.write_str(source.name()),
            Self::Profile(ground) => out.write_str(ground.name()),
            Self::Join(basis) => out.write_str(basis.name()),
            Self::Stock(reason) => write!(out, "stock: {reason}"),
        }
    }
}

fn name(index: Option<Oid>) -> String {
    index.and_then(Class::of).map_or("a hypothetical index".to_owned(), |index| format!("index \"{}\"", index.name))
}

impl Display for Note {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Charged(amount) => write!(out, "matching costs {amount:.4} more for each row"),
            Self::Independent(reason) => write!(out, "combined as stock combines them: {reason}"),
            Self::LeftOut(1) => write!(out, "1 condition is not in the profile, and keeps its own estimate"),
            Self::LeftOut(count) => {
                write!(out, "{count} conditions are not in the profile, and keep their own estimates")
            }
            Self::PartlyStock(reason) => write!(out, "a pattern has the stock estimate: {reason}"),
            Self::FastMatching => write!(out, "fast matching is used"),
            Self::Prefix { index, rows } => write!(out, "the prefix has {rows:.0} rows in {}", name(*index)),
            Self::Trigrams { index, work, rows } => {
                write!(out, "searching {} for trigrams costs {work:.1} more, and gives {rows:.0} rows", name(*index))
            }
            Self::NoTrigram(index) => write!(out, "the pattern has no trigram, so {} gives every row", name(*index)),
            Self::Scattered { index, amount } => {
                write!(out, "a scan along {} costs {amount:.1} more, for the pages that it comes back to", name(*index))
            }
            Self::Bitmap { share } => write!(out, "a bitmap scan is the quickest, and costs {share:.2} times as much"),
            Self::Lookups => write!(out, "looking up the partners of its rows is priced by the time that it takes"),
            Self::Filter(Ok(table)) => {
                write!(
                    out,
                    "a filter on \"{}\" is derived from the OR",
                    Class::of(*table).map(|class| class.name).unwrap_or_default()
                )
            }
            Self::Filter(Err(refusal)) => write!(out, "no filter is derived from the OR: {refusal}"),
            Self::Prepared(true) => write!(out, "a prepared statement keeps custom plans"),
            Self::Prepared(false) => write!(out, "PostgreSQL chooses between custom and generic plans"),
        }
    }
}
