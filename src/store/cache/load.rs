//! Gets the bytes of a catalog row into memory: shared, if they are large and there is room.

use crate::allocator;
use crate::pg::shared::{self, Key, Segment};
use crate::pg::{self, transaction::attempt};
use crate::store::bytes::{Bytes, Memory};
use crate::store::catalog::stored::Stored;
use crate::store::problem::Problem;
use estimators::{Damage, envelope};
use pgrx::pg_sys::Oid;

/// So few bytes are not worth one of the server's few segments.
const ALWAYS_PRIVATE: usize = 64 << 10;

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
    let version = [stored.version, stored.built_at as u64];
    let key = Key { database: pg::database(), leaf, binding: stored.binding.id, version };
    let ([main_len, delta_len, _], len) = (stored.sizes(), stored.sizes().iter().sum());
    // Shared memory may run out or be refused. That is never an error: the copy stays private.
    let share =
        |work: &dyn Fn() -> Option<Segment>| if len > ALWAYS_PRIVATE { attempt(work).ok().flatten() } else { None };
    let memory = match share(&|| shared::find(key)).filter(|segment| segment.bytes().len() == len) {
        Some(segment) => Memory::Shared(segment),
        None => {
            let fetched = fetch(stored, len)?;
            let segment = share(&|| shared::publish(key, &fetched).or_else(|| shared::find(key)));
            let memory = segment.map_or(Memory::Private(fetched), Memory::Shared);
            allocator::release();
            memory
        }
    };
    Ok(Bytes { memory, main_len, delta_len })
}
