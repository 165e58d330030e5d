//! Finds out how a table has changed since its statistics were built.
//!
//! The measure comes from the table itself. A build records a [`baseline`]: the rows in a few evenly
//! spaced blocks. [`probe`] reads those blocks again, and a few of those that were added, and
//! [`horizon`] tells the rows that the build saw from newer ones. It needs no trigger and no activity
//! counter, so it is right at once after a load, after a crash or a statistics reset, and on a standby.
//!
//! What the findings mean for an estimate is worked out by [`estimators::change`]. A [`gauge`] keeps
//! them for a few seconds.

pub mod age;
pub mod baseline;
mod blocks;
pub mod gauge;
mod harmless;
pub mod horizon;
pub mod probe;
