//! A walk over the sorted suffixes of a chunk, with what is needed to count rows rather than
//! occurrences.

use super::chunk::Chunk;
use super::workspace::{Control, filled, with_capacity};
use crate::BOUNDARY;
use crate::error::Built;
use crate::format::{array, bytes_at};
use crate::hardware::prefetch;
use wide::u8x32;

/// Suffixes whose rows are looked up together, so that the cache misses overlap.
const BATCH: usize = 128;
/// Bytes that are compared at once.
const BLOCK: usize = 32;

/// A suffix, cut after the boundary that ends its value or at the depth asked for.
pub struct Suffix {
    pub start: usize,
    /// Rows that hold its value.
    pub weight: u32,
    /// Bytes in common with the suffix before it.
    pub shared: usize,
    /// Bytes in common with the last suffix of the same value. The value has already been counted
    /// for strings up to this long.
    pub repeated: usize,
}

#[derive(Clone, Copy)]
struct SuffixValue {
    end: u32,
    weight: u32,
    /// The start of its latest suffix, or `u32::MAX` before the first.
    latest: u32,
}

#[cold]
#[inline(never)]
fn near_end(text: &[u8], places: [usize; 2]) -> [[u8; BLOCK]; 2] {
    places.map(|at| array(text, at))
}

/// Bytes that the text has in common at `a` and `b`, up to `limit`.
#[inline(always)]
fn common(text: &[u8], a: usize, b: usize, limit: usize) -> usize {
    let mut len = 0;
    loop {
        let [first, second] = if a.max(b) + len + BLOCK <= text.len() {
            [bytes_at(text, a + len), bytes_at(text, b + len)]
        } else {
            near_end(text, [a + len, b + len])
        };
        let equal = u8x32::from_array(first).simd_eq(u8x32::from_array(second)).to_bitmask().trailing_ones() as usize;
        len += equal;
        if (equal < BLOCK) | (len >= limit) {
            return len.min(limit);
        }
    }
}

/// Visits the suffixes in `order`, a part of the suffix array without its first, which is the text's last boundary. A
/// boundary belongs to the value after it.
#[inline(always)]
pub fn visit(
    chunk: &Chunk,
    order: &[i32],
    depth: usize,
    control: &Control,
    mut each: impl FnMut(Suffix) -> Built<()>,
) -> Built<()> {
    let text = &chunk.text[..];
    // For each 32 bytes: which are boundaries, and how many came before.
    let mut marks = filled((0u32, 0u32), text.len() / 32 + 1)?;
    let mut values = with_capacity(chunk.weights.len())?;
    for (number, at) in memchr::memchr_iter(BOUNDARY, text).enumerate() {
        marks[at / 32].0 |= 1 << (at % 32);
        if number > 0 {
            values.push(SuffixValue { end: at as u32, weight: chunk.weights[number - 1], latest: u32::MAX });
        }
    }
    let mut before = 0;
    for mark in &mut marks {
        mark.1 = before;
        before += mark.0.count_ones();
    }

    let (mut previous, mut previous_len) = (0, 0);
    let mut found = [(0, 0, 0); BATCH];
    for batch in order.chunks(BATCH) {
        control.check()?;
        for &start in batch {
            prefetch(&marks, start as usize / 32);
        }
        for (&start, found) in batch.iter().zip(&mut found) {
            let (bits, before) = marks[start as usize / 32];
            found.0 = before + (bits << (31 - start % 32)).count_ones() - 1;
            prefetch(&values, found.0 as usize);
            prefetch(text, (start as usize).wrapping_sub(1));
            prefetch(text, start as usize + 31);
        }
        for (&start, found) in batch.iter().zip(&mut found) {
            let value = &mut values[found.0 as usize];
            *found = (value.end, value.weight, std::mem::replace(&mut value.latest, start as u32));
            prefetch(text, found.2 as usize);
            prefetch(text, found.2 as usize + 31);
        }
        for (&start, &(end, weight, latest)) in batch.iter().zip(&found) {
            let start = start as usize;
            let len = (end as usize + 1 - start).min(depth);
            // The first suffix of a value to be met is the boundary before it, and repeats nothing.
            let repeated = if latest == u32::MAX { 0 } else { common(text, latest as usize, start, len) };
            let shared = common(text, previous, start, len.min(previous_len));
            each(Suffix { start, weight, shared, repeated })?;
            (previous, previous_len) = (start, len);
        }
    }
    Ok(())
}
