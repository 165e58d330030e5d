//! Divides a text's suffixes into parts by their first two bytes. Each part is sorted and counted by itself.

use crate::error::Built;
use crate::input::chunk::Chunk;
use crate::input::workspace::filled;
use crate::{BOUNDARY, mix};
use std::ops::RangeInclusive;

/// The suffixes whose first and second bytes are in these ranges. One of the two is a single byte, or all bytes.
#[derive(Clone)]
pub struct SuffixPart {
    pub first: RangeInclusive<u8>,
    pub second: RangeInclusive<u8>,
    pub suffixes: u64,
}

/// What one look at a text shows.
pub struct Starts {
    /// For each byte, the rows that hold it and the suffixes that start with it.
    pub rows: [u64; 256],
    suffixes: [u64; 256],
    /// The suffixes that start with each pair of bytes. It is empty for a text that makes only one part.
    pairs: Vec<u64>,
}

impl Starts {
    pub fn new(with_pairs: bool) -> Built<Self> {
        Ok(Self { rows: [0; 256], suffixes: [0; 256], pairs: filled(0, if with_pairs { 1 << 16 } else { 0 })? })
    }

    pub fn add(&mut self, chunk: &Chunk) {
        let (mut latest_value, mut start) = ([usize::MAX; 256], 0);
        for (number, (value, weight)) in chunk.values().enumerate() {
            for &[first, second] in chunk.text[start..start + value.len() + 2].array_windows() {
                let first = usize::from(first);
                let is_new = std::mem::replace(&mut latest_value[first], number) != number;
                self.rows[first] += u64::from(is_new) * u64::from(weight);
                self.suffixes[first] += 1;
                if let Some(count) = self.pairs.get_mut(first << 8 | usize::from(second)) {
                    *count += 1;
                }
            }
            start += value.len() + 1;
        }
    }

    pub fn with(mut self, other: Self) -> Self {
        let own = self.rows.iter_mut().chain(&mut self.suffixes).chain(&mut self.pairs);
        own.zip(other.rows.iter().chain(&other.suffixes).chain(&other.pairs)).for_each(|(own, more)| *own += more);
        self
    }

    /// Parts of about `size` suffixes. A part is larger only if all of its suffixes start with the same two bytes.
    /// They are in a scattered order, so that the first few are a fair sample of the text.
    pub fn parts(&self, size: u64) -> Vec<SuffixPart> {
        let mut parts = Vec::new();
        for (first, suffixes) in stretches(&self.suffixes, size) {
            match self.pairs.chunks(256).nth(usize::from(*first.start())) {
                Some(pairs) if suffixes > size => {
                    parts.extend(stretches(pairs, size).map(|(second, suffixes)| SuffixPart {
                        first: first.clone(),
                        second,
                        suffixes,
                    }))
                }
                _ => parts.push(SuffixPart { first, second: BOUNDARY..=u8::MAX, suffixes }),
            }
        }
        parts.sort_by_key(|part| mix(part.least_start().into()));
        parts
    }
}

impl SuffixPart {
    /// Parts do not overlap, so this puts them in the order of their suffixes.
    pub fn least_start(&self) -> u16 {
        u16::from_be_bytes([*self.first.start(), *self.second.start()])
    }
}

/// Ranges of bytes with the sum of their `counts`, which is not zero. Only a single byte has more than `size`.
fn stretches(counts: &[u64], size: u64) -> impl Iterator<Item = (RangeInclusive<u8>, u64)> {
    let mut used = (0..=u8::MAX).zip(counts.iter().copied()).filter(|&(_, count)| count > 0).peekable();
    std::iter::from_fn(move || {
        let (first, mut sum) = used.next()?;
        let mut last = first;
        while let Some((byte, count)) = used.next_if(|&(_, count)| sum + count <= size) {
            (last, sum) = (byte, sum + count);
        }
        Some((first..=last, sum))
    })
}
