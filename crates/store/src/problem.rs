//! Why statistics that are defined are not used.

use super::kind::Kind;
use estimators::Damage;
use pg::errors::{Failure, warn_once};
use pg::table::Class;
use pgrx::pg_sys::Oid;
use std::fmt::{self, Display};

#[derive(Clone, PartialEq)]
pub enum Problem {
    NotBuilt,
    /// Citus has the rows, and so the statistics, on other tables.
    OnShards,
    Damaged(Harm),
    /// A column's type or collation has changed, a name in the expression stands for another object, or a function
    /// has been replaced.
    Altered,
    Stale,
    /// They may hold a value that was erased over `like_stats.max_age` ago.
    Expired,
    /// A lock or a lack of resources is in the way just now.
    Busy,
}

#[derive(Clone, PartialEq)]
pub enum Harm {
    Bytes(Damage),
    /// An error came while they were opened.
    Error {
        sqlstate: String,
    },
    EstimatorPanicked,
    TableUnreadable,
}

impl Problem {
    /// What to make of a failure: `lasting`, unless it may not happen again.
    pub fn after(failure: &Failure, lasting: impl FnOnce() -> Self) -> Self {
        if failure.is_transient() { Self::Busy } else { lasting() }
    }
}

impl From<Damage> for Problem {
    fn from(damage: Damage) -> Self {
        Self::Damaged(Harm::Bytes(damage))
    }
}

impl Harm {
    /// The warning names no value, for the role that gets it may not be allowed to see any.
    pub fn warn(&self, kind: Kind, leaf: Oid) {
        let name = Class::of(leaf).map(|class| class.name).unwrap_or_default();
        let message = format!("pg_like_stats is not using a {} of table \"{name}\": {self}", kind.name());
        warn_once(&message, "The planner uses its stock estimates in its place.", "Run refresh_like_stats().");
    }
}

impl Display for Harm {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Bytes(damage) => damage.fmt(out),
            Self::Error { sqlstate } => write!(out, "it could not be opened, SQLSTATE {sqlstate}"),
            Self::EstimatorPanicked => write!(out, "an estimator failed"),
            Self::TableUnreadable => write!(out, "the table could not be read"),
        }
    }
}

impl Display for Problem {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::NotBuilt => write!(out, "not built: run refresh_like_stats()"),
            Self::OnShards => write!(out, "on the shards, whose nodes plan with it"),
            Self::Damaged(harm) => write!(out, "damaged ({harm}): run refresh_like_stats()"),
            Self::Altered => write!(out, "stale (a type, collation or function has changed): run refresh_like_stats()"),
            Self::Stale => write!(out, "stale: run refresh_like_stats()"),
            Self::Expired => write!(out, "stale (older than like_stats.max_age): run refresh_like_stats()"),
            Self::Busy => write!(out, "unknown: the table is locked"),
        }
    }
}
