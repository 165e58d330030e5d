//! Sorted runs: the distinct keys that one chunk has in one part, front-coded.
//!
//! A record is `shared, new, bytes, weight`: the bytes in common with the key before, how many
//! follow, those bytes, and the rows that the key adds to each of its prefixes. A row that holds a
//! string twice must count once, so a key may be followed by `CORRECTION, length, rows` records,
//! which take rows off its prefixes up to that length. Runs therefore add up.

use super::sort::Sink;
use crate::error::Built;
use crate::format::{bytes_at, put_number, take_number};
use crate::input::workspace::{Blob, Spill, filled};

const CORRECTION: u8 = u8::MAX;
/// Room for the longest key, and for copying it in whole blocks.
pub const KEY_SPACE: usize = 256 + 2 * BLOCK;
/// Keys are copied this many bytes at a time, whatever their length, which spares a branch.
const BLOCK: usize = 32;
/// More than any record and the block after it.
const RECORD_SPACE: usize = KEY_SPACE + 32;
const PIECE_BYTES: usize = 256 << 10;

/// The pieces of a run, in order.
pub type Run = Vec<Blob>;

pub struct Writer<'a> {
    spill: &'a Spill,
    run: Run,
    out: Vec<u8>,
    /// The rows of the last key so far; none before the first.
    weight: u64,
    /// Rows to take off the key's prefix of each length, and the longest that has some.
    corrections: [u64; 256],
    deepest: usize,
}

impl Sink for Writer<'_> {
    #[inline(always)]
    fn start(&mut self, bytes: &[u8], len: usize, shared: usize) -> Built<()> {
        self.end_key(shared);
        if self.out.len() >= PIECE_BYTES {
            self.store()?;
        }
        self.out.extend_from_slice(&[shared as u8, (len - shared) as u8]);
        let end = self.out.len() + len - shared;
        for from in (shared..len).step_by(BLOCK) {
            self.out.extend_from_slice(&bytes_at::<BLOCK>(bytes, from));
        }
        self.out.truncate(end);
        Ok(())
    }

    #[inline(always)]
    fn add(&mut self, rows: u64) {
        self.weight += rows;
    }

    #[inline(always)]
    fn correct(&mut self, len: usize, rows: u64) {
        self.corrections[len] += rows;
        self.deepest = self.deepest.max(len);
    }
}

impl<'a> Writer<'a> {
    pub fn new(spill: &'a Spill) -> Self {
        Self { spill, run: Run::new(), out: Vec::new(), weight: 0, corrections: [0; 256], deepest: 0 }
    }

    /// Ends the last key, given what the next has in common with it.
    #[inline(always)]
    fn end_key(&mut self, next_shared: usize) {
        if self.weight > 0 {
            put_number(&mut self.out, std::mem::take(&mut self.weight));
        }
        while self.deepest > next_shared {
            let rows = std::mem::take(&mut self.corrections[self.deepest]);
            if rows > 0 {
                self.out.extend_from_slice(&[CORRECTION, self.deepest as u8]);
                put_number(&mut self.out, rows);
            }
            self.deepest -= 1;
        }
    }

    #[cold]
    fn store(&mut self) -> Built<()> {
        self.run.push(self.spill.store(&self.out)?);
        self.out.clear();
        Ok(())
    }

    /// The run so far. The writer can then begin another.
    pub fn finish(&mut self) -> Built<Run> {
        self.end_key(0);
        if !self.out.is_empty() {
            self.store()?;
        }
        Ok(std::mem::take(&mut self.run))
    }
}

/// Reads the keys of a run.
pub struct Cursor<'a> {
    pub key: [u8; KEY_SPACE],
    pub len: usize,
    pub weight: u64,
    spill: &'a Spill,
    pieces: &'a [Blob],
    /// Bytes of the first piece that have been read.
    taken: usize,
    buffer: Vec<u8>,
    at: usize,
    end: usize,
}

impl<'a> Cursor<'a> {
    pub fn new(spill: &'a Spill, pieces: &'a [Blob], buffer_bytes: usize) -> Built<Self> {
        let bytes: usize = pieces.iter().map(Blob::len).sum();
        let buffer = filled(0, bytes.min(buffer_bytes) + 2 * RECORD_SPACE)?;
        Ok(Self { key: [0; KEY_SPACE], len: 0, weight: 0, spill, pieces, taken: 0, buffer, at: 0, end: 0 })
    }

    #[cold]
    fn refill(&mut self) -> Built<()> {
        self.buffer.copy_within(self.at..self.end, 0);
        (self.at, self.end) = (0, self.end - self.at);
        let room = self.buffer.len() - BLOCK;
        while self.end < room
            && let Some(piece) = self.pieces.first()
        {
            let bytes = (piece.len() - self.taken).min(room - self.end);
            self.spill.read(piece, self.taken, &mut self.buffer[self.end..self.end + bytes])?;
            self.end += bytes;
            self.taken += bytes;
            if self.taken == piece.len() {
                (self.pieces, self.taken) = (&self.pieces[1..], 0);
            }
        }
        Ok(())
    }

    /// Hands the present key's corrections to `correct` and moves to the next key. Returns what
    /// that shares with the present one, or `None` at the end.
    #[inline(always)]
    pub fn advance(&mut self, mut correct: impl FnMut(usize, u64)) -> Built<Option<usize>> {
        loop {
            if self.end - self.at < RECORD_SPACE && !self.pieces.is_empty() {
                self.refill()?;
            }
            if self.at == self.end {
                return Ok(None);
            }
            let (first, second) = (self.buffer[self.at], usize::from(self.buffer[self.at + 1]));
            self.at += 2;
            if first == CORRECTION {
                correct(second, take_number(&self.buffer, &mut self.at));
                continue;
            }
            let shared = usize::from(first);
            for done in (0..second).step_by(BLOCK) {
                self.key[shared + done..][..BLOCK].copy_from_slice(&self.buffer[self.at + done..][..BLOCK]);
            }
            self.at += second;
            (self.len, self.weight) = (shared + second, take_number(&self.buffer, &mut self.at));
            return Ok(Some(shared));
        }
    }
}
