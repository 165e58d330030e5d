//! One summary's bytes with its state's, checked and opened.

use super::entry::Problem;
use super::shared::{self, Key, Segment};
use crate::catalog::stored::Stored;
use crate::pg::{self, transaction::attempt};
use estimators::{Summary, envelope};
use pgrx::pg_sys::Oid;

/// A summary this small is not worth one of the server's few segments.
const ALWAYS_PRIVATE: usize = 64 << 10;

enum Bytes {
    Shared(Segment),
    Private(Vec<u8>),
}

impl Bytes {
    fn get(&self) -> &[u8] {
        match self {
            Self::Shared(segment) => segment.bytes(),
            Self::Private(bytes) => bytes,
        }
    }
}

pub struct Loaded {
    // These borrow from `bytes`, and so are declared, and dropped, before it.
    main: Summary<'static>,
    delta: Option<Summary<'static>>,
    bytes: Bytes,
    /// Where in them the state begins.
    state_start: usize,
}

/// The main summary, the delta and the state, each checked against its checksum.
fn fetch(stored: &Stored) -> Result<Vec<u8>, Problem> {
    let mut all = Vec::new();
    all.try_reserve_exact(stored.len()).map_err(|_| Problem::Busy)?;
    for part in [Some(stored.main), Some(stored.delta).filter(|delta| delta.len() > 0), Some(stored.state)]
        .into_iter()
        .flatten()
    {
        part.with(|bytes| envelope::verify(bytes).map(|_| all.extend_from_slice(bytes)))
            .map_err(|damage| Problem::Damaged(damage.to_string()))?;
    }
    Ok(all)
}

impl Loaded {
    pub fn new(leaf: Oid, stored: &Stored) -> Result<Self, Problem> {
        let key = Key {
            database: pg::database(),
            leaf,
            binding: stored.binding,
            version: [stored.version, stored.built_at as u64],
        };
        let len = stored.len();
        // Shared memory may run out or be refused. That is never an error: the copy stays private.
        let share =
            |work: &dyn Fn() -> Option<Segment>| if len > ALWAYS_PRIVATE { attempt(work).ok().flatten() } else { None };
        let bytes = match share(&|| shared::find(key)).filter(|segment| segment.bytes().len() == len) {
            Some(segment) => Bytes::Shared(segment),
            None => {
                let fetched = fetch(stored)?;
                let segment = share(&|| shared::publish(key, &fetched).or_else(|| shared::find(key)));
                let bytes = segment.map_or(Bytes::Private(fetched), Bytes::Shared);
                crate::allocator::release();
                bytes
            }
        };
        // SAFETY: the bytes neither move nor change while `bytes` lives, and `parts` lends the
        // summaries for no longer than that.
        let all: &'static [u8] = unsafe { &*std::ptr::from_ref(bytes.get()) };
        let state_start = all.len().saturating_sub(stored.state.len());
        let (main, delta) = all[..state_start].split_at(stored.main.len().min(state_start));
        let open = |bytes| Summary::reopen(bytes).map_err(|damage| Problem::Damaged(damage.to_string()));
        Ok(Self { main: open(main)?, delta: (!delta.is_empty()).then(|| open(delta)).transpose()?, bytes, state_start })
    }

    /// The main summary, and that of the rows added since.
    pub fn parts(&self) -> (&Summary<'_>, Option<&Summary<'_>>) {
        (&self.main, self.delta.as_ref())
    }

    pub fn state(&self) -> &[u8] {
        &self.bytes.get()[self.state_start..]
    }

    pub fn private_bytes(&self) -> usize {
        if let Bytes::Private(bytes) = &self.bytes { bytes.len() } else { 0 }
    }
}
