//! Summaries of a text column that estimate how many rows match a pattern.
//!
//! Building: a [`Collector`] gathers the column's values into a [`Corpus`], and [`build()`] turns
//! that into immutable bytes. Estimating: [`Summary::open`] reads those bytes in place, and
//! [`Summary::estimate`] answers a [`Predicate`] with a row count and an interval that holds the
//! true one. [`change`] brings that answer up to date with a table that has changed since. A [`profile`] of the
//! whole table answers for patterns together with other conditions, and the profiles of several for a [`join`].
//! [`cost`] works out what the ways to run a search take.
//!
//! ```
//! use estimators::*;
//!
//! let mut collector = Collector::new(Workspace::new(1 << 20, 1, tempfile::tempfile, u64::MAX));
//! for value in [Some("red fox"), Some("Fox cub"), Some("grey wolf"), None] {
//!     collector.add(value).unwrap();
//! }
//! let corpus = collector.finish().unwrap();
//! let alphabet = Alphabet::of_unicode(corpus.chars().iter().copied());
//! let options = Options { method: Method::Auto, error_bound: 1.5, max_length: 32, epsilon: None, budget: 1 << 16 };
//! let bytes = build(&corpus, &alphabet, options).unwrap();
//!
//! // lower(value) LIKE '%fox%'
//! let predicate = Predicate::Match(Pattern::like("%fox%").unwrap(), Fold::Lower);
//! let estimate = Summary::open(&bytes).unwrap().estimate(&predicate, &mut Effort::default()).unwrap();
//! assert_eq!((estimate.rows, estimate.low, estimate.high), (2.0, 2, 2));
//! ```
//!
//! All text is UTF-8 without NUL. Every value is thought of as wrapped in a [`BOUNDARY`] on both
//! sides, which makes prefixes, suffixes and whole values substrings like any other.

mod alphabet;
pub mod change;
pub mod condition;
mod correlation;
pub mod cost;
mod crt;
mod effort;
mod error;
mod estimate;
mod evidence;
mod format;
pub mod hardware;
mod input;
pub mod join;
mod learnt;
pub mod ledger;
pub mod matching;
mod pattern;
pub mod profile;
mod ranges;
mod sscard;
mod summarize;
mod summary;

pub use alphabet::{Alphabet, Category, Fold, Letter};
pub use effort::Effort;
pub use error::{BuildError, Damage};
pub use evidence::{Estimate, HARMLESS_ROWS, Source, Span};
pub use format::{envelope, fields::Fields};
pub use input::corpus::{Collector, Corpus, MAX_VALUE_BYTES};
pub use input::workspace::{Control, Workspace};
pub use pattern::{CaseVariants, Handle, Lookup, MAX_NESTING, MAX_PATTERN_BYTES, Pattern, Predicate, Trigrams};
pub use summarize::{ERROR_BOUNDS, LEAST_BUDGET, MAX_LENGTHS, Method, Options, build};
pub use summary::{Summary, Totals};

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
