//! The third stage: improves the inputs of PostgreSQL's cost model. The arithmetic is in [`estimators::cost`].
//!
//! A cost is changed in three places.
//!
//! | module | changes | for |
//! |---|---|---|
//! | [`charge`] | a restriction's cost | the work of matching |
//! | [`index`] | what an index's estimator returns | the rows of a [`prefix`], and the entries of a [`trigram`] index |
//! | [`scans`] | a scan's total cost | the rows that really reach a match, and the pages that a walk comes back to |
//!
//! [`added`] works out how much of a path's cost that is. [`time`] gives the time that a path takes, by which later stages
//! judge it, and [`effort`] how much estimating that time is worth.

pub mod added;
pub mod charge;
pub mod effort;
pub mod index;
mod prefix;
pub mod prices;
pub mod scans;
pub mod time;
mod trigram;
