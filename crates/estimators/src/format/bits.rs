//! Streams of bits, lowest bit first.

use super::u64_at;
use crate::error::Built;

#[derive(Default)]
pub struct BitWriter {
    bytes: Vec<u8>,
    pending: u128,
    pending_bits: u32,
}

impl BitWriter {
    pub fn len(&self) -> usize {
        self.bytes.len() * 8 + self.pending_bits as usize
    }

    /// Appends the `width` bits of `value`, which has no higher ones.
    pub fn put(&mut self, value: u64, width: u32) -> Built<()> {
        self.pending |= u128::from(value) << self.pending_bits;
        self.pending_bits += width;
        if self.pending_bits >= 64 {
            self.bytes.try_reserve(16)?;
            self.bytes.extend_from_slice(&(self.pending as u64).to_le_bytes());
            self.pending >>= 64;
            self.pending_bits -= 64;
        }
        Ok(())
    }

    /// Appends `value` in the exponential Golomb code of order `order`.
    pub fn put_golomb(&mut self, value: u64, order: u32) -> Built<()> {
        let shifted = value + (1 << order);
        let width = shifted.ilog2();
        self.put(1 << (width - order), width - order + 1)?;
        self.put(shifted ^ (1 << width), width)
    }

    pub fn finish(mut self) -> Vec<u8> {
        let tail = self.pending_bits.div_ceil(8) as usize;
        self.bytes.extend_from_slice(&self.pending.to_le_bytes()[..tail]);
        self.bytes
    }
}

/// Bits that [`BitWriter::put_golomb`] takes for `value`.
pub fn golomb_width(value: u64, order: u32) -> u32 {
    2 * (value + (1 << order)).ilog2() - order + 1
}

/// The `width` bits (under 64) that start at bit `at`.
#[inline(always)]
pub fn field(bytes: &[u8], at: usize, width: u32) -> u64 {
    let window = u128::from_le_bytes(super::array(bytes, at / 8));
    (window >> (at % 8)) as u64 & ((1 << width) - 1)
}

/// Reads one exponential Golomb code at bit `at`, and moves past it.
#[inline(always)]
pub fn golomb(bytes: &[u8], at: &mut usize, order: u32) -> u64 {
    let window = u64_at(bytes, *at / 8) >> (*at % 8);
    let zeros = window.trailing_zeros().min(56);
    let width = (zeros + order).min(63);
    let start = at.wrapping_add(zeros as usize + 1);
    *at = start.wrapping_add(width as usize);
    let low =
        if zeros + width < 56 { (window >> (zeros + 1)) & ((1 << width) - 1) } else { field(bytes, start, width) };
    (low | 1 << width).wrapping_sub(1 << order)
}
