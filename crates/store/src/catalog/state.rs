//! What is stored beside a kind's bytes, to judge later changes by.

use crate::access::ValueReader;
use crate::freshness::age::CheckedAt;
use crate::freshness::baseline::Baseline;
use crate::freshness::snapshot::StoredSnapshot;
use crate::target::Target;
use estimators::{BuildError, Damage, Fields, HARMLESS_ROWS, envelope};
use pg::reads::Reads;
use pg::table::Class;
use pg::{foreign, functions, transaction};
use serde::{Deserialize, Serialize};

/// No encoded state is larger, but for its traces: its lists are all bounded.
pub const MAX_BYTES: usize = 800;

/// The rows that one scan saw.
#[derive(Clone, Serialize, Deserialize)]
pub struct Contents {
    pub snapshot: StoredSnapshot,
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
    pub added: Option<Added>,
}

/// The numbers of the [`Fields`] that follow the state: the first three from 0.2.0 on, and the others from 0.3.0.
const READER: u8 = 1;
const OBJECTS: u8 = 2;
const TRACES: u8 = 3;
const FUNCTIONS: u8 = 4;
const CHECKED_AT: u8 = 5;
const WRITES: u8 = 6;

/// Those fields, but for the [`estimators::change::Traces`], which are read only when the table has changed.
#[derive(Clone)]
pub struct Added {
    pub reader: ValueReader,
    pub objects: Objects,
    pub checked_at: Option<CheckedAt>,
    /// The server's count of the rows that had been inserted or updated, if it had one.
    pub writes: Option<i64>,
}

/// The objects that an expression's names stood for when its values were read.
#[derive(Clone, Serialize, Deserialize)]
pub struct Objects {
    /// OIDs hold only in one cluster; pg_upgrade changes them.
    cluster: u64,
    digest: u64,
    /// That of what its functions do. It is a field of its own.
    #[serde(skip)]
    functions: Option<u64>,
}

impl Objects {
    pub fn of(target: &Target) -> Self {
        let oids: Vec<_> = target.used_objects().iter().flat_map(|used| used.1.to_u32().to_le_bytes()).collect();
        let functions = Some(functions::digest(target.functions()));
        Self { cluster: pg::cluster(), digest: xxhash_rust::xxh3::xxh3_64(&oids), functions }
    }

    /// Whether the names in `target` have come to stand for other objects, or a function has been replaced.
    pub fn differ_from(&self, target: &Target) -> bool {
        let now = Self::of(target);
        let is_replaced = self.functions.is_some() && now.functions != self.functions;
        now.cluster == self.cluster && (now.digest != self.digest || is_replaced)
    }
}

impl State {
    pub fn write(&self, traces: &[u8]) -> Result<Vec<u8>, BuildError> {
        let mut bytes = envelope::encode(self);
        if let Some(added) = &self.added {
            Fields::put(&mut bytes, READER, &added.reader)?;
            Fields::put(&mut bytes, OBJECTS, &added.objects)?;
            Fields::put_bytes(&mut bytes, TRACES, traces)?;
            Fields::put(&mut bytes, FUNCTIONS, &added.objects.functions)?;
            Fields::put(&mut bytes, CHECKED_AT, &added.checked_at)?;
            Fields::put(&mut bytes, WRITES, &added.writes)?;
        }
        envelope::seal(&bytes)
    }

    /// The state and its traces, from bytes that [`envelope::verify`] has passed.
    pub fn read(bytes: &[u8]) -> Result<(Self, &[u8]), Damage> {
        let (state, rest) = envelope::decode_first(envelope::contents(bytes)?)?;
        let fields = Fields::read(rest)?;
        let (functions, checked_at) = (fields.get(FUNCTIONS)?.flatten(), fields.get(CHECKED_AT)?.flatten());
        let objects = fields.get(OBJECTS)?.map(|objects| Objects { functions, ..objects });
        let writes = fields.get(WRITES)?.flatten();
        let added =
            fields.get(READER)?.zip(objects).map(|(reader, objects)| Added { reader, objects, checked_at, writes });
        Ok((Self { added, ..state }, fields.bytes(TRACES).unwrap_or_default()))
    }

    /// Whether the rows that a refresh has found gone are few, or were found to be a fair part of the values.
    /// 0.1.0 did not look.
    pub fn has_lost_fairly(&self) -> bool {
        self.added.is_some() || self.gone() as f64 <= HARMLESS_ROWS
    }

    /// The summarized rows that a refresh has found deleted or rewritten.
    pub fn gone(&self) -> u64 {
        self.built.rows.saturating_sub(self.survivors)
    }

    /// Who read the values. 0.1.0 did not record it. It read as the table's owner, who is still the
    /// same, with the same user mapping, if the catalog rows that say so are older than the build.
    pub fn reader(&self, root: &Class, leaf: &Class, target: &Target) -> Option<ValueReader> {
        self.added.as_ref().map(|added| added.reader.clone()).or_else(|| {
            let is_old = |header| !self.built.snapshot.is_new(header, transaction::next_number());
            let is_unchanged = || {
                root.ownership_header().is_some_and(is_old)
                    && (!leaf.is_foreign() || foreign::own_mapping_header(leaf.oid, root.owner).is_some_and(is_old))
            };
            Some(ValueReader::new(root.owner, leaf, target, &Reads::default()))
                .filter(|reader| reader.is_anyone() || is_unchanged())
        })
    }
}
