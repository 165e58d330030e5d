//! A list of whole numbers, each in as few bits as the greatest needs.

use super::bits::BitWriter;
use super::{Reader, put_number, put_slice, u64_at};
use crate::error::{Built, Damage};

pub struct Packed<'a> {
    len: usize,
    width: u32,
    bits: &'a [u8],
}

/// The bits that a number up to `greatest` takes.
pub fn width(greatest: usize) -> u32 {
    greatest.max(1).ilog2() + 1
}

impl<'a> Packed<'a> {
    pub fn write(numbers: &[u32]) -> Built<Vec<u8>> {
        let width = width(numbers.iter().copied().max().unwrap_or(0) as usize);
        let (mut out, mut bits) = (vec![width as u8], BitWriter::default());
        numbers.iter().try_for_each(|&number| bits.put(number.into(), width))?;
        put_number(&mut out, numbers.len() as u64);
        put_slice(&mut out, &bits.finish())?;
        Ok(out)
    }

    pub fn read(bytes: &'a [u8]) -> Result<Self, Damage> {
        let mut reader = Reader(bytes);
        let (width, len, bits) = (u32::from(reader.byte()?), reader.number::<u32>()? as usize, reader.slice()?);
        let is_whole = (1..=u32::BITS).contains(&width) && len * width as usize <= 8 * bits.len();
        is_whole.then_some(Self { len, width, bits }).ok_or(Damage::Malformed)
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// Past the end it gives 0.
    #[inline]
    pub fn get(&self, place: u32) -> u32 {
        let bit = place as usize * self.width as usize;
        ((u64_at(self.bits, bit / 8) >> (bit % 8)) & ((1 << self.width) - 1)) as u32
    }
}
