//! Sorts the suffixes of one [`SuffixPart`] of a chunk, each cut after the boundary that ends its value or at a depth.
//!
//! A suffix that is cut so is a *key*. No key is a prefix of another. Keys are sorted eight bytes at a time, and
//! those that are still equal then skip all that they have in common.

use super::parts::SuffixPart;
use crate::BOUNDARY;
use crate::error::Built;
use crate::format::bytes_at;
use crate::hardware::prefetch;
use crate::input::chunk::Chunk;
use crate::input::workspace::{Control, with_capacity};
use std::ops::RangeInclusive;
use wide::u8x32;

/// The bytes that sorting takes for each suffix, at most.
pub const SUFFIX_BYTES: usize = size_of::<SortedSuffix>() + size_of::<Owner>();
/// So many suffixes of one part can be told apart by their values.
pub const MOST_SUFFIXES: u64 = 1 << 24;
/// How many suffixes ahead their text is fetched.
const LOOKAHEAD: usize = 32;
/// Bytes that are compared at once.
const BLOCK: usize = 32;
/// Blocks that are searched before what was found in them is gathered.
const SEARCHED_BLOCKS: usize = 256;
/// The zeros that a text needs after it, so that it can be read in whole blocks.
const PADDING: usize = 3 * BLOCK;
/// Suffixes between two looks for a cancel.
const POLL_SUFFIXES: usize = 1 << 16;

/// Takes keys in order.
pub trait Sink {
    /// Begins a key that has `shared` bytes in common with the one before. It is the first `len` of `bytes`, which
    /// go on for 48 more.
    fn start(&mut self, bytes: &[u8], len: usize, shared: usize) -> Built<()>;
    /// Adds rows that hold the key.
    fn add(&mut self, rows: u64);
    /// Takes off rows that hold its first `len` bytes more than once. That is two bytes at least.
    fn correct(&mut self, len: usize, rows: u64);
}

#[derive(Clone, Copy)]
struct SortedSuffix {
    /// The eight bytes that it is being sorted by, with zeros past its end.
    word: u64,
    start: u32,
    /// The place of its [`Owner`], and in the low byte its length.
    tag: u32,
}

impl SortedSuffix {
    #[inline(always)]
    fn len(self) -> usize {
        usize::from(self.tag as u8)
    }

    #[inline(always)]
    fn prefetch(self, text: &[u8]) {
        prefetch(text, self.start as usize);
        prefetch(text, self.start as usize + BLOCK + 16);
    }

    /// `offset` is less than its length.
    #[inline(always)]
    fn load(&mut self, text: &[u8], offset: usize) {
        let beyond = 8 * (offset + 8).saturating_sub(self.len());
        self.word = u64::from_be_bytes(bytes_at(text, self.start as usize + offset)) >> beyond << beyond;
    }
}

/// A value that has a suffix in the part.
#[derive(Clone, Copy)]
struct Owner {
    weight: u32,
    /// The place of its latest suffix in the order, from 1; or 0 before the first.
    latest: u32,
}

/// Its memory is used again for each part.
#[derive(Default)]
pub struct Sorter {
    suffixes: Vec<SortedSuffix>,
    owners: Vec<Owner>,
    /// Ranges of suffixes that are in order by the word at an offset, and yet to be looked through.
    pending: Vec<(usize, usize, usize)>,
}

/// Makes a chunk fit to be sorted.
pub fn pad(chunk: &mut Chunk) -> Built<()> {
    chunk.text.try_reserve_exact(PADDING)?;
    chunk.text.resize(chunk.text.len() + PADDING, BOUNDARY);
    Ok(())
}

#[inline(always)]
fn block_at(text: &[u8], at: usize) -> u8x32 {
    u8x32::from_array(bytes_at(text, at))
}

#[inline(always)]
fn boundaries_in(block: u8x32) -> u32 {
    block.simd_eq(u8x32::splat(BOUNDARY)).to_bitmask()
}

#[inline(always)]
fn within(block: u8x32, range: &RangeInclusive<u8>) -> u8x32 {
    block.max(u8x32::splat(*range.start())).min(u8x32::splat(*range.end())).simd_eq(block)
}

/// Bytes that the text has in common at `a` and `b`, up to `limit`.
#[inline(always)]
fn common(text: &[u8], a: usize, b: usize, limit: usize) -> usize {
    let mut len = 0;
    loop {
        let equal = block_at(text, a + len).simd_eq(block_at(text, b + len)).to_bitmask().trailing_ones() as usize;
        len += equal;
        if (equal < BLOCK) | (len >= limit) {
            return len.min(limit);
        }
    }
}

/// That of the key at `start`.
#[inline(always)]
fn length(text: &[u8], start: usize, depth: usize) -> usize {
    let mut len = 1;
    loop {
        let inside = boundaries_in(block_at(text, start + len)).trailing_zeros() as usize;
        len += inside;
        if (inside < BLOCK) | (len + 1 >= depth) {
            return (len + 1).min(depth);
        }
    }
}

/// A block in which some suffixes of a part start.
#[derive(Clone, Copy, Default)]
struct Found {
    at: u32,
    /// A bit for each of those suffixes, and for each boundary.
    starts: u32,
    boundaries: u32,
    boundaries_before: u32,
}

impl Sorter {
    /// Makes room for so many suffixes at once, for growing would take up to twice as much.
    pub fn reserve(&mut self, suffixes: usize) -> Built<()> {
        if self.suffixes.capacity() < suffixes {
            self.suffixes = Vec::new();
            self.suffixes = with_capacity(suffixes)?;
        }
        Ok(())
    }

    /// A boundary belongs to the value after it. Neither loop has a branch that is hard to predict.
    #[inline(always)]
    fn gather(&mut self, chunk: &Chunk, part: &SuffixPart, depth: usize) -> Built<()> {
        let (text, end) = (&chunk.text[..], chunk.text.len() - PADDING - 1);
        let (mut boundaries_before, mut last_value, mut owners) = (0, u32::MAX, 0);
        let mut blocks = [Found::default(); SEARCHED_BLOCKS + 1];
        self.suffixes.clear();
        for from in (0..end).step_by(SEARCHED_BLOCKS * BLOCK) {
            let (mut count, mut suffixes) = (0, 0);
            for at in (from..end.min(from + SEARCHED_BLOCKS * BLOCK)).step_by(BLOCK) {
                let (firsts, seconds) = (block_at(text, at), block_at(text, at + 1));
                let starts = (within(firsts, &part.first) & within(seconds, &part.second)).to_bitmask();
                let (starts, boundaries) =
                    (starts & u32::MAX >> (at + BLOCK).saturating_sub(end), boundaries_in(firsts));
                blocks[count] = Found { at: at as u32, starts, boundaries, boundaries_before };
                count += usize::from(starts != 0);
                suffixes += starts.count_ones() as usize;
                boundaries_before += boundaries.count_ones();
            }
            self.suffixes.try_reserve(suffixes)?;
            self.owners.try_reserve((owners + suffixes).saturating_sub(self.owners.len()))?;
            self.owners.resize(self.owners.len().max(owners + suffixes), Owner { weight: 0, latest: 0 });
            let (mut place, mut starts) = (0, blocks[0].starts);
            self.suffixes.extend((0..suffixes).map(|_| {
                let (block, offset) = (blocks[place], starts.trailing_zeros());
                starts &= starts - 1;
                place += usize::from(starts == 0);
                starts = std::hint::select_unpredictable(starts == 0, blocks[place].starts, starts);
                let value = block.boundaries_before + (block.boundaries << (31 - offset)).count_ones() - 1;
                owners += usize::from(std::mem::replace(&mut last_value, value) != value);
                self.owners[owners - 1] = Owner { weight: chunk.weights[value as usize], latest: 0 };
                let start = block.at + offset;
                let tag = (owners as u32 - 1) << 8 | length(text, start as usize, depth) as u32;
                let mut suffix = SortedSuffix { word: 0, start, tag };
                suffix.load(text, 0);
                suffix
            }));
        }
        Ok(())
    }

    /// Sorts suffixes that are equal up to `offset`.
    #[inline(always)]
    fn sort_equal(&mut self, text: &[u8], from: usize, to: usize, offset: usize) {
        self.pending.push((from, to, offset));
        while let Some((from, to, offset)) = self.pending.pop() {
            let group = &mut self.suffixes[from..to];
            let (first, mut shared) = (group[0], group[0].len());
            for (place, other) in group.iter().enumerate().skip(1) {
                group.get(place + LOOKAHEAD).inspect(|ahead| ahead.prefetch(text));
                shared = offset
                    + common(text, first.start as usize + offset, other.start as usize + offset, shared - offset);
                if shared == offset {
                    break;
                }
            }
            if shared == first.len() {
                continue;
            }
            for place in 0..group.len() {
                group.get(place + LOOKAHEAD).inspect(|ahead| ahead.prefetch(text));
                group[place].load(text, shared);
            }
            group.sort_unstable_by_key(|suffix| suffix.word);
            let mut start = from;
            for equal in group.chunk_by(|a, b| a.word == b.word) {
                if equal.len() > 1 && equal[0].len() > shared + 8 {
                    self.pending.push((start, start + equal.len(), shared + 8));
                }
                start += equal.len();
            }
        }
    }
}

/// Feeds `sink` the keys of `part` that `chunk` has, which has been through [`pad`]. `depth` is from 2 to 255.
#[multiversion::multiversion(targets("x86_64+popcnt+bmi1+bmi2+avx2"))]
pub fn sort<S: Sink>(
    sorter: &mut Sorter,
    chunk: &Chunk,
    part: &SuffixPart,
    depth: usize,
    control: &Control,
    sink: &mut S,
) -> Built<()> {
    let text = &chunk.text[..];
    sorter.gather(chunk, part, depth)?;
    sorter.suffixes.sort_unstable_by_key(|suffix| suffix.word);
    let (mut in_order, mut previous, mut previous_len) = (0, 0, 0);
    // For each length, the place from 1 of the first suffix that shares so many bytes with the present one.
    let mut firsts = [0u32; 256 + BLOCK];
    for place in 0..sorter.suffixes.len() {
        if place % POLL_SUFFIXES == 0 {
            control.check()?;
        }
        if let Some(ahead) = sorter.suffixes.get(place + LOOKAHEAD) {
            ahead.prefetch(text);
            prefetch(&sorter.owners, (ahead.tag >> 8) as usize);
        }
        if place == in_order {
            let first = sorter.suffixes[place];
            in_order += sorter.suffixes[place..].iter().take_while(|suffix| suffix.word == first.word).count();
            if (in_order > place + 1) & (first.len() > 8) {
                sorter.sort_equal(text, place, in_order, 8);
            }
        }
        let suffix = sorter.suffixes[place];
        let (start, len, owner) = (suffix.start as usize, suffix.len(), &mut sorter.owners[(suffix.tag >> 8) as usize]);
        // Most have their first two bytes in common, and the rest of the usual depth is one block.
        let is_alike = previous_len > 0 && bytes_at::<2>(text, previous) == bytes_at(text, start);
        let shared = if is_alike {
            2 + common(text, previous + 2, start + 2, len.min(previous_len) - 2)
        } else {
            common(text, previous, start, previous_len.min(1))
        };
        let number = place as u32 + 1;
        if shared < len {
            sink.start(&text[start..], len, shared)?;
            (shared..len).step_by(BLOCK).for_each(|done| firsts[done + 1..][..BLOCK].fill(number));
        }
        sink.add(owner.weight.into());
        let latest = std::mem::replace(&mut owner.latest, number);
        if latest >= firsts[2] {
            let longer = firsts[3..=len].iter().take_while(|&&first| latest >= first).count();
            sink.correct(2 + longer, owner.weight.into());
        }
        (previous, previous_len) = (start, len);
    }
    Ok(())
}
