//! Tells what share of some rows have values that the column did not hold before.
//!
//! It is a bit for each hash of a value, for one hash in 2^`level`. That cannot say whether one
//! value is new, but a new value finds a clear bit with a known chance, and an old one never does.

use crate::error::{Built, Damage};
use crate::evidence::{Confidence, Span};
use crate::format::{Reader, put_slice};
use crate::mix;

pub const MAX_BYTES: usize = 32 << 10;
const LEAST_BYTES: usize = 16;
/// A filter with a greater share of its bits set takes the next level.
const FULL: f64 = 0.7;
/// A filter is halved for as long as no greater share is then set.
const ROOMY: f64 = 0.3;
/// With fewer chances than this of meeting a clear bit, finding none proves nothing.
const LEAST_CHANCES: f64 = 4.0;

pub struct Filter {
    level: u8,
    /// A power of two of them.
    bytes: Vec<u8>,
}

/// The highest level that has a digest, and its byte and bit in a filter of `bytes`.
fn place(digest: u64, bytes: usize) -> (u8, usize, u8) {
    let hash = mix(digest);
    ((hash.leading_zeros() as u8).min(32), (hash as usize / 8) % bytes, 1 << (hash % 8))
}

/// A filter of each level, for only at the end is it known which is needed.
#[derive(Default)]
pub struct FilterBuilder(Vec<Filter>);

impl FilterBuilder {
    pub fn add(&mut self, digest: u64) {
        let (highest, byte, bit) = place(digest, MAX_BYTES);
        for level in self.0.len() as u8..=highest {
            self.0.push(Filter { level, bytes: vec![0; MAX_BYTES] });
        }
        self.0[..=highest.into()].iter_mut().for_each(|filter| filter.bytes[byte] |= bit);
    }

    /// The best filter of at most `room` bytes, if there is any.
    pub fn finish(self, room: usize) -> Option<Filter> {
        let shrunk = |mut filter: Filter| {
            while filter.bytes.len() > LEAST_BYTES {
                let half = filter.halved();
                if filter.bytes.len() <= room && half.fill() > ROOMY {
                    break;
                }
                filter = half;
            }
            filter
        };
        self.0.into_iter().map(shrunk).find(|filter| filter.fill() <= FULL).filter(|filter| filter.bytes.len() <= room)
    }
}

impl Filter {
    fn fill(&self) -> f64 {
        f64::from(self.bytes.iter().map(|byte| byte.count_ones()).sum::<u32>()) / (8 * self.bytes.len()) as f64
    }

    fn halved(&self) -> Self {
        let (first, second) = self.bytes.split_at(self.bytes.len() / 2);
        Self { level: self.level, bytes: first.iter().zip(second).map(|(a, b)| a | b).collect() }
    }

    /// The share of `digests` that are new, erring upwards; or `None` if they are too few to tell.
    pub fn new_share(&self, digests: &[u64]) -> Option<f64> {
        let places = digests.iter().map(|&digest| place(digest, self.bytes.len()));
        let is_clear: Vec<_> =
            places.filter(|place| place.0 >= self.level).map(|(_, byte, bit)| self.bytes[byte] & bit == 0).collect();
        let chances = is_clear.len() as f64 * (1.0 - self.fill());
        match is_clear.iter().filter(|&&is_clear| is_clear).count() {
            0 => (chances >= LEAST_CHANCES).then_some(0.0),
            clear => Some((Span::of_count(clear as f64, Confidence::Likely).most / chances).min(1.0)),
        }
    }

    pub fn write(&self) -> Built<Vec<u8>> {
        let mut out = vec![self.level];
        put_slice(&mut out, &self.bytes)?;
        Ok(out)
    }

    pub fn read(bytes: &[u8]) -> Result<Self, Damage> {
        let mut reader = Reader(bytes);
        let filter = Self { level: reader.byte()?, bytes: reader.slice()?.to_vec() };
        if filter.bytes.len().is_power_of_two() { Ok(filter) } else { Err(Damage::Malformed) }
    }
}
