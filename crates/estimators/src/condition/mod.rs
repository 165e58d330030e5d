//! A table's WHERE clause as a plain tree, and the arithmetic that lets a planner use joint estimates.
//!
//! The tree knows its patterns only by their *places* in a list that the caller keeps, and its columns
//! only by numbers. [`groups()`] finds the parts that one summary can estimate together, and
//! [`Condition::divide`] turns such an estimate into one selectivity for each pattern.
//!
//! ```
//! use estimators::condition::{Alone, Condition::*, groups};
//!
//! // title LIKE p0 AND id > 5 AND title LIKE p1, where the title is column 0.
//! let found = groups(vec![Match(0), Other(vec![]), Match(1)], &|_place| Some(0));
//! assert_eq!(found[0].condition, And(vec![Match(0), Match(1)]));
//!
//! // The patterns match 10% and 20% of the rows, and 8% match both.
//! let shares = found[0].condition.divide(0.08, &|place| Alone { selectivity: [0.1, 0.2][place], is_indexed: false });
//! assert!((shares[0].1 - 0.1).abs() < 1e-9 && (shares[1].1 - 0.8).abs() < 1e-9);
//! ```

mod groups;
mod shares;
mod test;

pub use groups::{Group, groups};
pub use shares::Alone;
pub use test::Test;

#[derive(Clone, Debug, PartialEq)]
pub enum Condition {
    /// The pattern at this place matches.
    Match(usize),
    Not(Box<Condition>),
    And(Vec<Condition>),
    Or(Vec<Condition>),
    /// The summarized column with this number is NULL.
    IsNull(usize),
    /// Anything else, with the places of the patterns that are somewhere in it.
    Other(Vec<usize>),
}

impl Condition {
    /// The place of each pattern in it.
    pub fn matches(&self) -> Vec<usize> {
        match self {
            Self::Match(place) => vec![*place],
            Self::Not(inner) => inner.matches(),
            Self::And(parts) | Self::Or(parts) => parts.iter().flat_map(Self::matches).collect(),
            Self::IsNull(_) => Vec::new(),
            Self::Other(places) => places.clone(),
        }
    }
}
