//! Summaries of a text column that estimate how many rows match a pattern.
//!
//! Building: a [`Collector`] gathers the column's values into a [`Corpus`], and [`build()`] turns
//! that into immutable bytes. Estimating: [`Summary::open`] reads those bytes in place, and
//! [`Summary::estimate`] answers a [`Predicate`] with a row count and an interval that holds the
//! true one. [`change`] brings that answer up to date with a table that has changed since.
//!
//! All text is UTF-8 without NUL. Every value is thought of as wrapped in a [`BOUNDARY`] on both
//! sides, which makes prefixes, suffixes and whole values substrings like any other.

mod alphabet;
mod build;
pub mod change;
mod crt;
mod error;
mod estimate;
mod format;
mod hardware;
mod learnt;
mod pattern;
mod sscard;
mod summary;

pub use alphabet::{Alphabet, Fold, Kind, Letter};
pub use build::corpus::{Collector, Corpus, MAX_VALUE_BYTES};
pub use build::{Control, ERROR_BOUNDS, LEAST_BUDGET, MAX_LENGTHS, Method, Options, Workspace, build};
pub use error::{BuildError, Damage};
pub use estimate::{Effort, Estimate, HARMLESS_ROWS, Source, Span};
pub use format::envelope;
pub use pattern::{CaseVariants, MAX_NESTING, MAX_PATTERN_BYTES, Pattern, Predicate};
pub use summary::Summary;

/// Stands before and after each value. PostgreSQL text cannot hold it.
const BOUNDARY: u8 = 0;

/// The SplitMix64 finaliser. Stored filters depend on it, so it is part of the format.
#[inline(always)]
fn mix(mut x: u64) -> u64 {
    x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}

/// 2^64 divided by the golden ratio: its multiples spread evenly over the 64-bit integers.
const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;
