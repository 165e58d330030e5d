//! The values of a column, gathered once and read as often as the build needs.

use super::chunk::{Chunk, Distinct};
use super::workspace::{Blob, Workspace, push, with_capacity};
use crate::Alphabet;
use crate::error::{BuildError, Built};
use crate::format::{put_number, take_number};
use rayon::prelude::*;
use std::collections::BTreeSet;
use std::sync::Arc;

/// The longest value. A value's suffixes are sorted in memory, at about six bytes a byte.
pub const MAX_VALUE_BYTES: usize = 32 << 20;
/// Working bytes for each byte of a chunk that a thread is sorting.
const BYTES_PER_CHUNK_BYTE: usize = 8;
/// Smaller chunks make too many runs to merge; larger ones sort outside the processor's cache.
const CHUNK_BYTES: std::ops::RangeInclusive<usize> = (256 << 10)..=(4 << 20);

/// A text of up to one part in this many of the memory needs no temporary file, however long its strings are counted.
const WITHOUT_FILES: usize = 256;
/// A text is mostly ASCII if at most one part in this many is not.
const MOSTLY: usize = 8;
/// A weight is stored as a number of up to so many bytes.
const MAX_WEIGHT_BYTES: usize = 5;

/// Takes a column's values one by one.
pub struct Collector {
    corpus: Corpus,
    filling: Distinct,
    chunk_bytes: usize,
    /// All that is noted of a value that is ASCII.
    has_byte: [bool; 256],
    /// A bit for each code point of the Basic Multilingual Plane, and a set for the rare others.
    common_chars: Vec<u64>,
    rare_chars: BTreeSet<char>,
}

impl Collector {
    pub fn new(workspace: Workspace) -> Self {
        let share = workspace.memory / workspace.threads / BYTES_PER_CHUNK_BYTE;
        Self {
            corpus: Corpus::empty(Arc::new(workspace)),
            filling: Distinct::default(),
            chunk_bytes: share.clamp(*CHUNK_BYTES.start(), *CHUNK_BYTES.end()),
            has_byte: [false; 256],
            common_chars: vec![0; 0x10000 / 64],
            rare_chars: BTreeSet::new(),
        }
    }

    /// Adds a row. A value with a NUL is refused.
    pub fn add(&mut self, value: Option<&str>) -> Result<(), BuildError> {
        if self.corpus.rows + self.corpus.nulls >= u32::MAX.into() {
            return Err(BuildError::TooManyRows);
        }
        let Some(value) = value else {
            self.corpus.nulls += 1;
            return Ok(());
        };
        if value.len() > MAX_VALUE_BYTES {
            return Err(BuildError::ValueTooLong(value.len()));
        }
        self.corpus.rows += 1;
        self.corpus.bytes += value.len() as u64;
        if self.filling.add(value.as_bytes(), 1)? {
            let is_ascii = value.is_ascii();
            self.corpus.other_bytes += if is_ascii { 0 } else { value.len() };
            value.bytes().for_each(|byte| self.has_byte[usize::from(byte)] = true);
            if self.has_byte[0] {
                return Err(BuildError::ValueHasNul);
            }
            for c in value.chars().take_while(|_| !is_ascii) {
                match self.common_chars.get_mut(c as usize / 64) {
                    Some(word) if *word >> (c as usize % 64) & 1 == 0 => *word |= 1 << (c as usize % 64),
                    Some(_) => {}
                    None => _ = self.rare_chars.insert(c),
                }
            }
            if self.filling.chunk.text.len() >= self.chunk_bytes {
                self.flush()?;
            }
        }
        Ok(())
    }

    fn flush(&mut self) -> Built<()> {
        let chunk = &self.filling.chunk;
        if chunk.weights.is_empty() {
            return Ok(());
        }
        if self.corpus.text_bytes() + chunk.text.len() > self.corpus.workspace.memory / WITHOUT_FILES {
            self.corpus.workspace.open_files()?;
        }
        let stored = self.corpus.store(chunk)?;
        self.filling.clear();
        push(&mut self.corpus.chunks, stored)
    }

    pub fn finish(mut self) -> Result<Corpus, BuildError> {
        self.flush()?;
        (0..0x80).for_each(|byte| self.common_chars[byte / 64] |= u64::from(self.has_byte[byte]) << (byte % 64));
        let words = (0..).step_by(64).zip(self.common_chars).filter(|&(_, word)| word != 0);
        let codes =
            words.flat_map(|(first, word)| (0..64).filter(move |bit| word >> bit & 1 != 0).map(move |bit| first + bit));
        let common = codes.filter_map(char::from_u32);
        self.corpus.chars = common.chain(self.rare_chars).collect();
        Ok(self.corpus)
    }
}

pub struct Corpus {
    pub(crate) workspace: Arc<Workspace>,
    /// Each chunk's text, without its first boundary, and its weights. A value may recur in another chunk.
    chunks: Vec<[Blob; 2]>,
    /// Rows that are not NULL.
    pub(crate) rows: u64,
    pub(crate) nulls: u64,
    /// Bytes in all rows.
    pub(crate) bytes: u64,
    /// Bytes in those values of the chunks that are not ASCII.
    other_bytes: usize,
    chars: Vec<char>,
}

impl Corpus {
    fn empty(workspace: Arc<Workspace>) -> Self {
        Self { workspace, chunks: Vec::new(), rows: 0, nulls: 0, bytes: 0, other_bytes: 0, chars: Vec::new() }
    }

    fn store(&self, chunk: &Chunk) -> Built<[Blob; 2]> {
        let mut weights = with_capacity(chunk.weights.len() * MAX_WEIGHT_BYTES)?;
        chunk.weights.iter().for_each(|&weight| put_number(&mut weights, weight.into()));
        let spill = &self.workspace.lasting;
        Ok([spill.store(&chunk.text[1..])?, spill.store(&weights)?])
    }

    /// The characters that occur, in order.
    pub fn chars(&self) -> &[char] {
        &self.chars
    }

    pub fn control(&self) -> Arc<super::workspace::Control> {
        self.workspace.control()
    }

    /// Calls `each` with every distinct value, at least once.
    pub fn for_each_value(&self, mut each: impl FnMut(&str)) -> Result<(), BuildError> {
        for number in 0..self.chunk_count() {
            self.chunk(number)?.values().for_each(|(value, _)| each(&String::from_utf8_lossy(value)));
        }
        Ok(())
    }

    pub(crate) fn chunk_count(&self) -> usize {
        self.chunks.len()
    }

    pub(crate) fn is_mostly_ascii(&self) -> bool {
        self.other_bytes <= self.text_bytes() / MOSTLY
    }

    /// Bytes of text in all chunks.
    pub fn text_bytes(&self) -> usize {
        self.chunks.iter().map(|[text, _]| text.len()).sum()
    }

    fn append(&self, number: usize, chunk: &mut Chunk) -> Built<()> {
        self.workspace.control.check()?;
        let ([text, weights], mut packed, mut at) = (&self.chunks[number], Vec::new(), 0);
        self.workspace.lasting.append(text, &mut chunk.text)?;
        self.workspace.lasting.append(weights, &mut packed)?;
        chunk.weights.try_reserve(packed.len())?;
        while at < packed.len() {
            chunk.weights.push(take_number(&packed, &mut at) as u32);
        }
        Ok(())
    }

    /// Replaces what `chunk` holds, and uses its memory again.
    pub(crate) fn load(&self, number: usize, chunk: &mut Chunk) -> Built<()> {
        chunk.clear();
        self.append(number, chunk)
    }

    pub(crate) fn chunk(&self, number: usize) -> Built<Chunk> {
        let mut chunk = Chunk::default();
        self.append(number, &mut chunk).map(|()| chunk)
    }

    /// All chunks as one, in which a value may recur.
    pub(crate) fn whole(&self) -> Built<Chunk> {
        let mut whole = Chunk::with_capacity(self.text_bytes())?;
        (0..self.chunk_count()).try_for_each(|number| self.append(number, &mut whole)).map(|()| whole)
    }

    /// The same values in lower case. Some may then be equal.
    pub(crate) fn lowered(&self, alphabet: &Alphabet) -> Built<Self> {
        let lower = |number| {
            let mut chunk = self.chunk(number)?;
            chunk.lower(alphabet).and_then(|()| self.store(&chunk))
        };
        let chunks = (0..self.chunk_count()).into_par_iter().map(lower).collect::<Built<_>>()?;
        Ok(Self { chunks, rows: self.rows, ..Self::empty(Arc::clone(&self.workspace)) })
    }

    /// A repeatable random `share` of the rows (1 is all), as sorted distinct values; or `None` if
    /// that is more than `limit` bytes of text.
    pub(crate) fn draw(&self, share: f64, limit: usize) -> Built<Option<Chunk>> {
        let mut drawn = Distinct::default();
        let mut random = fastrand::Rng::with_seed(self.rows);
        let mut chunk = Chunk::default();
        for number in 0..self.chunk_count() {
            self.load(number, &mut chunk)?;
            // The values of one chunk are distinct already.
            if share >= 1.0 && self.chunk_count() == 1 {
                return (chunk.text.len() <= limit).then(|| chunk.sorted()).transpose();
            }
            for (value, weight) in chunk.values() {
                let taken = ((f64::from(weight) * share + random.f64()) as u32).min(weight);
                if taken > 0 && drawn.add(value, taken)? && drawn.chunk.text.len() > limit {
                    return Ok(None);
                }
            }
        }
        drawn.chunk.sorted().map(Some)
    }
}
