//! Finds out how a table has changed since its statistics were built.
//!
//! The measure comes from the table itself. A build records a [`baseline`]: the rows in a few evenly spaced blocks. A
//! [`survey`] reads those blocks again, and a few of those that were added, and the build's [`snapshot`] tells the rows
//! that it saw from newer ones. It needs no trigger and rests on no activity counter, so it is right at once after a load, after
//! a crash or a statistics reset, and on a standby.
//!
//! A table's [`gauge`] does that for all its statistics at once. Each [`measure`] then serves all connections for a while. What it
//! means for an estimate is worked out by [`estimators::change`].

pub mod age;
pub mod baseline;
mod blocks;
pub mod gauge;
mod harmless;
pub mod measure;
pub mod snapshot;
pub mod survey;
