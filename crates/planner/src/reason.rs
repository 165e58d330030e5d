//! Why the planner is given the stock estimate.

use estimators::{MAX_NESTING, MAX_PATTERN_BYTES, join::MAX_TABLES};
use pg::settings::Mode;
use std::fmt::{self, Display};
use store::catalog::attachment::Attachment;
use store::problem::Problem;

#[derive(Clone)]
pub enum Reason {
    Disabled,
    Skipped,
    BesideCitus,
    TrackOnly,
    NotAsked,
    NoSummary,
    /// The table has a summary that could not be opened, which may be the one.
    NoUsableSummary,
    Unusable(Problem),
    NotAllowed,
    UnknownPattern,
    NotUnderstood,
    NotCovered,
    OutOfEffort,
    Detached,
    NotATable,
    FewRows,
    DoubtfulStart,
    /// These say why a table's conditions are not estimated together.
    NoProfile,
    ProfilesDisabled,
    NotInProfile,
    NothingBeside,
    ManyTables,
    /// These say why a join is not estimated.
    JoinsDisabled,
    ManyJoins,
    QuickQuery,
    NoJoinKeys,
    OtherJoin,
    HiddenJoin,
}

impl Display for Reason {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(match self {
            Self::Disabled => "disabled: SET like_stats.enabled = on",
            Self::Skipped => "disabled: the query is among like_stats.skip_queries",
            Self::BesideCitus => "disabled: a function runs the query in a distributed transaction",
            Self::TrackOnly => "disabled: SET like_stats.track_only = off",
            Self::NotAsked => "the planner asked no summary",
            Self::NoSummary => "no summary",
            Self::NoUsableSummary => "no usable summary: see the view like_stats",
            Self::Unusable(problem) => return problem.fmt(out),
            Self::NotAllowed => "this role may not read the whole column",
            Self::UnknownPattern => "the pattern is not known",
            Self::NotUnderstood => {
                let limits = format!("{MAX_PATTERN_BYTES} bytes or {MAX_NESTING} levels of nesting");
                return write!(out, "the pattern or its collation is not understood, or it passes {limits}");
            }
            Self::NotCovered => "the summary does not cover this pattern",
            Self::OutOfEffort => "too many patterns",
            Self::Detached => return Attachment::Detached.fmt(out),
            Self::NotATable => "what is searched is not a value of one table",
            Self::NoProfile => "the table has no profile",
            Self::ProfilesDisabled => "disabled: SET like_stats.profiles = on",
            Self::NotInProfile => "the profile does not cover these conditions",
            Self::NothingBeside => "the patterns are all on one text",
            Self::ManyTables => "the query has many tables or partitions, and this one is cheap to scan",
            Self::JoinsDisabled => "disabled: SET like_stats.joins = on",
            Self::ManyJoins => return write!(out, "the query joins over {MAX_TABLES} tables"),
            Self::QuickQuery => "the query is too quick for it to matter",
            Self::NoJoinKeys => "no usable statistics have the keys of both sides",
            Self::DoubtfulStart => "the rows chosen from another table may join to far more than the planner expects",
            Self::OtherJoin => "the tables are not joined by one equality of columns",
            Self::HiddenJoin => "PostgreSQL has not shown this join to extensions",
            Self::FewRows => "the query reads too few rows for it to matter",
        })
    }
}

impl Reason {
    /// `None` for the mode in which queries are changed.
    pub fn of_mode(mode: Mode) -> Option<Self> {
        match mode {
            Mode::Off => Some(Self::Disabled),
            Mode::Skipped => Some(Self::Skipped),
            Mode::BesideCitus => Some(Self::BesideCitus),
            Mode::TrackOnly => Some(Self::TrackOnly),
            Mode::On => None,
        }
    }
}
