//! What testing a row against patterns takes, beyond the one operator that PostgreSQL charges for any.

use crate::condition::Condition;

/// By how much PostgreSQL's cost for a scanned row exceeds its time. So much work on each row, NULL or not, is
/// already paid for. Charging it again would bias plans against scans, and towards nested loops.
pub const SPARE_IN_A_SCAN: f64 = 3.0;
/// Values are taken to be compressed, or stored out of line, if their rows hold under this share of them.
const COMPRESSED_SHARE: f64 = 0.75;
/// The server leaves a row as it is up to about this many bytes.
const LEAST_COMPRESSED_BYTES: f64 = 2000.0;
/// Expanding one byte of a compressed value.
const EXPANDED_BYTE: f64 = 0.18;

/// What folds case under a collation.
#[derive(Clone, Copy, PartialEq)]
pub enum CaseLibrary {
    /// Nothing: as in the collation "C", only ASCII letters have case.
    Ascii,
    Icu,
    Other,
}

/// How a pattern is matched.
#[derive(Clone, Copy, PartialEq)]
pub enum Algorithm {
    /// By fast matching, which makes no folded copy.
    Fast,
    /// By the server: a comparison of the value's start, a search with LIKE, or a regular expression.
    Comparison,
    Search,
    AnchoredRegex,
    Regex,
}

/// What the price of a match depends on in a column.
#[derive(Clone, Copy)]
pub struct ColumnValues {
    /// The mean bytes of a value, and those that it takes in its row if they are known.
    pub width: f64,
    pub stored_width: Option<f64>,
    /// NULLs are turned away for nothing.
    pub null_share: f64,
    pub library: CaseLibrary,
}

impl ColumnValues {
    /// The share of the bytes that must be expanded before they can be read.
    fn compressed_share(&self) -> f64 {
        let in_row = self.stored_width.map_or(1.0, |stored| stored / self.width.max(1.0));
        if in_row >= COMPRESSED_SHARE {
            0.0
        } else if self.width >= LEAST_COMPRESSED_BYTES {
            1.0
        } else {
            // Only the longest values are compressed, and they hold at least the bytes that were saved.
            1.0 - in_row
        }
    }

    /// The price for one row. The value `is_folded` by `lower` or `upper`, and the operator may be `ILIKE`.
    pub fn price(&self, algorithm: Algorithm, is_folded: bool, is_ilike: bool) -> f64 {
        let (mut of_value, mut of_byte) = match algorithm {
            Algorithm::Fast => (0.4, 0.04),
            Algorithm::Comparison => (0.0, 0.0),
            Algorithm::Search => (1.3, 0.16),
            Algorithm::AnchoredRegex => (16.0, 0.09),
            Algorithm::Regex => (33.0, 0.45),
        };
        if algorithm != Algorithm::Fast {
            let (folding_of_string, folding_of_byte) = match self.library {
                CaseLibrary::Ascii => (6.3, 0.15),
                CaseLibrary::Icu => (50.0, 0.4),
                CaseLibrary::Other => (16.0, 0.8),
            };
            // ILIKE folds the value, and its pattern too, for every row.
            let (folds_of_value, folds_of_pattern) = (f64::from(is_folded) + f64::from(is_ilike), f64::from(is_ilike));
            of_value += (folds_of_value + folds_of_pattern) * folding_of_string;
            of_byte += folds_of_value * folding_of_byte;
        }
        of_byte += self.compressed_share() * EXPANDED_BYTE;
        ((1.0 - self.null_share) * (of_value + of_byte * self.width) - SPARE_IN_A_SCAN).max(0.0)
    }
}

/// One pattern of a condition.
#[derive(Clone, Copy)]
pub struct PricedMatch {
    pub price: f64,
    pub selectivity: Option<f64>,
}

/// The least and the most that the share of rows passing `condition` may be.
fn passing(condition: &Condition, matches: &[PricedMatch]) -> (f64, f64) {
    let opposite = |(least, most): (f64, f64)| (1.0 - most, 1.0 - least);
    let both = |a: (f64, f64), b: (f64, f64)| (a.0 * b.0, a.1 * b.1);
    let of_part = |part| passing(part, matches);
    match condition {
        Condition::Match(place) => matches[*place].selectivity.map_or((0.0, 1.0), |share| (share, share)),
        Condition::Not(inner) => opposite(of_part(inner)),
        Condition::And(parts) => parts.iter().map(of_part).fold((1.0, 1.0), both),
        Condition::Or(parts) => opposite(parts.iter().map(of_part).map(opposite).fold((1.0, 1.0), both)),
        Condition::IsNull(_) | Condition::Other(_) => (0.0, 1.0),
    }
}

/// The price of testing one row. AND and OR stop at the first part that decides them.
pub fn price_of_condition(condition: &Condition, matches: &[PricedMatch]) -> f64 {
    let in_turn = |parts: &[Condition], undecided: fn((f64, f64)) -> f64| {
        let (mut total, mut reaching) = (0.0, 1.0);
        for part in parts {
            total += reaching * price_of_condition(part, matches);
            reaching *= undecided(passing(part, matches));
        }
        total
    };
    match condition {
        Condition::And(parts) => in_turn(parts, |(_, most)| most),
        Condition::Or(parts) => in_turn(parts, |(least, _)| 1.0 - least),
        Condition::Not(inner) => price_of_condition(inner, matches),
        leaf => leaf.matches().into_iter().map(|place| matches[place].price).sum(),
    }
}
