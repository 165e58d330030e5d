//! How far the conditions of one search go together.

use serde::{Deserialize, Serialize};

/// Used unless the build has measured the column's own, which it does for rare first conditions.
pub const USUAL: Correlation = Correlation { power: 0.85, factor: 1.0 };
/// A count is rare up to one row in this many, and always up to [`LEAST_RARE_ROWS`].
const RARE_ONE_IN: f64 = 4000.0;
const LEAST_RARE_ROWS: f64 = 30.0;

/// Things that are searched for together tend to occur together, so a further condition is taken to
/// keep more rows than if it were independent, which is a power and a factor of 1.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Correlation {
    pub power: f32,
    pub factor: f32,
}

impl Correlation {
    /// The share of the rows so far that pass a condition which `share` of all rows pass.
    pub fn kept(&self, share: f64) -> f64 {
        (share.powf(self.power.into()) * f64::from(self.factor)).max(share).min(1.0)
    }
}

/// Up to about this many of `rows`, a sample holds too few to judge by.
pub fn rare_rows(rows: u64) -> f64 {
    (rows as f64 / RARE_ONE_IN).max(LEAST_RARE_ROWS)
}
