//! Distinct values, laid end to end between boundaries, each with the number of rows that hold it.

use super::workspace::{filled, push, with_capacity};
use crate::error::{BuildError, Built};
use crate::format::array;
use crate::{Alphabet, BOUNDARY, Fold};
use hashbrown::HashTable;
use libsais::SuffixArrayConstruction;
use rayon::slice::ParallelSliceMut;
use xxhash_rust::xxh3::xxh3_64;

/// Room for the first boundary and for padding, so that neither moves the text.
const SPARE_BYTES: usize = 128;

pub struct Chunk {
    /// A boundary, then each value followed by a boundary.
    pub text: Vec<u8>,
    pub weights: Vec<u32>,
}

impl Default for Chunk {
    fn default() -> Self {
        Self { text: vec![BOUNDARY], weights: Vec::new() }
    }
}

impl Chunk {
    /// An empty one with room for so many bytes of values and their boundaries.
    pub fn with_capacity(bytes: usize) -> Built<Self> {
        let mut text = with_capacity(bytes + SPARE_BYTES)?;
        text.push(BOUNDARY);
        Ok(Self { text, weights: Vec::new() })
    }

    pub fn clear(&mut self) {
        self.text.truncate(1);
        self.weights.clear();
    }

    pub fn append(&mut self, value: &[u8], weight: u32) -> Built<()> {
        self.text.try_reserve(value.len() + 1)?;
        self.text.extend_from_slice(value);
        self.text.push(BOUNDARY);
        push(&mut self.weights, weight)
    }

    /// Each value with its weight.
    pub fn values(&self) -> impl Iterator<Item = (&[u8], u32)> {
        let mut start = 1;
        let values = memchr::memchr_iter(BOUNDARY, &self.text).skip(1).map(move |end| {
            let value = &self.text[start..end];
            start = end + 1;
            value
        });
        values.zip(self.weights.iter().copied())
    }

    pub fn rows(&self) -> u64 {
        self.weights.iter().copied().map(u64::from).sum()
    }

    /// The same values in byte order.
    pub fn sorted(&self) -> Built<Self> {
        let mut values = with_capacity(self.weights.len())?;
        // Most comparisons are settled by the first bytes, which need no look at the text.
        values.extend(self.values().map(|(value, weight)| (u64::from_be_bytes(array(value, 0)), value, weight)));
        values.par_sort_unstable();
        let mut sorted = Self::with_capacity(self.text.len())?;
        values.into_iter().try_for_each(|(_, value, weight)| sorted.append(value, weight))?;
        Ok(sorted)
    }

    /// Puts the values in lower case. Some may then be equal.
    pub fn lower(&mut self, alphabet: &Alphabet) -> Built<()> {
        if alphabet.lowers_plainly() {
            self.text.make_ascii_lowercase();
            return Ok(());
        }
        let mut lowered = Self::with_capacity(self.text.len())?;
        let mut folded = String::new();
        for (value, weight) in self.values() {
            folded.clear();
            // No character grows by more than half in lower case.
            folded.try_reserve(2 * value.len())?;
            alphabet.fold(str::from_utf8(value).unwrap_or_default(), Fold::Lower, &mut folded);
            lowered.append(folded.as_bytes(), weight)?;
        }
        *self = lowered;
        Ok(())
    }

    /// The starts of the text's suffixes, in their order.
    pub fn suffix_array(&self) -> Built<Vec<i32>> {
        let mut order = filled(0, self.text.len())?;
        let sort = SuffixArrayConstruction::for_text(&self.text).in_borrowed_buffer(&mut order).single_threaded();
        // The arguments are sound, so the sort can fail only to allocate.
        sort.run().map_err(|_| BuildError::OutOfMemory)?;
        Ok(order)
    }
}

/// Builds a [`Chunk`], adding up the weights of equal values.
#[derive(Default)]
pub struct Distinct {
    pub chunk: Chunk,
    /// A value's hash, where it starts, and its number.
    seen: HashTable<(u32, u32, u32)>,
}

/// Spreads a hash that was kept in 32 bits over the 64 that a hash table takes.
pub fn widen(short: u32) -> u64 {
    u64::from(short).wrapping_mul(crate::GOLDEN)
}

impl Distinct {
    /// How many other values came before this one first did; `None` if it has not.
    pub fn place_of(&self, value: &[u8]) -> Option<usize> {
        self.find(xxh3_64(value) as u32, value)
    }

    #[inline]
    fn find(&self, short: u32, value: &[u8]) -> Option<usize> {
        let text = &self.chunk.text;
        let same = |&(hash, start, _): &(u32, u32, u32)| {
            hash == short
                && text[start as usize..].strip_prefix(value).is_some_and(|rest| rest.first() == Some(&BOUNDARY))
        };
        self.seen.find(widen(short), same).map(|entry| entry.2 as usize)
    }

    pub fn clear(&mut self) {
        self.chunk.clear();
        self.seen.clear();
    }

    /// Makes room for so many more values.
    pub fn reserve(&mut self, values: usize) -> Built<()> {
        self.seen.try_reserve(values, |entry| widen(entry.0)).map_err(|_| BuildError::OutOfMemory)
    }

    /// Returns whether the value is new.
    pub fn add(&mut self, value: &[u8], weight: u32) -> Built<bool> {
        let known = self.chunk.weights.len();
        Ok(self.place_for(value, weight)? == known)
    }

    /// Adds a value, and returns its [`Self::place_of`].
    #[inline]
    pub fn place_for(&mut self, value: &[u8], weight: u32) -> Built<usize> {
        let short = xxh3_64(value) as u32;
        if let Some(place) = self.find(short, value) {
            self.chunk.weights[place] += weight;
            return Ok(place);
        }
        self.reserve(1)?;
        let entry = (short, self.chunk.text.len() as u32, self.chunk.weights.len() as u32);
        self.seen.insert_unique(widen(short), entry, |entry| widen(entry.0));
        self.chunk.append(value, weight)?;
        Ok(entry.2 as usize)
    }
}
