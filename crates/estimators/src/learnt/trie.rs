//! Counts the rows that hold each string, and keeps the heavy strings as a trie in a spill.
//!
//! The trie is a stream for each length. A record is `byte, rows, children`, and records are in
//! the order of their strings, so the children of one node are adjacent in the next stream.

use super::merge::{Sink, merge};
use super::runs::{self, Cursor, KEY_SPACE};
use crate::error::Built;
use crate::format::put_number;
use crate::input::workspace::{Blob, Workspace};
use crate::{Alphabet, Corpus};
use rayon::prelude::*;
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

/// How many strings there are of each length and rank. A string of rank `r` is heavy under the
/// first `r` of [`FLOORS`].
#[derive(Clone)]
pub struct Census(Vec<Vec<u64>>);

impl Census {
    fn new(depth: usize) -> Self {
        Self(vec![vec![0; FLOORS.len() + 1]; depth + 1])
    }

    /// Strings that are heavy under `FLOORS[floor]`.
    pub fn heavy(&self, floor: usize) -> u64 {
        self.0.iter().flat_map(|ranks| &ranks[floor + 1..]).sum()
    }

    /// The most strings of one length that are heavy under `FLOORS[floor]`.
    pub fn widest(&self, floor: usize) -> u64 {
        self.0.iter().map(|ranks| ranks[floor + 1..].iter().sum()).max().unwrap_or(0)
    }

    /// Strings of `len` bytes that more than `floor` rows hold; `floor` is one of [`FLOORS`].
    pub fn heavy_of_length(&self, len: usize, floor: u32) -> usize {
        self.0.get(len).map_or(0, |ranks| ranks[rank(floor) + 1..].iter().sum::<u64>() as usize)
    }

    /// The first of [`FLOORS`] under which no length has more than `width` heavy strings.
    fn lowest_floor(&self, width: u64) -> usize {
        let lowest = |ranks: &Vec<u64>| {
            let mut heavy = 0;
            ranks.iter().rposition(|count| {
                heavy += count;
                heavy > width
            })
        };
        self.0.iter().filter_map(lowest).max().unwrap_or(0).min(FLOORS.len() - 1)
    }
}

pub struct Trie {
    /// The pieces of each length's stream.
    pub streams: Vec<Vec<Blob>>,
    pub census: Census,
    /// The first of [`FLOORS`] whose heavy strings are all here.
    pub lowest_floor: usize,
}

/// Builds the part of the trie under one first byte from its keys, which arrive in order.
struct Branch<'a> {
    workspace: &'a Workspace,
    total: &'a Mutex<Census>,
    width: u64,
    /// Rises as the census shows that a lower one would keep too much.
    floor: i64,
    census: Census,
    small_ranks: &'a [u8; SMALL_COUNTS],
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
    streams: Vec<Vec<Blob>>,
}

impl Sink for Branch<'_> {
    #[inline(always)]
    fn start(&mut self, key: &[u8; KEY_SPACE], len: usize, shared: usize) -> Built<()> {
        self.close(shared);
        for done in (0..len).step_by(64) {
            self.key[done..][..64].copy_from_slice(&key[done..][..64]);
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

impl Branch<'_> {
    /// Finishes the key's prefixes that are longer than `shared`.
    #[inline(always)]
    fn close(&mut self, shared: usize) {
        // Most keys are rare, and the part that is theirs alone can be skipped.
        let longest = if self.weight > self.floor { self.len } else { self.touched.max(shared) };
        let mut rows = self.weight;
        for len in (shared + 1..longest + 1).rev() {
            rows += std::mem::take(&mut self.rows[len]);
            // A string with children must be kept even if the floor has since passed it.
            if rows > self.floor || self.children[len] > 0 {
                self.keep(len, rows as u32);
            }
        }
        self.rows[shared] += rows;
    }

    #[inline(always)]
    fn keep(&mut self, len: usize, rows: u32) {
        let buffer = &mut self.buffers[len];
        buffer.push(self.key[len - 1]);
        put_number(buffer, rows.into());
        put_number(buffer, std::mem::take(&mut self.children[len]).into());
        self.children[len - 1] += 1;
        let rank = self.small_ranks.get(rows as usize).map_or_else(|| rank(rows), |&rank| rank.into());
        self.census.0[len][rank] += 1;
    }

    /// Stores the buffers that hold `least` bytes or more, and shares the census.
    #[cold]
    fn flush(&mut self, least: usize) -> Built<()> {
        for (buffer, stream) in self.buffers.iter_mut().zip(&mut self.streams) {
            if buffer.len() >= least {
                stream.push(self.workspace.lasting.store(buffer)?);
                buffer.clear();
            }
        }
        let mut total = self.total.lock().unwrap_or_else(PoisonError::into_inner);
        for (total, own) in total.0.iter_mut().flatten().zip(self.census.0.iter_mut().flatten()) {
            *total += std::mem::take(own);
        }
        self.floor = FLOORS[total.lowest_floor(self.width)].into();
        self.workspace.control.check()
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

/// Counts the strings of up to `depth` bytes, in lower case if an alphabet is given. Keeps the
/// heavy ones under the lowest floor that might fit `budget` bytes.
pub fn count(corpus: &Corpus, lower: Option<&Alphabet>, depth: usize, budget: usize) -> Built<Trie> {
    let workspace = &corpus.workspace;
    let width = width(budget);
    workspace.control.plan(corpus.chunk_count());
    let sort = |number| {
        let chunk = corpus.chunk(number)?;
        let chunk = match lower {
            Some(alphabet) => chunk.lowered(alphabet)?,
            None => chunk,
        };
        let run = runs::sort(&chunk, depth, workspace)?;
        workspace.control.step().map(|()| run)
    };
    let runs: Vec<_> = (0..corpus.chunk_count()).into_par_iter().with_max_len(1).map(sort).collect::<Built<_>>()?;

    let first_bytes: Vec<_> =
        (0..=u8::MAX).filter(|&byte| runs.iter().any(|run| !run.pieces(byte).is_empty())).collect();
    workspace.control.plan(first_bytes.len());
    let total = Mutex::new(Census::new(depth));
    let small_ranks = std::array::from_fn(|rows| rank(rows as u32) as u8);
    let buffer_bytes = (workspace.memory / 4 / workspace.threads / runs.len().max(1)).clamp(1 << 10, 32 << 10);
    let grow = |byte| {
        let pieces = runs.iter().map(|run| run.pieces(byte)).filter(|pieces| !pieces.is_empty());
        let cursors = pieces.map(|pieces| Cursor::new(&workspace.runs, pieces, buffer_bytes)).collect::<Built<_>>()?;
        let mut branch = Branch {
            workspace,
            total: &total,
            width,
            floor: 1,
            census: Census::new(depth),
            small_ranks: &small_ranks,
            keys: 0,
            key: [0; KEY_SPACE],
            len: 0,
            weight: 0,
            touched: 0,
            rows: [0; 256],
            children: [0; 256],
            buffers: vec![Vec::new(); depth + 1],
            streams: (0..=depth).map(|_| Vec::new()).collect(),
        };
        merge(cursors, &mut branch)?;
        branch.close(0);
        branch.flush(1)?;
        workspace.control.step().map(|()| branch.streams)
    };
    let branches: Vec<_> = first_bytes.into_par_iter().with_max_len(1).map(grow).collect::<Built<_>>()?;
    workspace.runs.clear()?;

    let mut streams: Vec<Vec<Blob>> = (0..=depth).map(|_| Vec::new()).collect();
    for branch in branches {
        streams.iter_mut().zip(branch).for_each(|(stream, pieces)| stream.extend(pieces));
    }
    let census = total.into_inner().unwrap_or_else(PoisonError::into_inner);
    Ok(Trie { streams, lowest_floor: census.lowest_floor(width), census })
}
