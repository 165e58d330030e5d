//! A set of bytes that a value can be searched for, a window at a time.

use super::text::{Haystack, WINDOW, first_bits};
use fearless_simd::{prelude::*, u8x16, u8x64};

/// A byte's highest bit chooses the table, its lowest four the entry, and the other three the bit.
#[derive(Clone, Copy, Default)]
pub struct ByteSet([[u8; 16]; 2]);

const BITS: [u8; 16] = [1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128];

impl ByteSet {
    pub fn set(&mut self, byte: u8, is_member: bool) {
        let (entry, bit) = (&mut self.0[usize::from(byte >> 7)][usize::from(byte & 15)], BITS[usize::from(byte >> 4)]);
        *entry = if is_member { *entry | bit } else { *entry & !bit };
    }

    pub fn union(self, other: Self) -> Self {
        Self(std::array::from_fn(|half| std::array::from_fn(|low| self.0[half][low] | other.0[half][low])))
    }

    /// A bit for each place of a window at which a member is found, in any window of the value.
    #[inline(always)]
    pub fn positions_in<S: Simd>(&self, simd: S, text: Haystack) -> u64 {
        let low_half = u8x64::block_splat(u8x16::load_array_ref(simd, &self.0[0]));
        let high_half = u8x64::block_splat(u8x16::load_array_ref(simd, &self.0[1]));
        let bits = u8x64::block_splat(u8x16::load_array(simd, BITS));
        let (mut at, mut found) = (0, 0);
        while at < text.len() {
            let window = text.window(simd, at);
            let (low, high) = (window & 15, window >> 4);
            let entries = high
                .simd_lt(8)
                .select(low_half.swizzle_dyn_within_blocks(low), high_half.swizzle_dyn_within_blocks(low));
            let others = (entries & bits.swizzle_dyn_within_blocks(high)).simd_eq(0).to_bitmask();
            found |= !others & first_bits(text.len() - at);
            at += WINDOW;
        }
        found
    }
}

impl FromIterator<u8> for ByteSet {
    fn from_iter<Bytes: IntoIterator<Item = u8>>(bytes: Bytes) -> Self {
        let mut set = Self::default();
        bytes.into_iter().for_each(|byte| set.set(byte, true));
        set
    }
}
