//! The ranges into which row counts are classified.
//!
//! Representatives are whole numbers because the planner rounds rows: the bound then holds as
//! EXPLAIN shows it.

use crate::error::Damage;
use crate::format::{Reader, put_number};

/// The bucket of counts from zero to the floor.
pub const LIGHT: u8 = 0;

pub struct Buckets {
    /// Each bucket's representative and highest count. Above the last lies the top bucket, whose
    /// counts are stored exactly.
    bounds: Vec<(u32, u32)>,
}

impl Buckets {
    pub fn new(floor: u32, error_bound: f64, rows: u32) -> Self {
        // A bound on n is none on rows - n, which NOT LIKE needs, once n passes rows / (bound + 1).
        let exact_above = (f64::from(rows) / (error_bound + 1.0).max(4.0)) as u32;
        let widen = |count: u32| ((f64::from(count) * error_bound) as u32).min(exact_above);
        let mut bounds = vec![(1, floor)];
        let mut high = floor;
        while high < exact_above {
            let representative = widen(high + 1);
            high = widen(representative);
            bounds.push((representative, high));
        }
        Self { bounds }
    }

    pub fn floor(&self) -> u32 {
        self.bounds[0].1
    }

    /// The least error bound keeps the number of buckets within a byte.
    pub fn top(&self) -> u8 {
        self.bounds.len() as u8
    }

    #[inline]
    pub fn of(&self, count: u32) -> u8 {
        self.bounds.partition_point(|&(_, high)| high < count) as u8
    }

    pub fn representative(&self, bucket: u8) -> u32 {
        self.bounds[usize::from(bucket)].0
    }

    /// The lowest and highest count of a bucket between the light and the top one.
    pub fn range(&self, bucket: u8) -> (u32, u32) {
        (self.bounds[usize::from(bucket) - 1].1.saturating_add(1), self.bounds[usize::from(bucket)].1)
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        put_number(out, self.bounds.len() as u64);
        for &(representative, high) in &self.bounds {
            put_number(out, representative.into());
            put_number(out, high.into());
        }
    }

    pub fn read(reader: &mut Reader) -> Result<Self, Damage> {
        let bounds = reader.list(|reader| Ok((reader.number()?, reader.number()?)))?;
        if (1..=usize::from(u8::MAX)).contains(&bounds.len()) { Ok(Self { bounds }) } else { Err(Damage::Malformed) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_default_bound_gives_whole_number_buckets() {
        assert_eq!(Buckets::new(1, 1.5, 1000).bounds[..4], [(1, 1), (3, 4), (7, 10), (16, 24)]);
    }

    #[test]
    fn the_finest_buckets_fit_a_byte() {
        assert!(Buckets::new(1, *crate::ERROR_BOUNDS.start(), u32::MAX).bounds.len() < 255);
    }
}
