//! Limits how long statistics may hold a value that has been deleted or overwritten.
//!
//! An estimate can spell out such a value, for a role that was never allowed to see it. No probe can show that nothing has
//! been erased; only a scan of all rows can. So statistics carry the time at which a scan last found each of their values
//! in the table. They are not used once that is `like_stats.max_age` ago, and are due for a scan well before.

use pg::{clock, settings};
use serde::{Deserialize, Serialize};

/// The time at which all the values in some statistics were still in their table. It is stored.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct CheckedAt(pub i64);

impl CheckedAt {
    /// For a scan by the current transaction.
    pub fn this_scan() -> Self {
        Self(clock::transaction_start())
    }

    fn has_passed(self, share_of_limit: f64) -> bool {
        let limit = f64::from(settings::MAX_AGE_S.get()) * clock::SECOND as f64;
        // A clock may have been set back.
        limit >= 0.0 && clock::now().abs_diff(self.0) as f64 >= share_of_limit * limit
    }

    pub fn is_due(self) -> bool {
        self.has_passed(0.5)
    }

    pub fn has_expired(self) -> bool {
        self.has_passed(1.0)
    }
}
