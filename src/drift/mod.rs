//! How far a table has moved since its summary was built, and what that does to an estimate.
//!
//! The measure comes from the table itself: [`probe`] reads a few blocks, and [`horizon`] tells the
//! rows that the build saw from newer ones. It needs no trigger and no activity counter, so it is
//! right at once after a load, after a crash or a statistics reset, and on a standby.

pub mod horizon;
pub mod probe;

/// Past this share changed, a summary is not used.
const STALE: f64 = 0.5;
/// From this share of new rows, PostgreSQL's statistics get their full say on unknown patterns.
const FULLY_HEEDED: f64 = 0.02;
/// A frequency under this is one or two entries of a default histogram, and may be chance.
const SIGNIFICANT: f64 = 0.025;

/// Estimated rows, since the last build or refresh. An update counts as a delete and an insert.
#[derive(Clone, Copy, Default)]
pub struct Drift {
    pub kept: f64,
    pub deleted: f64,
    pub inserted: f64,
}

impl Drift {
    pub fn changed_rows(&self) -> f64 {
        self.deleted + self.inserted
    }

    /// The share, of all rows then or now, that are not in both.
    pub fn share(&self) -> f64 {
        self.changed_rows() / (self.kept + self.changed_rows()).max(1.0)
    }

    pub fn is_stale(&self) -> bool {
        self.share() > STALE
    }

    /// The selectivity of a pattern now, where fresher evidence says that it is not `summarized`.
    /// `seen` is whether the summarized rows are thought to hold the pattern at all, and `stock`
    /// gives PostgreSQL's own estimate.
    pub fn correction(&self, summarized: f64, seen: bool, stock: impl FnOnce() -> f64) -> Option<f64> {
        let fresh = self.inserted / (self.kept + self.inserted).max(1.0);
        if fresh == 0.0 {
            return None;
        }
        let stock = stock();
        let heeded = match seen {
            false => (fresh / FULLY_HEEDED).min(1.0),
            true if stock >= SIGNIFICANT && stock > 4.0 * summarized => 1.0,
            // New rows are taken to be like the old.
            true => return None,
        };
        // Whatever the statistics say, only the new rows can add to the count.
        Some(summarized + heeded * (stock - summarized).clamp(0.0, fresh))
    }
}
