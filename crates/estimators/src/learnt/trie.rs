//! Keeps the heavy strings, with the rows that hold each, as a trie in a spill.
//!
//! The trie is a stream of [`SpilledRecord`]s for each length. Records are in the order of their strings, so the children of
//! one node are adjacent in the next stream.

use super::runs::KEY_SPACE;
use super::sort::Sink;
use crate::error::Built;
use crate::format::{bytes_at, put_number, take_number};
use crate::input::workspace::{Blob, Workspace};
use std::sync::{LazyLock, Mutex, PoisonError};

/// The floors that can be chosen: each whole number at first, then steps of an eighth.
pub static FLOORS: LazyLock<Vec<u32>> = LazyLock::new(|| {
    let next = |&floor: &u32| (floor < u32::MAX).then(|| floor.saturating_add((floor / 8).max(1)));
    std::iter::successors(Some(1), next).collect()
});

/// Keys between one look at the buffers, the census and the cancel flag and the next.
const KEYS_PER_ROUND: u32 = 1 << 14;
const PIECE_BYTES: usize = 32 << 10;
/// Counts below this find their rank in a table.
const SMALL_COUNTS: usize = 1024;

/// The rank of each count under [`SMALL_COUNTS`].
static SMALL_RANKS: LazyLock<[u8; SMALL_COUNTS]> =
    LazyLock::new(|| std::array::from_fn(|rows| rank(rows as u32) as u8));

/// A heavy string. Most have few rows and children, which then share one byte.
pub struct SpilledRecord {
    /// Its last.
    pub byte: u8,
    pub rows: u32,
    pub children: u32,
}

impl SpilledRecord {
    /// In place of that byte: both numbers follow in full.
    const LARGE: u8 = u8::MAX;

    #[inline(always)]
    pub fn write(self, out: &mut Vec<u8>) {
        if (self.rows < u32::from(Self::LARGE >> 2)) & (self.children < 4) {
            out.extend_from_slice(&[self.byte, (self.rows << 2 | self.children) as u8]);
        } else {
            out.extend_from_slice(&[self.byte, Self::LARGE]);
            put_number(out, self.rows.into());
            put_number(out, self.children.into());
        }
    }

    /// Reads the one at `at`, and moves past it.
    #[inline(always)]
    pub fn take(bytes: &[u8], at: &mut usize) -> Self {
        let (byte, both) = (bytes[*at], bytes[*at + 1]);
        *at += 2;
        match both {
            Self::LARGE => Self { byte, rows: take_number(bytes, at) as u32, children: take_number(bytes, at) as u32 },
            _ => Self { byte, rows: (both >> 2).into(), children: (both & 3).into() },
        }
    }
}

/// How many strings there are of each length and rank. A string of rank `r` is heavy under the
/// first `r` of [`FLOORS`].
pub struct Census {
    counts: Vec<u64>,
    /// How many ranks a count of the column's rows can have.
    ranks: usize,
    small_ranks: &'static [u8; SMALL_COUNTS],
}

impl Census {
    pub fn new(depth: usize, rows: u64) -> Self {
        let ranks = rank(rows as u32) + 1;
        Self { counts: vec![0; (depth + 1) * ranks], ranks, small_ranks: &SMALL_RANKS }
    }

    #[inline(always)]
    pub fn add(&mut self, len: usize, rows: u32) {
        let rank = self.small_ranks.get(rows as usize).map_or_else(|| rank(rows), |&rank| rank.into());
        self.counts[len * self.ranks + rank] += 1;
    }

    /// For each length from 0, the strings that are heavy under `FLOORS[floor]`.
    pub fn by_length(&self, floor: usize) -> impl Iterator<Item = u64> {
        self.counts.chunks(self.ranks).map(move |ranks| ranks.iter().skip(floor + 1).sum())
    }

    /// Strings that are heavy under `FLOORS[floor]`.
    pub fn heavy(&self, floor: usize) -> u64 {
        self.by_length(floor).sum()
    }

    /// Strings of `len` bytes that more than `floor` rows hold; `floor` is one of [`FLOORS`].
    pub fn heavy_of_length(&self, len: usize, floor: u32) -> usize {
        self.by_length(rank(floor)).nth(len).unwrap_or(0) as usize
    }

    /// The first of [`FLOORS`] under which no length has more than `width` heavy strings.
    pub fn lowest_floor(&self, width: u64) -> usize {
        let lowest = |ranks: &[u64]| {
            let mut heavy = 0;
            ranks.iter().rposition(|count| {
                heavy += count;
                heavy > width
            })
        };
        self.counts.chunks(self.ranks).filter_map(lowest).max().unwrap_or(0).min(FLOORS.len() - 1)
    }
}

pub struct Trie {
    /// The pieces of each length's stream.
    pub streams: Vec<Vec<Blob>>,
    pub census: Census,
    /// The first of [`FLOORS`] whose heavy strings are all here.
    pub lowest_floor: usize,
}

/// What all the branches of a trie share while it grows.
pub struct Growing<'a> {
    pub workspace: &'a Workspace,
    pub depth: usize,
    pub rows: u64,
    /// See [`width`].
    pub width: u64,
    /// No lower one of [`FLOORS`] is wanted.
    pub least_floor: usize,
    pub census: Mutex<Census>,
}

/// The strings of two bytes or more that one part of the suffixes has.
pub struct Grown {
    pub streams: Vec<Vec<Blob>>,
    /// For each byte, how many of the strings of two bytes start with it.
    pub first_children: [u16; 256],
}

/// Makes a [`Grown`] from a part's keys, which arrive in order.
pub struct TrieBranch<'a> {
    trie: &'a Growing<'a>,
    /// Rises as the census shows that a lower one would keep too much.
    floor: i64,
    census: Census,
    keys: u32,
    key: [u8; KEY_SPACE],
    len: usize,
    weight: i64,
    /// Prefixes of the key up to this length may have something in `rows`.
    touched: usize,
    /// By length: the rows of the key's prefix, less those of its longer prefixes.
    rows: [i64; 256],
    children: [u16; 256],
    buffers: Vec<Vec<u8>>,
    grown: Grown,
}

impl Sink for TrieBranch<'_> {
    #[inline(always)]
    fn start(&mut self, bytes: &[u8], len: usize, shared: usize) -> Built<()> {
        self.close(shared);
        for done in (0..len).step_by(48) {
            self.key[done..][..48].copy_from_slice(&bytes_at::<48>(bytes, done));
        }
        (self.len, self.weight, self.touched) = (len, 0, shared);
        self.keys += 1;
        if self.keys.is_multiple_of(KEYS_PER_ROUND) { self.flush(PIECE_BYTES) } else { Ok(()) }
    }

    #[inline(always)]
    fn add(&mut self, rows: u64) {
        self.weight += rows as i64;
    }

    #[inline(always)]
    fn correct(&mut self, len: usize, rows: u64) {
        self.rows[len] -= rows as i64;
        self.touched = self.touched.max(len);
    }
}

impl<'a> TrieBranch<'a> {
    pub fn new(trie: &'a Growing) -> Self {
        Self {
            trie,
            floor: FLOORS[trie.least_floor].into(),
            census: Census::new(trie.depth, trie.rows),
            keys: 0,
            key: [0; KEY_SPACE],
            len: 0,
            weight: 0,
            touched: 0,
            rows: [0; 256],
            children: [0; 256],
            buffers: vec![Vec::new(); trie.depth + 1],
            grown: Grown { streams: (0..=trie.depth).map(|_| Vec::new()).collect(), first_children: [0; 256] },
        }
    }

    pub fn finish(mut self) -> Built<Grown> {
        self.close(0);
        self.flush(1)?;
        self.trie.workspace.control.step().map(|()| self.grown)
    }

    /// Finishes the key's prefixes that are longer than `shared`.
    #[inline(always)]
    fn close(&mut self, shared: usize) {
        // Most keys are rare, and the part that is theirs alone can be skipped.
        let longest = if self.weight > self.floor { self.len } else { self.touched.max(shared) };
        let mut rows = self.weight;
        for len in (shared.max(1) + 1..longest + 1).rev() {
            rows += std::mem::take(&mut self.rows[len]);
            // A string with children must be kept even if the floor has since passed it.
            if rows > self.floor || self.children[len] > 0 {
                self.keep(len, rows as u32);
            }
        }
        self.rows[shared] += rows;
        if shared == 0 {
            self.grown.first_children[usize::from(self.key[0])] += std::mem::take(&mut self.children[1]);
        }
    }

    #[inline(always)]
    fn keep(&mut self, len: usize, rows: u32) {
        let children = std::mem::take(&mut self.children[len]).into();
        SpilledRecord { byte: self.key[len - 1], rows, children }.write(&mut self.buffers[len]);
        self.children[len - 1] += 1;
        self.census.add(len, rows);
    }

    /// Stores the buffers that hold `least` bytes or more, and shares the census.
    #[cold]
    fn flush(&mut self, least: usize) -> Built<()> {
        let Growing { workspace, width, least_floor, census, .. } = self.trie;
        for (buffer, stream) in self.buffers.iter_mut().zip(&mut self.grown.streams) {
            if buffer.len() >= least {
                stream.push(workspace.lasting.store(buffer)?);
                buffer.clear();
            }
        }
        let mut total = census.lock().unwrap_or_else(PoisonError::into_inner);
        total.counts.iter_mut().zip(&mut self.census.counts).for_each(|(total, count)| *total += std::mem::take(count));
        self.floor = FLOORS[total.lowest_floor(*width).max(*least_floor)].into();
        workspace.control.check()
    }
}

/// The most heavy strings of one length that are kept. Memory follows the widest level, and a trie
/// with a wider one would hardly fit.
pub fn width(budget: usize) -> u64 {
    budget as u64 / 2
}

fn rank(rows: u32) -> usize {
    FLOORS.partition_point(|&floor| floor < rows)
}
