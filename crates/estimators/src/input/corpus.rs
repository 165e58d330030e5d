//! The values of a column, gathered once and read as often as the build needs.

use super::chunk::{Chunk, Distinct};
use super::workspace::{Blob, Workspace, push, with_capacity};
use crate::error::{BuildError, Built};
use std::collections::BTreeSet;

/// The longest value. A value's suffixes are sorted in memory, at about six bytes a byte.
pub const MAX_VALUE_BYTES: usize = 32 << 20;
/// Working bytes for each byte of a chunk that a thread is sorting.
const BYTES_PER_CHUNK_BYTE: usize = 8;
/// Smaller chunks make too many runs to merge; larger ones sort outside the processor's cache.
const CHUNK_BYTES: std::ops::RangeInclusive<usize> = (256 << 10)..=(4 << 20);

/// Takes a column's values one by one.
pub struct Collector {
    corpus: Corpus,
    filling: Distinct,
    chunk_bytes: usize,
    /// A bit for each code point of the Basic Multilingual Plane, and a set for the rare others.
    common_chars: Vec<u64>,
    rare_chars: BTreeSet<char>,
}

impl Collector {
    pub fn new(workspace: Workspace) -> Self {
        let share = workspace.memory / workspace.threads / BYTES_PER_CHUNK_BYTE;
        Self {
            corpus: Corpus { workspace, chunks: Vec::new(), rows: 0, nulls: 0, bytes: 0, chars: Vec::new() },
            filling: Distinct::default(),
            chunk_bytes: share.clamp(*CHUNK_BYTES.start(), *CHUNK_BYTES.end()),
            common_chars: vec![0; 0x10000 / 64],
            rare_chars: BTreeSet::new(),
        }
    }

    /// Adds a row. Its value must hold no NUL.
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
            for c in value.chars() {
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
        let chunk = std::mem::take(&mut self.filling).chunk;
        if chunk.weights.is_empty() {
            return Ok(());
        }
        let mut weights = with_capacity(chunk.weights.len() * 4)?;
        weights.extend(chunk.weights.iter().flat_map(|weight| weight.to_le_bytes()));
        let spill = &self.corpus.workspace.lasting;
        push(&mut self.corpus.chunks, [spill.store(&chunk.text)?, spill.store(&weights)?])
    }

    pub fn finish(mut self) -> Result<Corpus, BuildError> {
        self.flush()?;
        let common = ('\0'..='\u{ffff}').filter(|&c| self.common_chars[c as usize / 64] >> (c as usize % 64) & 1 != 0);
        self.corpus.chars = common.chain(self.rare_chars).collect();
        Ok(self.corpus)
    }
}

pub struct Corpus {
    pub(crate) workspace: Workspace,
    /// Each chunk's text and weights. A value may recur in another chunk.
    chunks: Vec<[Blob; 2]>,
    /// Rows that are not NULL.
    pub(crate) rows: u64,
    pub(crate) nulls: u64,
    /// Bytes in all rows.
    pub(crate) bytes: u64,
    chars: Vec<char>,
}

impl Corpus {
    /// The characters that occur, in order.
    pub fn chars(&self) -> &[char] {
        &self.chars
    }

    pub fn control(&self) -> std::sync::Arc<super::workspace::Control> {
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

    /// Bytes of text in all chunks.
    pub(crate) fn text_bytes(&self) -> usize {
        self.chunks.iter().map(|[text, _]| text.len()).sum()
    }

    pub(crate) fn chunk(&self, number: usize) -> Built<Chunk> {
        self.workspace.control.check()?;
        let [text, packed] = self.chunks[number].each_ref().map(|blob| self.workspace.lasting.load(blob));
        let packed = packed?;
        let mut weights = with_capacity(packed.len() / 4)?;
        weights.extend(packed.as_chunks().0.iter().copied().map(u32::from_le_bytes));
        Ok(Chunk { text: text?, weights })
    }

    /// A repeatable random `share` of the rows (1 is all), as sorted distinct values; or `None` if
    /// that is more than `limit` bytes of text.
    pub(crate) fn draw(&self, share: f64, limit: usize) -> Built<Option<Chunk>> {
        let mut drawn = Distinct::default();
        let mut random = fastrand::Rng::with_seed(self.rows);
        for number in 0..self.chunk_count() {
            for (value, weight) in self.chunk(number)?.values() {
                let taken = ((f64::from(weight) * share + random.f64()) as u32).min(weight);
                if taken > 0 && drawn.add(value, taken)? && drawn.chunk.text.len() > limit {
                    return Ok(None);
                }
            }
        }
        drawn.chunk.sorted().map(Some)
    }
}
