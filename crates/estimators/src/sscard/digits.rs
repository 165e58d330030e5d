//! Sequences of small digits that answer "how many of this digit come before here".

use crate::error::{Built, Damage};
use crate::format::bits::{BitWriter, field};
use crate::format::{Reader, array, put_slice, u32_at};
use crate::hardware::prefetch;
use crate::input::workspace::with_capacity;

pub trait Digits<'a>: Sized {
    /// Bits in a digit.
    const BITS: usize;

    /// `planes[b]` holds bit `b` of each digit, and is padded with a block of zeros.
    fn write(out: &mut Vec<u8>, planes: &[Vec<u64>], len: usize) -> Built<()>;
    fn read(reader: &mut Reader<'a>) -> Result<Self, Damage>;
    fn rank(&self, digit: usize, at: u32) -> u32;
    /// The digit at `at`, and its rank there.
    fn access(&self, at: u32) -> (usize, u32);
    /// Starts to load what an access at `at` will read first.
    fn prefetch(&self, at: u32);
}

/// Words of zeros that [`Digits::write`] needs after each plane.
pub const PADDING_WORDS: usize = 40;

/// Two-bit digits, uncompressed. A block holds 256 digits in two halves with the counts at its
/// middle between them, so a rank reads 40 adjacent bytes.
pub struct Quad<'a> {
    blocks: &'a [u8],
    /// The count of each digit before every 256th block.
    totals: &'a [u8],
}

const QUAD_BLOCK_BYTES: usize = 72;

#[inline(always)]
fn matching(low: u128, high: u128, digit: usize) -> u128 {
    let flip = |bit: usize| ((digit >> bit & 1) as u128).wrapping_sub(1);
    (low ^ flip(0)) & (high ^ flip(1))
}

impl Quad<'_> {
    #[inline(always)]
    fn count(&self, at: u32, digit: impl FnOnce(u128, u128) -> usize) -> (usize, u32) {
        let Some(block) = self.blocks.as_chunks::<QUAD_BLOCK_BYTES>().0.get(at as usize / 256) else { return (0, 0) };
        let second_half = at >> 7 & 1;
        let plane = |offset| u128::from_le_bytes(array(block, second_half as usize * 40 + offset));
        let (low, high) = (plane(0), plane(16));
        let digit = digit(low, high) & 3;
        // Count forwards from the middle in the second half and backwards in the first, with no branch.
        let backwards = second_half.wrapping_sub(1);
        let between = ((1u128 << (at & 127)) - 1) ^ backwards as i32 as u128;
        let signed = ((matching(low, high, digit) & between).count_ones() ^ backwards).wrapping_sub(backwards);
        let middle = u16::from_le_bytes(array(block, 32 + 2 * digit));
        let total = u32_at(self.totals, (at as usize >> 16) * 16 + 4 * digit);
        (digit, total.wrapping_add(middle.into()).wrapping_add(signed))
    }
}

impl<'a> Digits<'a> for Quad<'a> {
    const BITS: usize = 2;

    fn write(out: &mut Vec<u8>, planes: &[Vec<u64>], len: usize) -> Built<()> {
        let count = len / 256 + 1;
        let (mut blocks, mut totals) = (with_capacity(count * QUAD_BLOCK_BYTES)?, Vec::new());
        let (mut seen, mut base) = ([0u32; 4], [0u32; 4]);
        for half in 0..2 * count {
            if half % 512 == 0 {
                base = seen;
                totals.extend(base.iter().flat_map(|count| count.to_le_bytes()));
            }
            let [low, high] =
                [0, 1].map(|bit| u128::from(planes[bit][2 * half]) | u128::from(planes[bit][2 * half + 1]) << 64);
            blocks.extend_from_slice(&low.to_le_bytes());
            blocks.extend_from_slice(&high.to_le_bytes());
            for digit in 0..4 {
                seen[digit] += matching(low, high, digit).count_ones();
                if half % 2 == 0 {
                    blocks.extend_from_slice(&((seen[digit] - base[digit]) as u16).to_le_bytes());
                }
            }
        }
        put_slice(out, &blocks)?;
        put_slice(out, &totals)
    }

    fn read(reader: &mut Reader<'a>) -> Result<Self, Damage> {
        Ok(Self { blocks: reader.slice()?, totals: reader.slice()? })
    }

    #[inline(always)]
    fn prefetch(&self, at: u32) {
        let start = at as usize / 256 * QUAD_BLOCK_BYTES + (at as usize >> 7 & 1) * 32;
        prefetch(self.blocks, start);
        prefetch(self.blocks, start + 39);
    }

    #[inline(always)]
    fn rank(&self, digit: usize, at: u32) -> u32 {
        self.count(at, |_, _| digit).1
    }

    #[inline(always)]
    fn access(&self, at: u32) -> (usize, u32) {
        self.count(at, |low, high| (low >> (at & 127) & 1 | (high >> (at & 127) & 1) << 1) as usize)
    }
}

/// Bits, compressed after Raman, Raman and Rao: a block of 63 is stored as its number of ones and
/// its index among the blocks with that many.
pub struct Rrr<'a> {
    /// For each 32 blocks: the ones before, the bit at which their indexes start, and 32 classes.
    groups: &'a [u8],
    indexes: &'a [u8],
}

const RRR_BLOCK: usize = 63;
const RRR_GROUP: usize = 32;
const CLASS_BITS: usize = 6;
const RRR_GROUP_BYTES: usize = 8 + RRR_GROUP * CLASS_BITS / 8;

/// `CHOOSE[k][n]` is the binomial coefficient of `n` and `k`.
static CHOOSE: [[u64; 64]; 64] = {
    let mut table = [[0; 64]; 64];
    table[0] = [1; 64];
    let mut cell = 64;
    while cell < 64 * 64 {
        let (k, n) = (cell / 64, cell % 64);
        if n > 0 {
            table[k][n] = table[k][n - 1] + table[k - 1][n - 1];
        }
        cell += 1;
    }
    table
};

/// Bits in the index of a block with this many ones.
static INDEX_BITS: [u8; 64] = {
    let mut bits = [0; 64];
    let mut ones = 0;
    while ones < 64 {
        bits[ones] = (64 - (CHOOSE[ones][RRR_BLOCK] - 1).leading_zeros()) as u8;
        ones += 1;
    }
    bits
};

impl Rrr<'_> {
    /// The bit at `at`, and the ones before it.
    #[inline(always)]
    fn decode(&self, at: u32) -> (bool, u32) {
        let (block, offset) = (at as usize / RRR_BLOCK, at as usize % RRR_BLOCK);
        let group: [u8; RRR_GROUP_BYTES + 1] = array(self.groups, block / RRR_GROUP * RRR_GROUP_BYTES);
        let class = |block: usize| {
            let bit = 64 + block * CLASS_BITS;
            usize::from(u16::from_le_bytes([group[bit / 8], group[bit / 8 + 1]]) >> (bit % 8) & 63)
        };
        let (mut before, mut start) = (u32_at(&group, 0), u32_at(&group, 4) as usize);
        for ones in (0..block % RRR_GROUP).map(class) {
            before = before.wrapping_add(ones as u32);
            start += usize::from(INDEX_BITS[ones]);
        }
        let mut ones = class(block % RRR_GROUP);
        let mut index = field(self.indexes, start, INDEX_BITS[ones].into());
        // Peel the ones off from the top. Index 0 puts all that are left at the bottom.
        let mut position = RRR_BLOCK;
        while index != 0 && ones != 0 {
            position -= 1;
            let one = index >= CHOOSE[ones][position];
            index -= if one { CHOOSE[ones][position] } else { 0 };
            ones -= usize::from(one);
            if position == offset {
                return (one, before.wrapping_add(ones as u32));
            }
        }
        (offset < ones, before.wrapping_add(ones.min(offset) as u32))
    }
}

impl<'a> Digits<'a> for Rrr<'a> {
    const BITS: usize = 1;

    fn write(out: &mut Vec<u8>, planes: &[Vec<u64>], len: usize) -> Built<()> {
        let (mut groups, mut indexes) = (BitWriter::default(), BitWriter::default());
        let mut before = 0;
        for block in 0..(len / RRR_BLOCK + 1).next_multiple_of(RRR_GROUP) {
            if block % RRR_GROUP == 0 {
                groups.put(before | (indexes.len() as u64) << 32, 64)?;
            }
            let (word, shift) = (block * RRR_BLOCK / 64, block * RRR_BLOCK % 64);
            let pair = u128::from(planes[0][word]) | u128::from(planes[0][word + 1]) << 64;
            let mut bits = (pair >> shift) as u64 & (u64::MAX >> 1);
            let (mut ones, mut index) = (0, 0);
            while bits != 0 {
                ones += 1;
                index += CHOOSE[ones][bits.trailing_zeros() as usize];
                bits &= bits - 1;
            }
            before += ones as u64;
            groups.put(ones as u64, CLASS_BITS as u32)?;
            indexes.put(index, INDEX_BITS[ones].into())?;
        }
        put_slice(out, &groups.finish())?;
        put_slice(out, &indexes.finish())
    }

    fn read(reader: &mut Reader<'a>) -> Result<Self, Damage> {
        Ok(Self { groups: reader.slice()?, indexes: reader.slice()? })
    }

    #[inline(always)]
    fn prefetch(&self, at: u32) {
        prefetch(self.groups, at as usize / RRR_BLOCK / RRR_GROUP * RRR_GROUP_BYTES);
    }

    #[inline(always)]
    fn rank(&self, digit: usize, at: u32) -> u32 {
        let ones = self.decode(at).1;
        if digit == 1 { ones } else { at.wrapping_sub(ones) }
    }

    #[inline(always)]
    fn access(&self, at: u32) -> (usize, u32) {
        let (one, ones) = self.decode(at);
        (one.into(), if one { ones } else { at.wrapping_sub(ones) })
    }
}
