//! What is stored for one leaf, as a connection holds it.

use crate::pg::shared::Segment;

pub enum Memory {
    Shared(Segment),
    Private(Vec<u8>),
}

/// The main bytes, the delta and the state, one after the other. Each is in an [`estimators::envelope`].
pub struct Bytes {
    pub(super) memory: Memory,
    pub(super) main_len: usize,
    pub(super) delta_len: usize,
}

impl Bytes {
    fn all(&self) -> &[u8] {
        match &self.memory {
            Memory::Shared(segment) => segment.bytes(),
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
