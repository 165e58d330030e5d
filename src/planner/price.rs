//! What work costs, in units of `cpu_operator_cost`.
//!
//! Every constant here is a timing by `make bench PARTS="costs scan-costs"` on ASCII text, rounded.
//! `docs/benchmarks.md` gives the method and the table.

use super::matches::{Match, Syntax};
use crate::kinds::summary::Summaries;
use crate::pg::collation::{self, Library};
use crate::pg::planner::operator_cost;
use crate::pg::table::stored_width;
use crate::store::target::Target;
use estimators::Fold;
use pgrx::pg_sys::Oid;

/// The time of one such unit.
const OPERATOR_NANOSECONDS: f64 = 15.0;
/// Planning one table or one join.
pub const PLANNING: f64 = 3800.0;

/// Coming to another page of a large table in shared buffers: in a walk, and in a bitmap scan.
pub const PAGE_VISIT: f64 = 45.0;
pub const BITMAP_PAGE_VISIT: f64 = 80.0;
/// Reading a page from the operating system's cache.
pub const PAGE_READ: f64 = 150.0;
/// In a GIN index: finding a trigram's list, reading one entry of it, and looking for one candidate row in it.
pub const GIN_TRIGRAM: f64 = 200.0;
pub const GIN_ENTRY: f64 = 0.4;
pub const GIN_CANDIDATE: f64 = 3.8;
/// Testing one row's entry in a GiST index.
pub const GIST_ENTRY: f64 = 9.0;
/// Not a time: the signature of a page of a GiST index is as full as if this many bits had been set at random.
pub const GIST_SIGNATURE_BITS: f64 = 230.0;

/// The time that a cost stands for.
pub fn nanoseconds(cost: f64) -> f64 {
    cost / operator_cost() * OPERATOR_NANOSECONDS
}

/// By how much PostgreSQL's cost for a scanned row exceeds its time. So much work on each row, NULL or not, is
/// already paid for. Charging it again would bias plans against scans, and towards nested loops.
pub const SPARE_IN_A_SCAN: f64 = 3.0;

/// Work on one value, beyond that of an anchored LIKE, which is what PostgreSQL charges for.
#[derive(Clone, Copy)]
struct Rate {
    value: f64,
    byte: f64,
}

const NOTHING: Rate = Rate { value: 0.0, byte: 0.0 };
const FAST_MATCH: Rate = Rate { value: 0.4, byte: 0.04 };
const SEARCH: Rate = Rate { value: 1.3, byte: 0.16 };
const ANCHORED_REGEX: Rate = Rate { value: 16.0, byte: 0.09 };
const REGEX: Rate = Rate { value: 33.0, byte: 0.45 };
const EXPANSION: Rate = Rate { value: 0.0, byte: 0.18 };

/// Folding the case of one string.
fn folding(collation: Oid) -> Rate {
    match collation::library(collation) {
        Library::Ascii => Rate { value: 6.3, byte: 0.15 },
        Library::Icu => Rate { value: 50.0, byte: 0.4 },
        Library::Other => Rate { value: 16.0, byte: 0.8 },
    }
}

/// Values are taken to be compressed, or stored out of line, if their rows hold under this share of them.
const COMPRESSED_SHARE: f64 = 0.75;
/// The server leaves a row as it is up to about this many bytes.
const LEAST_COMPRESSED_BYTES: f64 = 2000.0;

/// What the price of a match on a column depends on.
#[derive(Clone, Copy)]
pub struct Column {
    /// The mean bytes of a value.
    width: f64,
    /// The share of rows that are not NULL. The others are turned away for nothing.
    filled_share: f64,
    /// The share of the bytes that must be expanded before they can be read.
    compressed_share: f64,
    folding: Rate,
}

impl Column {
    pub fn of(table: Oid, target: &Target, summaries: &Summaries) -> Self {
        let (width, stored) = (summaries.totals.width, target.column.and_then(|number| stored_width(table, number)));
        let compressed_share = match stored.map_or(1.0, |stored| stored / width.max(1.0)) {
            share if share >= COMPRESSED_SHARE => 0.0,
            _ if width >= LEAST_COMPRESSED_BYTES => 1.0,
            // Only the longest values are compressed, and they hold at least the bytes that were saved.
            share => 1.0 - share,
        };
        Self { width, filled_share: 1.0 - summaries.null_share, compressed_share, folding: folding(target.collation) }
    }

    /// What one row costs beyond PostgreSQL's own charge. A pattern that is not known is taken to be
    /// searched for, and not to be anchored.
    pub fn price(&self, found: &Match) -> f64 {
        let operator = found.operator;
        let of = |rate: Rate| rate.value + rate.byte * self.width;
        let expansion = self.compressed_share * of(EXPANSION);
        if operator.is_fast(found.side.fold != Fold::None, found.text.bytes()) {
            return (self.filled_share * (of(FAST_MATCH) + expansion) - SPARE_IN_A_SCAN).max(0.0);
        }
        let first = found.text.bytes().map(|bytes| bytes.first().copied());
        let matching = match operator.syntax {
            Syntax::Like if first.is_none_or(|first| first == Some(b'%')) => SEARCH,
            Syntax::Like | Syntax::Prefix | Syntax::Substring => NOTHING,
            Syntax::Regex if first == Some(Some(b'^')) => ANCHORED_REGEX,
            Syntax::Regex => REGEX,
        };
        let mut total = of(matching) + expansion;
        if found.side.fold != Fold::None {
            total += of(self.folding);
        }
        // ILIKE folds the value, and its pattern too, for every row.
        if operator.syntax == Syntax::Like && operator.ignores_case {
            total += of(self.folding) + self.folding.value;
        }
        (self.filled_share * total - SPARE_IN_A_SCAN).max(0.0)
    }
}
