//! What is stored beside a summary's bytes, to judge later changes by.

use crate::drift::{horizon::Horizon, probe::Baseline};
use estimators::{BuildError, Damage, envelope};
use serde::{Deserialize, Serialize};

/// No encoded state is larger: its lists are all bounded.
pub const MAX_BYTES: usize = 768;

/// The rows that one scan saw.
#[derive(Clone, Serialize, Deserialize)]
pub struct Contents {
    pub horizon: Horizon,
    pub rows: u64,
    /// The sum of the values' hashes, which does not depend on their order.
    pub fingerprint: u64,
}

impl Contents {
    pub fn same_values(&self, other: &Self) -> bool {
        (self.rows, self.fingerprint) == (other.rows, other.fingerprint)
    }
}

/// Part of format 1: fields may be added at the end only.
#[derive(Clone, Serialize, Deserialize)]
pub struct State {
    /// The column's number in the leaf table, unless the target is an expression.
    pub column: Option<i16>,
    /// See [`crate::target::Target::signature`].
    pub signature: u64,
    /// What the main summary is of.
    pub built: Contents,
    /// The table at the last build or refresh: the survivors of those rows, and the delta's.
    pub latest: Contents,
    pub survivors: u64,
    pub baseline: Baseline,
}

impl State {
    pub fn write(&self) -> Result<Vec<u8>, BuildError> {
        envelope::seal(&envelope::encode(self))
    }

    pub fn read(bytes: &[u8]) -> Result<Self, Damage> {
        envelope::decode(envelope::verify(bytes)?)
    }
}
