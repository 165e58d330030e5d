//! What has come of looking for a derived filter in a level.

use pgrx::pg_sys::Oid;
use std::fmt::{self, Display};

/// The table that a filter has been offered for, or why there is none.
pub type Derivation = Result<Oid, Refusal>;

#[derive(Clone, Copy)]
pub enum Refusal {
    Disabled,
    NoSummary,
    /// These say why none would be certain to keep the result.
    Unsuitable,
    NotOnAllRows,
    NoTable,
    HiddenTable,
    Harmful,
    Parameter,
    UnknownPattern,
    NeedsNoPartner,
    Unlinked,
    /// These say why none would pay.
    QuickQuery,
    Common,
    NotQuicker,
}

impl Display for Refusal {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(match self {
            Self::Disabled => "like_stats.derived_filters is off",
            Self::NoSummary => "no searched table has a summary",
            Self::Unsuitable => {
                "the query writes, locks rows, calls a volatile function, or needs a plan that cannot have one"
            }
            Self::NotOnAllRows => "rows that fail the OR may be in the result",
            Self::NoTable => "the query has no plain table that each of its rows comes from",
            Self::HiddenTable => "an arm reads a subquery, a foreign table, a sample, or a table under row security",
            Self::Harmful => {
                "an arm has only a subquery, or a function with no index, that cannot safely be run for other rows"
            }
            Self::Parameter => "an arm has a parameter, whose value only a custom plan knows",
            Self::UnknownPattern => "an arm's pattern is not a constant, or is not understood",
            Self::NeedsNoPartner => "an arm may pass a row that has no partner in an outer join",
            Self::Unlinked => "an arm's table is not joined by equalities",
            Self::QuickQuery => "the query is too quick for it to matter",
            Self::Common => "too many rows match",
            Self::NotQuicker => "finding and joining the matches would take too long",
        })
    }
}
