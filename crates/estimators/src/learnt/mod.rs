//! LEARNT: the count bucket of every string up to a length, present in the column or not.
//!
//! A string is *heavy* if more than `floor` rows hold it, and *light* otherwise. `aXb` can be heavy
//! only if both its parents, `aX` and `Xb`, are; such a string is a *candidate*. Every candidate is
//! a key of the filters, and a lookup climbs from single bytes and stops at the first light string,
//! so it never asks about a string that the filters were not built for.
//!
//! Building: [`count`] divides the suffixes into [`parts`] and has each [`sort`]ed, by way of [`runs`] that it has to
//! [`merge`] if the text is large, into a [`trie`] of heavy strings. [`levels`] reads that back a length at a time, and
//! [`encode`] turns each length
//! into a [`model`] of yes/no [`questions`] whose answers lie in two [`ribbon`]s.
//! Reading: [`walk`] looks up a literal, and [`expand`] a sequence of character sets.

mod buckets;
pub mod count;
pub mod encode;
pub mod expand;
mod levels;
mod merge;
mod model;
mod parts;
mod questions;
mod ribbon;
mod runs;
mod sort;
pub mod trie;
pub mod walk;

use crate::error::Damage;
use crate::evidence::{Estimate, Source};
use crate::format::{Reader, table::ByteTable};
use crate::{GOLDEN, mix};
use buckets::{Buckets, LIGHT};
use model::Model;
use ribbon::Ribbon;

/// The hash of a single byte.
fn byte_hash(seed: u8, byte: u8) -> u64 {
    mix((u64::from(seed) << 8 | u64::from(byte)).wrapping_add(GOLDEN))
}

/// The hash of `aXb` from those of `aX` and `Xb`, so that a string can grow at either end.
#[inline(always)]
fn joined_hash(left: u64, right: u64) -> u64 {
    mix(left.wrapping_mul(GOLDEN).wrapping_add(right))
}

/// A heavy string.
#[derive(Clone, Copy)]
pub struct BucketCell {
    hash: u64,
    /// Exact in the top bucket, and the bucket's representative below it.
    count: u32,
    bucket: u8,
}

/// All that is stored for the strings of one length.
struct Level<'a> {
    model: Model<'a>,
    filters: Ribbon<'a>,
    answers: Ribbon<'a>,
}

pub struct Learnt<'a> {
    seed: u8,
    rows: u32,
    /// The longest string covered, boundaries included.
    depth: usize,
    buckets: Buckets,
    /// The bucket of each single byte.
    bytes: &'a [u8; 256],
    /// By hash, the strings of the top bucket that fewer rows hold than either parent.
    exact: ByteTable<'a, 2>,
    /// From length 2 to the last that has candidates.
    levels: Vec<Level<'a>>,
}

impl<'a> Learnt<'a> {
    pub fn read(bytes: &'a [u8]) -> Result<Self, Damage> {
        let mut reader = Reader(bytes);
        Ok(Self {
            seed: reader.byte()?,
            depth: reader.byte()?.max(1).into(),
            rows: reader.number()?,
            buckets: Buckets::read(&mut reader)?,
            bytes: reader.slice()?.try_into().map_err(|_| Damage::Malformed)?,
            exact: ByteTable::read(&mut reader)?,
            levels: reader.list(|reader| {
                Ok(Level {
                    model: Model::read(reader)?,
                    filters: Ribbon::read(reader)?,
                    answers: Ribbon::read(reader)?,
                })
            })?,
        })
    }

    /// Counts up to this are not told apart.
    pub fn floor(&self) -> u32 {
        self.buckets.floor()
    }

    /// The longest literal covered, in bytes, with both boundaries around it.
    pub fn max_length(&self) -> usize {
        self.depth.saturating_sub(2)
    }

    /// The empty string.
    fn root(&self) -> BucketCell {
        BucketCell { hash: 0, count: self.rows, bucket: self.buckets.top() }
    }

    #[inline]
    fn cell(&self, hash: u64, bucket: u8, parents_count: u32) -> Option<BucketCell> {
        let count = match bucket {
            LIGHT => return None,
            _ if bucket < self.buckets.top() => self.buckets.representative(bucket),
            _ => self.exact.find(hash).map_or(parents_count, |[_, count]| count as u32),
        };
        Some(BucketCell { hash, count, bucket })
    }

    fn single(&self, byte: u8) -> Option<BucketCell> {
        self.cell(byte_hash(self.seed, byte), self.bytes[usize::from(byte)], self.rows)
    }

    /// `aXb`, of `len` bytes, from `aX`, `Xb` and `X`.
    #[inline(always)]
    fn joined(&self, len: usize, left: BucketCell, right: BucketCell, middle: BucketCell) -> Option<BucketCell> {
        let level = self.levels.get(len - 2)?;
        let hash = joined_hash(left.hash, right.hash);
        let context = model::context(left.bucket, right.bucket, middle.bucket);
        let fall = level.model.decode(context, hash, &level.filters, &level.answers);
        self.cell(hash, left.bucket.min(right.bucket).saturating_sub(fall), left.count.min(right.count))
    }

    /// Starts to load what [`Self::grow`] will read to the right. Hashes do not depend on buckets, so
    /// all its cache misses can be under way at once.
    fn prefetch(&self, old: &[BucketCell], byte: u8) {
        let mut hash = byte_hash(self.seed, byte);
        for (cell, level) in old.iter().zip(&self.levels) {
            hash = joined_hash(cell.hash, hash);
            level.filters.prefetch(hash, 2);
            level.answers.prefetch(hash, 1);
        }
    }

    /// Grows a string by `byte` at one end. `old` holds its heavy substrings that touch that end,
    /// shortest first; `new` receives the same for the grown string.
    fn grow(&self, old: &[BucketCell], byte: u8, rightwards: bool, new: &mut Vec<BucketCell>) {
        new.clear();
        let Some(mut latest) = self.single(byte) else { return };
        new.push(latest);
        let mut middle = self.root();
        for &cell in old.iter().take(self.depth - 1) {
            let (left, right) = if rightwards { (cell, latest) } else { (latest, cell) };
            let Some(joined) = self.joined(new.len() + 1, left, right, middle) else { return };
            new.push(joined);
            (latest, middle) = (joined, cell);
        }
    }

    /// What is known of the rows that hold a heavy string.
    fn estimate(&self, cell: BucketCell) -> Estimate {
        if cell.bucket >= self.buckets.top() {
            return Estimate::exactly(cell.count.into(), Source::Learnt);
        }
        let (low, high) = self.buckets.range(cell.bucket);
        Estimate::new(cell.count.into(), low.into(), high.into(), Source::Learnt)
    }
}
