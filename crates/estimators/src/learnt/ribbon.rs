//! A ribbon: the solution of a banded system of equations over GF(2), which returns a chosen bit
//! for each key in little more than one bit of space, and stores no keys.
//!
//! A key may stand in several equations. With bits taken from its own hash, `r` of them make a
//! filter that passes other keys at a rate of 2^-r, so filters of any rates share one ribbon.

use crate::error::{BuildError, Built, Damage};
use crate::format::{Reader, bytes_at, put_slice, table::ByteTable};
use crate::hardware::prefetch;
use crate::input::workspace::{filled, with_capacity};
use crate::{GOLDEN, mix};
use rayon::prelude::*;
use std::hint::select_unpredictable;

/// Bytes that one equation spans.
const BAND: usize = 16;
/// Equations in a shard. At this size a band of 128 bits absorbs the random crowding.
const SHARD_EQUATIONS: usize = 16_384;
/// A shard that has no solution grows and tries again; only equal keys can fail every time.
const ATTEMPTS: usize = 24;
/// The low bits of a key are not part of it: while building they say what is stored for it.
const PAYLOAD: u64 = 31;
const IS_ANSWER: u64 = 16;
/// The most equations in a filter.
pub const MAX_FILTER_BITS: u8 = 15;

/// Stored bits for each equation: a shard's spare room, and a little for retries. It predicts sizes.
pub const OVERHEAD: f64 = 1.045;

#[derive(Clone, Copy)]
pub struct RibbonEntry(u64);

impl RibbonEntry {
    /// Makes [`Ribbon::passes`] true for `key`.
    pub fn filter(key: u64, bits: u8) -> Self {
        Self(key & !PAYLOAD | u64::from(bits))
    }

    /// Makes [`Ribbon::answer`] return `answer` for `key`.
    fn answer(key: u64, answer: bool) -> Self {
        Self(key & !PAYLOAD | IS_ANSWER | u64::from(answer))
    }

    fn equations(self) -> u8 {
        if self.0 & IS_ANSWER != 0 { 1 } else { (self.0 & PAYLOAD) as u8 }
    }
}

/// An answer that is to be stored only if its key passes a filter.
#[derive(Clone, Copy, Default)]
pub struct Proposal(u64);

impl Proposal {
    pub fn new(filter_bits: u8, answer: bool) -> Self {
        Self(u64::from(filter_bits) << 1 | u64::from(answer))
    }

    #[inline(always)]
    pub fn with_key(self, key: u64) -> Self {
        Self(key & !PAYLOAD | self.0)
    }
}

struct Equation {
    /// In bytes.
    start: usize,
    hash: u64,
}

impl Equation {
    #[inline(always)]
    fn fingerprint(&self) -> bool {
        self.hash & 1 != 0
    }
}

#[inline(always)]
fn equation(key: u64, number: u8, shard_bytes: usize) -> Equation {
    let hash = mix((key & !PAYLOAD | u64::from(number)).wrapping_add(shard_bytes as u64 * 32));
    Equation { start: (((hash >> 32) * (shard_bytes - BAND + 1) as u64) >> 32) as usize, hash }
}

#[inline(always)]
fn coefficients(hash: u64) -> u128 {
    let spread = |factor: u64| {
        let product = u128::from(hash) * u128::from(factor);
        product as u64 ^ (product >> 64) as u64
    };
    u128::from(spread(GOLDEN)) << 64 | u128::from(spread(0xd6e8_feb8_6659_fd93))
}

#[inline(always)]
fn shard_of(key: u64, shards: usize) -> usize {
    (((key >> 32) * shards as u64) >> 32) as usize
}

#[inline(always)]
fn parity(bits: u128) -> bool {
    (bits as u64 ^ (bits >> 64) as u64).count_ones() & 1 != 0
}

/// Gaussian elimination, then back substitution. The solution does not depend on the order of the equations. They are
/// taken in the order of their starts, so that the pivots which they meet are in the processor's cache.
#[multiversion::multiversion(targets("x86_64+popcnt+bmi1+bmi2"))]
fn solve(entries: &[RibbonEntry], count: usize, bytes: usize) -> Option<Vec<u8>> {
    let (mut equations, mut ends) = (Vec::with_capacity(count), vec![0u32; bytes / BAND + 1]);
    for entry in entries {
        for number in 0..entry.equations() {
            let equation = equation(entry.0, number, bytes);
            let side = select_unpredictable(entry.0 & IS_ANSWER != 0, entry.0 & 1 != 0, equation.fingerprint());
            ends[equation.start / BAND] += 1;
            equations.push((equation.hash, equation.start as u32, side));
        }
    }
    (1..ends.len()).for_each(|band| ends[band] += ends[band - 1]);
    let mut in_order = vec![(0, 0, false); count];
    for equation in equations {
        let end = &mut ends[equation.1 as usize / BAND];
        *end -= 1;
        in_order[*end as usize] = equation;
    }

    // A row is three words that line up with those of the solution, so that eliminating needs no shift. An equation
    // leaves their last bit unused, and that holds its side. A pivot's first word is never zero.
    const SIDE: u64 = 1 << 63;
    let mut pivots = vec![[[0u64; 3]; 64]; bytes.div_ceil(8)];
    'equations: for (hash, start, side) in in_order {
        let (mut word, shift, all) = (start as usize / 8, start % 8 * 8, coefficients(hash));
        let last = ((all >> 64) as u64) >> 1 >> (63 - shift) | u64::from(side) << 63;
        let mut row = [(all << shift) as u64, (all << shift >> 64) as u64, last];
        loop {
            let own = &mut pivots[word];
            while row[0] != 0 {
                let pivot = &mut own[row[0].trailing_zeros() as usize];
                if pivot[0] == 0 {
                    *pivot = row;
                    continue 'equations;
                }
                row = [row[0] ^ pivot[0], row[1] ^ pivot[1], row[2] ^ pivot[2]];
            }
            (row, word) = ([row[1], row[2] & !SIDE, row[2] & SIDE], word + 1);
            // It follows from the others, or contradicts them.
            match row {
                [0, 0, 0] => break,
                [0, 0, _] => return None,
                _ => {}
            }
        }
    }
    let (mut solution, mut later) = (vec![0; pivots.len() * 8], [0, 0]);
    for (bytes, pivots) in solution.as_chunks_mut::<8>().0.iter_mut().zip(&pivots).rev() {
        let mut own = 0u64;
        for (bit, pivot) in pivots.iter().enumerate().rev() {
            let products = pivot[0] & own ^ pivot[1] & later[0] ^ pivot[2] & (later[1] | SIDE);
            own |= u64::from(products.count_ones() & 1) << bit;
        }
        (*bytes, later) = (own.to_le_bytes(), [own, later[0]]);
    }
    solution.truncate(bytes);
    Some(solution)
}

fn solve_shard(entries: &[RibbonEntry]) -> Built<Vec<u8>> {
    let equations: usize = entries.iter().map(|entry| usize::from(entry.equations())).sum();
    let least = ((equations + equations / 24) / 8 + 2).max(BAND);
    let sizes = (0..ATTEMPTS).map(|attempt| least + attempt * (attempt + 4));
    sizes.into_iter().find_map(|bytes| solve(entries, equations, bytes)).ok_or(BuildError::HashCollision)
}

pub struct Ribbon<'a> {
    shards: usize,
    /// Where each shard starts, and where the last one ends.
    starts: ByteTable<'a, 1>,
    solution: &'a [u8],
}

impl<'a> Ribbon<'a> {
    /// `sharded` is only memory to work in.
    pub fn write(out: &mut Vec<u8>, entries: &[Vec<RibbonEntry>], sharded: &mut Vec<RibbonEntry>) -> Built<()> {
        let all = || entries.iter().flatten();
        let shards = all().map(|entry| usize::from(entry.equations())).sum::<usize>().div_ceil(SHARD_EQUATIONS);
        // Where each shard's entries end; and once they have been put in place, where they start.
        let mut firsts = filled(0usize, shards + 1)?;
        all().for_each(|entry| firsts[shard_of(entry.0, shards)] += 1);
        (1..=shards).for_each(|shard| firsts[shard] += firsts[shard - 1]);
        sharded.try_reserve_exact(firsts[shards].saturating_sub(sharded.len()))?;
        sharded.resize(firsts[shards], RibbonEntry(0));
        all().for_each(|&entry| {
            let first = &mut firsts[shard_of(entry.0, shards)];
            *first -= 1;
            sharded[*first] = entry;
        });
        let solved: Vec<_> = (0..shards)
            .into_par_iter()
            .map(|shard| solve_shard(&sharded[firsts[shard]..firsts[shard + 1]]))
            .collect::<Built<_>>()?;
        let mut starts = filled([0], shards + 1)?;
        let mut solution = with_capacity(solved.iter().map(Vec::len).sum())?;
        for (shard, bytes) in solved.iter().enumerate() {
            solution.extend_from_slice(bytes);
            starts[shard + 1] = [solution.len() as u64];
        }
        ByteTable::write(out, &starts)?;
        put_slice(out, &solution)
    }

    pub fn read(reader: &mut Reader<'a>) -> Result<Self, Damage> {
        let starts = ByteTable::read(reader)?;
        Ok(Self { shards: starts.len().saturating_sub(1), starts, solution: reader.slice()? })
    }

    #[inline(always)]
    fn shard(&self, key: u64) -> Option<&'a [u8]> {
        self.shard_bytes(shard_of(key, self.shards))
    }

    #[inline(always)]
    fn shard_bytes(&self, shard: usize) -> Option<&'a [u8]> {
        let ([start], [end]) = (self.starts.get(shard)?, self.starts.get(shard + 1)?);
        self.solution.get(start as usize..end as usize).filter(|bytes| bytes.len() >= BAND)
    }

    /// Starts to load a key's first equations.
    #[inline(always)]
    pub fn prefetch(&self, key: u64, equations: u8) {
        if let Some(shard) = self.shard(key) {
            (0..equations).for_each(|number| prefetch(shard, equation(key, number, shard.len()).start + BAND / 2));
        }
    }

    #[inline(always)]
    pub fn passes(&self, key: u64, bits: u8) -> bool {
        bits == 0
            || self.shard(key).is_some_and(|shard| {
                (0..bits).all(|number| {
                    let equation = equation(key, number, shard.len());
                    evaluate(shard, &equation) == equation.fingerprint()
                })
            })
    }

    #[inline(always)]
    pub fn answer(&self, key: u64) -> bool {
        self.shard(key).is_some_and(|shard| evaluate(shard, &equation(key, 0, shard.len())))
    }
}

/// Adds to `passed` the answers of those `proposals` that pass their filters. Each round tries one equation on all
/// that are left, which spares the branch that [`Ribbon::passes`] mispredicts half the time.
#[multiversion::multiversion(targets("x86_64+popcnt+bmi1+bmi2"))]
pub fn sieve(filters: &Ribbon, mut proposals: Vec<Proposal>, passed: &mut Vec<RibbonEntry>) -> Built<()> {
    let (mut answers, mut done) = (filled(RibbonEntry(0), proposals.len() + 1)?, 0);
    let shards: Vec<_> =
        (0..filters.shards.max(1)).map(|shard| filters.shard_bytes(shard).unwrap_or(&[0; BAND])).collect();
    for tried in 0..=MAX_FILTER_BITS {
        let (mut left, all, answers) = (0, &mut proposals[..], &mut answers[..]);
        for at in 0..all.len() {
            let Proposal(key) = all[at];
            let holds = tried == 0 || {
                let shard = shards[shard_of(key, shards.len())];
                let equation = equation(key, tried - 1, shard.len());
                evaluate(shard, &equation) == equation.fingerprint()
            };
            let is_last = (key & PAYLOAD) >> 1 == u64::from(tried);
            (answers[done], all[left]) = (RibbonEntry::answer(key, key & 1 != 0), Proposal(key));
            done += usize::from(holds & is_last);
            left += usize::from(holds & !is_last);
        }
        proposals.truncate(left);
    }
    passed.try_reserve_exact(done)?;
    passed.extend_from_slice(&answers[..done]);
    Ok(())
}

#[inline(always)]
fn evaluate(shard: &[u8], equation: &Equation) -> bool {
    parity(u128::from_le_bytes(bytes_at(shard, equation.start)) & coefficients(equation.hash))
}
