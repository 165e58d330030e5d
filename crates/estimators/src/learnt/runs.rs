//! Sorted runs: the distinct suffixes of one chunk, cut to a depth and front-coded.
//!
//! A record is `shared, new, weight, bytes`: the bytes in common with the key before, how many
//! follow, the rows that the key adds to each of its prefixes, and those bytes. A row that holds a
//! string twice must count once, so a key may be followed by `CORRECTION, length, rows` records,
//! which take rows off its prefixes up to that length. Runs therefore add up.

use crate::error::Built;
use crate::format::{array, put_number};
use crate::input::chunk::Chunk;
use crate::input::suffixes;
use crate::input::workspace::{Blob, Spill, Workspace, filled};

const CORRECTION: u8 = u8::MAX;
/// Room for the longest key, and for copying it in whole blocks.
pub const KEY_SPACE: usize = 256 + BLOCK;
/// Keys are copied this many bytes at a time, whatever their length, which spares a branch.
const BLOCK: usize = 32;
/// More than any record and the block after it.
const RECORD_SPACE: usize = KEY_SPACE + 32;
const PIECE_BYTES: usize = 256 << 10;

/// The pieces of a run in order, each with the first byte of all its keys.
pub struct Run(Vec<(u8, Blob)>);

struct Writer<'a> {
    spill: &'a Spill,
    text: &'a [u8],
    run: Run,
    out: Vec<u8>,
    /// The key that is waiting for any equal ones.
    start: usize,
    len: usize,
    shared: usize,
    weight: u64,
    /// Rows to take off the key's prefix of each length, and the longest that has some.
    corrections: [u64; 256],
    deepest: usize,
}

impl Writer<'_> {
    /// Writes the waiting key, given what the next has in common with it.
    #[inline(always)]
    fn put(&mut self, next_shared: usize) -> Built<()> {
        self.out.extend_from_slice(&[self.shared as u8, (self.len - self.shared) as u8]);
        put_number(&mut self.out, self.weight);
        let end = self.out.len() + self.len - self.shared;
        let mut from = self.start + self.shared;
        while self.out.len() < end {
            self.out.extend_from_slice(&array::<BLOCK>(self.text, from));
            from += BLOCK;
        }
        self.out.truncate(end);
        while self.deepest > next_shared {
            let rows = std::mem::take(&mut self.corrections[self.deepest]);
            if rows > 0 {
                self.out.extend_from_slice(&[CORRECTION, self.deepest as u8]);
                put_number(&mut self.out, rows);
            }
            self.deepest -= 1;
        }
        if next_shared == 0 || self.out.len() >= PIECE_BYTES {
            self.run.0.push((self.text[self.start], self.spill.store(&self.out)?));
            self.out.clear();
        }
        Ok(())
    }
}

#[multiversion::multiversion(targets("x86_64+popcnt+bmi1+bmi2+avx2"))]
pub fn sort(chunk: &Chunk, depth: usize, workspace: &Workspace) -> Built<Run> {
    let mut writer = Writer {
        spill: &workspace.runs,
        text: &chunk.text,
        run: Run(Vec::new()),
        out: Vec::new(),
        start: 0,
        len: 0,
        shared: 0,
        weight: 0,
        corrections: [0; 256],
        deepest: 0,
    };
    suffixes::visit(chunk, &chunk.suffix_array()?, depth, &workspace.control, |suffix| {
        if suffix.shared < suffix.len {
            if writer.len > 0 {
                writer.put(suffix.shared)?;
            }
            (writer.start, writer.len, writer.shared, writer.weight) = (suffix.start, suffix.len, suffix.shared, 0);
        }
        writer.weight += u64::from(suffix.weight);
        writer.corrections[suffix.repeated] += u64::from(suffix.weight);
        writer.deepest = writer.deepest.max(suffix.repeated);
        Ok(())
    })?;
    writer.put(0)?;
    Ok(writer.run)
}

impl Run {
    /// The pieces whose keys start with `byte`.
    pub fn pieces(&self, byte: u8) -> &[(u8, Blob)] {
        &self.0[self.0.partition_point(|piece| piece.0 < byte)..self.0.partition_point(|piece| piece.0 <= byte)]
    }
}

/// Reads the keys of some pieces of a run.
pub struct Cursor<'a> {
    pub key: [u8; KEY_SPACE],
    pub len: usize,
    pub weight: u64,
    spill: &'a Spill,
    pieces: &'a [(u8, Blob)],
    /// Bytes of the first piece that have been read.
    taken: usize,
    buffer: Vec<u8>,
    at: usize,
    end: usize,
}

impl<'a> Cursor<'a> {
    pub fn new(spill: &'a Spill, pieces: &'a [(u8, Blob)], buffer_bytes: usize) -> Built<Self> {
        let bytes: usize = pieces.iter().map(|piece| piece.1.len()).sum();
        let buffer = filled(0, bytes.min(buffer_bytes) + 2 * RECORD_SPACE)?;
        Ok(Self { key: [0; KEY_SPACE], len: 0, weight: 0, spill, pieces, taken: 0, buffer, at: 0, end: 0 })
    }

    #[cold]
    fn refill(&mut self) -> Built<()> {
        self.buffer.copy_within(self.at..self.end, 0);
        (self.at, self.end) = (0, self.end - self.at);
        let room = self.buffer.len() - BLOCK;
        while let Some((_, piece)) = self.pieces.first().filter(|_| self.end < room) {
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
            let rows = crate::format::take_number(&self.buffer, &mut self.at);
            if first == CORRECTION {
                correct(second, rows);
                continue;
            }
            let shared = usize::from(first);
            for done in (0..second).step_by(BLOCK) {
                self.key[shared + done..][..BLOCK].copy_from_slice(&self.buffer[self.at + done..][..BLOCK]);
            }
            self.at += second;
            (self.len, self.weight) = (shared + second, rows);
            return Ok(Some(shared));
        }
    }
}
