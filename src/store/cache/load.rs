//! Gets the bytes of a catalog row into memory: shared, if they are large or one of many, and there is room.

use crate::allocator;
use crate::pg::shared::{self, Key, Segment};
use crate::pg::shelf::{LARGEST_ITEM, Shelves};
use crate::pg::{self, transaction::attempt};
use crate::store::bytes::{self, Bytes, Memory};
use crate::store::catalog::stored::Stored;
use crate::store::problem::Problem;
use estimators::{Damage, envelope};
use pgrx::pg_sys::Oid;

/// So few bytes are not worth one of the server's few segments.
const ALWAYS_PRIVATE: usize = 64 << 10;
/// A connection that holds more than this by itself begins a shelf for the next partition.
const PRIVATE_BEFORE_SHELF: usize = 128 << 10;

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

pub fn load(leaf: Oid, stored: &Stored, shelves: &Shelves) -> Result<Bytes, Problem> {
    let key = Key { database: pg::database(), leaf, binding: stored.binding.id, version: stored.version };
    let ([main_len, delta_len, _], len) = (stored.sizes(), stored.sizes().iter().sum());
    let is_partition = stored.binding.root != leaf;
    let is_for_shelf = is_partition && len <= LARGEST_ITEM;
    let loaded = |memory, were_fetched| Ok(Bytes::new(memory, [main_len, delta_len], were_fetched, is_partition));
    // Shared memory may run out or be refused. That is never an error: the copy stays private.
    let share = |work: &dyn Fn() -> Option<Segment>| {
        (len > ALWAYS_PRIVATE).then(|| attempt(work).ok().flatten()).flatten().filter(|own| own.bytes().len() == len)
    };
    let found = match is_for_shelf {
        true => shelves.find(key, len).map(Memory::Shelved),
        false => share(&|| shared::find(key)).map(Memory::Shared),
    };
    if let Some(memory) = found {
        return loaded(memory, false);
    }
    let fetched = fetch(stored, len)?;
    if is_for_shelf {
        // Connections that start together fetch the same partitions, and one of them may have been quicker.
        let add = || shelves.add(key, &fetched, bytes::private_total() + len > PRIVATE_BEFORE_SHELF);
        let item = shelves.find(key, len).or_else(add);
        return loaded(item.map_or(Memory::Private(fetched), Memory::Shelved), true);
    }
    let segment = share(&|| shared::publish(key, &fetched).or_else(|| shared::find(key)));
    let memory = segment.map_or(Memory::Private(fetched), Memory::Shared);
    if len > ALWAYS_PRIVATE {
        allocator::release();
    }
    loaded(memory, true)
}
