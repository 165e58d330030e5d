//! What some values look like, in a form in which two sets of them can be compared.
//!
//! A *mark* of a value is one of its bytes, three bytes in a row, its rough length, or its being NULL.
//! Values that are chosen by a pattern share marks, and so stand out from the others.

use crate::BOUNDARY;
use crate::error::Damage;
use crate::evidence::{Confidence, HARMLESS_ROWS, Span};
use crate::format::{Reader, put_number};

/// Marks are hashed into 2 to this power of buckets. It is part of the stored format.
const BUCKET_BITS: u32 = 12;
const BUCKETS: usize = 1 << BUCKET_BITS;
/// The logarithm of a ratio of likelihoods that chance reaches, in any bucket, under once in a hundred times.
const SURPRISE: f64 = BUCKET_BITS as f64 * std::f64::consts::LN_2 + 5.0;
/// PostgreSQL estimates no pattern at under a third of this share, so it does no better for so few rows.
const HARMLESS_SHARE: f64 = 0.0003;

/// For each bucket, how many of the values have a mark in it.
#[derive(Clone)]
pub struct Marks {
    /// Each count, with the number of the last value that has added to it.
    buckets: Box<[(u32, u32); BUCKETS]>,
    values: u32,
    /// How many blocks the values are from, if they are a sample of blocks.
    blocks: Option<usize>,
}

impl Default for Marks {
    fn default() -> Self {
        Self::of_blocks(None)
    }
}

/// The logarithm of how much likelier it is that `draws` come out at `share` if that is their mean, than if `mean` is.
fn surprise(share: f64, mean: f64, draws: f64) -> f64 {
    let term = |share: f64, mean: f64| if share > 0.0 { share * (share / mean).ln() } else { 0.0 };
    draws * (term(share, mean) + term(1.0 - share, 1.0 - mean))
}

/// The share of a sample that is from one of its `blocks`.
pub(super) fn share_of_one(blocks: Option<usize>) -> f64 {
    blocks.map_or(0.0, |blocks| (blocks.max(1) as f64).recip())
}

impl Marks {
    pub(super) fn of_blocks(blocks: Option<usize>) -> Self {
        Self { buckets: Box::new([(0, 0); BUCKETS]), values: 0, blocks }
    }

    pub fn add(&mut self, value: Option<&str>) {
        let number = self.values.saturating_add(1);
        self.values = number;
        let mut note = |kind: u32, mark: u32| {
            let bucket =
                &mut self.buckets[((kind << 24 | mark).wrapping_mul(0x9e37_79b9) >> (32 - BUCKET_BITS)) as usize];
            *bucket = (bucket.0 + u32::from(bucket.1 != number), number);
        };
        let Some(text) = value else { return note(0, 0) };
        note(1, (text.len() as u64 + 1).pow(2).ilog2());
        let mut last_three = 0;
        for byte in text.bytes().chain([BOUNDARY]) {
            last_three = (last_three << 8 | u32::from(byte)) & 0xff_ffff;
            note(2, byte.into());
            note(3, last_three);
        }
    }

    fn counts(&self) -> impl Iterator<Item = f64> {
        self.buckets.iter().map(|bucket| f64::from(bucket.0))
    }

    /// The share of these values that surely had to change for them to look like the others. It is the greatest
    /// difference in a bucket's share of the values that chance does not explain.
    pub(super) fn changed_share(&self, other: &Self) -> f64 {
        if self.values == 0 || other.values == 0 {
            return 0.0;
        }
        // A block counts as one draw, since neighbouring rows may be alike.
        let [own_draws, other_draws] =
            [self, other].map(|marks| marks.blocks.unwrap_or(usize::MAX).clamp(1, marks.values as usize) as f64);
        self.counts().zip(other.counts()).fold(0.0, |widest, (ours, theirs)| {
            let (ours, theirs) = (ours / f64::from(self.values), theirs / f64::from(other.values));
            let mean = (ours * own_draws + theirs * other_draws) / (own_draws + other_draws);
            let is_surprising = || surprise(ours, mean, own_draws) + surprise(theirs, mean, other_draws) > SURPRISE;
            if (ours - theirs).abs() > widest && is_surprising() { (ours - theirs).abs() } else { widest }
        })
    }

    /// How many of the `rows` that these values stand for surely had other values before: far more of them
    /// have some mark than did in the whole column, whose marks were `all`.
    pub(super) fn rows_beyond(&self, rows: f64, all: &Self) -> f64 {
        let beyond = |(count, before): (f64, f64)| {
            let share = Span::of_share(count, self.values.into(), Confidence::Strong).least - share_of_one(self.blocks);
            let now = share * rows;
            if Span::only(now).is_far_above(Span::only(before)) { now - before } else { 0.0 }
        };
        self.counts().zip(all.counts()).filter(|counts| counts.0 > 0.0).map(beyond).fold(0.0, f64::max)
    }

    /// Whether these values are what is left of `all` after deletes at random. It is false too where
    /// chance is so great that it could hide a harmful number of deletes that were not at random.
    /// A partition, which is `share_of_table` of the whole, has only that share of the rows that do no harm.
    pub fn are_fair_part_of(&self, all: &Self, share_of_table: f64) -> bool {
        let kept_share = f64::from(self.values) / f64::from(all.values.max(1));
        let mut in_use: Vec<_> = all.counts().filter(|&count| count > 0.0).collect();
        in_use.sort_by(f64::total_cmp);
        let typical = in_use.get(in_use.len() / 2).copied().unwrap_or(0.0);
        let could_hide = (2.0 * SURPRISE * typical * kept_share * (1.0 - kept_share)).sqrt();
        let is_fair = |(now, then): (f64, f64)| {
            now <= then && (then == 0.0 || surprise(now / then, kept_share, then) <= SURPRISE)
        };
        could_hide <= (HARMLESS_ROWS * share_of_table).max(HARMLESS_SHARE * f64::from(all.values))
            && self.counts().zip(all.counts()).all(is_fair)
    }

    pub(super) fn write(&self) -> Vec<u8> {
        let mut out = Vec::new();
        put_number(&mut out, self.values.into());
        self.buckets.iter().for_each(|bucket| put_number(&mut out, bucket.0.into()));
        out
    }

    pub(super) fn read(bytes: &[u8]) -> Result<Self, Damage> {
        let mut reader = Reader(bytes);
        let mut marks = Self { values: reader.number()?, ..Self::default() };
        marks.buckets.iter_mut().try_for_each(|bucket| reader.number().map(|count| bucket.0 = count))?;
        Ok(marks)
    }
}
