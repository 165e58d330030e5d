//! What is stored beside a summary's bytes, to judge later changes by.

use crate::access::Reader;
use crate::drift::baseline::Baseline;
use crate::drift::horizon::{Horizon, next_transaction};
use crate::pg::foreign;
use crate::pg::table::Class;
use crate::target::Target;
use estimators::{BuildError, Damage, envelope};
use serde::{Deserialize, Serialize};

/// No encoded state is larger, but for its traces: its lists are all bounded.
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

/// A record of format 1, whose fields are fixed. What was added later follows it.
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
    /// `None` if 0.1.0 wrote it.
    #[serde(skip)]
    pub reader: Option<Reader>,
    /// The bytes of [`estimators::change::Traces`]; empty if 0.1.0 wrote it.
    #[serde(skip)]
    pub traces: Vec<u8>,
}

impl State {
    pub fn write(&self) -> Result<Vec<u8>, BuildError> {
        let added = self.reader.as_ref().map(|reader| [&envelope::encode(reader)[..], &self.traces].concat());
        envelope::seal(&[envelope::encode(self), added.unwrap_or_default()].concat())
    }

    pub fn read(bytes: &[u8]) -> Result<Self, Damage> {
        let (state, added) = envelope::decode_first(envelope::verify(bytes)?)?;
        if added.is_empty() {
            return Ok(state);
        }
        let (reader, traces) = envelope::decode_first(added)?;
        Ok(Self { reader: Some(reader), traces: traces.to_vec(), ..state })
    }

    /// The summarized rows that a refresh has found deleted or rewritten.
    pub fn gone(&self) -> u64 {
        self.built.rows.saturating_sub(self.survivors)
    }

    /// Who read the values. 0.1.0 did not record it. It read as the table's owner, who is still the
    /// same, with the same user mapping, if the catalog rows that say so are older than the build.
    pub fn reader(&self, root: &Class, leaf: &Class, target: &Target) -> Option<Reader> {
        self.reader.clone().or_else(|| {
            let is_old = |header: &_| !self.built.horizon.is_new(header, next_transaction());
            let is_unchanged = || {
                root.ownership_passes(is_old)
                    && (!leaf.is_foreign() || foreign::own_mapping_passes(leaf.oid, root.owner, is_old))
            };
            Some(Reader::new(root.owner, leaf, target, &[])).filter(|reader| reader.is_anyone() || is_unchanged())
        })
    }
}
