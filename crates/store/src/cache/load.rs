//! Gets the bytes of a catalog row into memory: shared, if they are large and there is room.

use crate::bytes::{Bytes, Memory};
use crate::catalog::stored::Stored;
use crate::problem::Problem;
use estimators::{Damage, envelope};
use pg::allocator;
use pg::shared_files::{self, FileKey, Mapped, Part};
use pg::transaction::attempt;
use pgrx::pg_sys::Oid;

/// So few bytes are not worth a file and a mapping.
const ALWAYS_PRIVATE: usize = 16 << 10;

/// The main bytes, the delta and the state, each checked against its checksum.
fn fetch(stored: &Stored, len: usize) -> Result<Vec<u8>, Problem> {
    let mut all = Vec::new();
    all.try_reserve_exact(len).map_err(|_| Problem::Busy)?;
    let (main, state) = stored.main.zip(stored.state).ok_or(Damage::NotASummary)?;
    for part in [Some(main), stored.delta.filter(|delta| delta.size() > 0), Some(state)].into_iter().flatten() {
        part.with(|bytes| envelope::verify(bytes).map(|_| all.extend_from_slice(bytes)))?;
    }
    Ok(all)
}

pub fn load(leaf: Oid, stored: &Stored) -> Result<Bytes, Problem> {
    let key = FileKey { database: pg::database(), leaf, binding: stored.binding.id };
    let ([main_len, delta_len, _], len) = (stored.sizes(), stored.sizes().iter().sum());
    let is_partition = stored.binding.root != leaf;
    let loaded = |memory, were_fetched| Ok(Bytes::new(memory, [main_len, delta_len], were_fetched, is_partition));
    if len <= ALWAYS_PRIVATE {
        return loaded(Memory::Private(fetch(stored, len)?), true);
    }
    let is_whole = |mapped: &Mapped| mapped.bytes().len() == len;
    if let Some(mapped) = shared_files::find(key, Part::Statistics, stored.version).filter(is_whole) {
        return loaded(Memory::Shared(mapped), false);
    }
    let fetched = fetch(stored, len)?;
    let mapped = attempt(|| shared_files::publish(key, Part::Statistics, stored.version, &fetched))
        .ok()
        .flatten()
        .filter(is_whole);
    let memory = mapped.map_or(Memory::Private(fetched), Memory::Shared);
    allocator::release();
    loaded(memory, true)
}
