//! What is stored for one leaf, as a connection holds it.

use pg::shared_files::Mapped;
use std::cell::Cell;

thread_local! {
    static PRIVATE: Cell<usize> = const { Cell::new(0) };
}

/// How many stored bytes this connection holds in its own memory.
pub(super) fn private_total() -> usize {
    PRIVATE.get()
}

pub enum Memory {
    Shared(Mapped),
    Private(Vec<u8>),
}

/// The main bytes, the delta and the state, one after the other. Each is in an [`estimators::envelope`].
pub struct Bytes {
    memory: Memory,
    main_len: usize,
    delta_len: usize,
    /// Whether this connection has read them from the catalog, and did not find them in a shared file.
    pub were_fetched: bool,
    pub are_of_partition: bool,
}

impl Drop for Bytes {
    fn drop(&mut self) {
        PRIVATE.set(PRIVATE.get() - self.private_len());
    }
}

impl Bytes {
    pub(super) fn new(
        memory: Memory,
        [main_len, delta_len]: [usize; 2],
        were_fetched: bool,
        are_of_partition: bool,
    ) -> Self {
        let new = Self { memory, main_len, delta_len, were_fetched, are_of_partition };
        PRIVATE.set(PRIVATE.get() + new.private_len());
        new
    }

    fn all(&self) -> &[u8] {
        match &self.memory {
            Memory::Shared(mapped) => mapped.bytes(),
            Memory::Private(bytes) => bytes,
        }
    }

    /// What the last full build made.
    pub fn main(&self) -> &[u8] {
        &self.all()[..self.main_len]
    }

    /// What the last refresh made of the rows that were added since, if there were any.
    pub fn delta(&self) -> Option<&[u8]> {
        (self.delta_len > 0).then(|| &self.all()[self.main_len..][..self.delta_len])
    }

    pub(super) fn state(&self) -> &[u8] {
        &self.all()[self.main_len + self.delta_len..]
    }

    /// How many of them are in this connection's own memory.
    pub(super) fn private_len(&self) -> usize {
        if let Memory::Private(bytes) = &self.memory { bytes.len() } else { 0 }
    }
}
