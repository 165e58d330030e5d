//! A ribbon: the solution of a banded system of equations over GF(2), which returns a chosen bit
//! for each key in little more than one bit of space, and stores no keys.
//!
//! A key may stand in several equations. With bits taken from its own hash, `r` of them make a
//! filter that passes other keys at a rate of 2^-r, so filters of any rates share one ribbon.

use crate::error::{BuildError, Built, Damage};
use crate::format::{Reader, array, put_slice, table::Table};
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

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Entry(u64);

impl Entry {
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
#[derive(Clone, Copy)]
pub struct Proposal(u64);

impl Proposal {
    pub fn new(key: u64, filter_bits: u8, answer: bool) -> Self {
        Self(key & !PAYLOAD | u64::from(filter_bits) << 1 | u64::from(answer))
    }
}

struct Equation {
    /// In bytes.
    start: usize,
    coefficients: u128,
    fingerprint: bool,
}

#[inline(always)]
fn equation(key: u64, number: u8, shard_bytes: usize) -> Equation {
    let hash = mix((key & !PAYLOAD | u64::from(number)).wrapping_add(shard_bytes as u64 * 32));
    let spread = |factor: u64| {
        let product = u128::from(hash) * u128::from(factor);
        product as u64 ^ (product >> 64) as u64
    };
    Equation {
        start: (((hash >> 32) * (shard_bytes - BAND + 1) as u64) >> 32) as usize,
        coefficients: u128::from(spread(GOLDEN)) << 64 | u128::from(spread(0xd6e8_feb8_6659_fd93)),
        fingerprint: hash & 1 != 0,
    }
}

#[inline(always)]
fn shard_of(key: u64, shards: usize) -> usize {
    (((key >> 32) * shards as u64) >> 32) as usize
}

#[inline(always)]
fn parity(bits: u128) -> bool {
    (bits as u64 ^ (bits >> 64) as u64).count_ones() & 1 != 0
}

/// Gaussian elimination as the equations arrive, then back substitution.
#[multiversion::multiversion(targets("x86_64+popcnt+bmi1+bmi2"))]
fn solve(entries: &[Entry], bytes: usize) -> Option<Vec<u8>> {
    let mut pivots = vec![0u128; bytes * 8];
    let mut sides = vec![false; bytes * 8];
    for entry in entries {
        for number in 0..entry.equations() {
            let Equation { start, mut coefficients, fingerprint } = equation(entry.0, number, bytes);
            let mut side = if entry.0 & IS_ANSWER != 0 { entry.0 & 1 != 0 } else { fingerprint };
            let mut at = start * 8;
            while coefficients != 0 {
                let zeros = coefficients.trailing_zeros();
                at += zeros as usize;
                coefficients >>= zeros;
                if pivots[at] == 0 {
                    (pivots[at], sides[at]) = (coefficients, side);
                }
                coefficients ^= pivots[at];
                side ^= sides[at];
            }
            if side {
                return None;
            }
        }
    }
    let mut solution = vec![0; bytes];
    let mut window = 0u128;
    for at in (0..bytes * 8).rev() {
        window <<= 1;
        window |= u128::from(parity(window & pivots[at]) ^ sides[at]);
        solution[at / 8] = window as u8;
    }
    Some(solution)
}

fn solve_shard(entries: &[Entry]) -> Built<Vec<u8>> {
    let equations: usize = entries.iter().map(|entry| usize::from(entry.equations())).sum();
    let least = ((equations + equations / 24) / 8 + 2).max(BAND);
    let sizes = (0..ATTEMPTS).map(|attempt| least + attempt * (attempt + 4));
    sizes.into_iter().find_map(|bytes| solve(entries, bytes)).ok_or(BuildError::HashCollision)
}

pub struct Ribbon<'a> {
    shards: usize,
    /// Where each shard starts, and where the last one ends.
    starts: Table<'a, 1>,
    solution: &'a [u8],
}

impl<'a> Ribbon<'a> {
    pub fn write(out: &mut Vec<u8>, mut entries: Vec<Entry>) -> Built<()> {
        let equations: usize = entries.iter().map(|entry| usize::from(entry.equations())).sum();
        let shards = equations.div_ceil(SHARD_EQUATIONS);
        entries.par_sort_unstable();
        let first = |shard| entries.partition_point(|entry| shard_of(entry.0, shards) < shard);
        let solved: Vec<_> = (0..shards)
            .into_par_iter()
            .map(|shard| solve_shard(&entries[first(shard)..first(shard + 1)]))
            .collect::<Built<_>>()?;
        let mut starts = filled([0], shards + 1)?;
        let mut solution = with_capacity(solved.iter().map(Vec::len).sum())?;
        for (shard, bytes) in solved.iter().enumerate() {
            solution.extend_from_slice(bytes);
            starts[shard + 1] = [solution.len() as u64];
        }
        Table::write(out, &starts)?;
        put_slice(out, &solution)
    }

    pub fn read(reader: &mut Reader<'a>) -> Result<Self, Damage> {
        let starts = Table::read(reader)?;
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
                    evaluate(shard, &equation) == equation.fingerprint
                })
            })
    }

    #[inline(always)]
    pub fn answer(&self, key: u64) -> bool {
        self.shard(key).is_some_and(|shard| evaluate(shard, &equation(key, 0, shard.len())))
    }
}

/// The answers of those `proposals` that pass their filters. Each round tries one equation on all
/// that are left, which spares the branch that [`Ribbon::passes`] mispredicts half the time.
#[multiversion::multiversion(targets("x86_64+popcnt+bmi1+bmi2"))]
pub fn sieve(filters: &Ribbon, mut proposals: Vec<Proposal>) -> Vec<Entry> {
    let mut passed = vec![Entry(0); proposals.len() + 1];
    let mut done = 0;
    let shards: Vec<_> =
        (0..filters.shards).map(|shard| filters.shard_bytes(shard).expect("it was just written")).collect();
    for number in 0..=MAX_FILTER_BITS {
        let mut left = 0;
        for at in 0..proposals.len() {
            let Proposal(key) = proposals[at];
            let has_passed = (key & PAYLOAD) >> 1 == u64::from(number);
            let shard = shards.get(shard_of(key, shards.len())).copied().unwrap_or(&[0; BAND]);
            let equation = equation(key, number, shard.len());
            let holds = evaluate(shard, &equation) == equation.fingerprint;
            (passed[done], proposals[left]) = (Entry::answer(key, key & 1 != 0), Proposal(key));
            done = select_unpredictable(has_passed, done + 1, done);
            left = select_unpredictable(!has_passed & holds, left + 1, left);
        }
        proposals.truncate(left);
    }
    passed.truncate(done);
    passed.shrink_to_fit();
    passed
}

#[inline(always)]
fn evaluate(shard: &[u8], equation: &Equation) -> bool {
    parity(u128::from_le_bytes(array(shard, equation.start)) & equation.coefficients)
}
