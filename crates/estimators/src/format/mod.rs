//! The pieces that stored summaries are made of; `docs/format.md` gives their layout.
//!
//! Everything is little-endian and needs no alignment. Reads past the end of a slice give zeros
//! rather than a panic, so bytes that are wrong despite their checksum yield only a wrong number.

pub mod bits;
pub mod envelope;
pub mod fields;
pub mod packed;
pub mod staircase;
pub mod table;

use crate::error::{Built, Damage};

/// The bytes of a number of 64 bits.
const LONGEST_NUMBER: usize = 10;
/// A list is given room for up to so many items before they are read. Its count may be wrong.
const TRUSTED_COUNT: usize = 512;

/// The `N` bytes at `at`, padded with zeros past the end.
#[inline(always)]
pub fn array<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    let rest = bytes.get(at..).unwrap_or_default();
    rest.first_chunk().copied().unwrap_or_else(|| padded(rest))
}

/// The same where the caller knows that they are there, which is quicker.
#[inline(always)]
pub fn bytes_at<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    bytes[at..at + N].try_into().expect("it has that length")
}

#[cold]
fn padded<const N: usize>(short: &[u8]) -> [u8; N] {
    let mut out = [0; N];
    out[..short.len()].copy_from_slice(short);
    out
}

#[inline(always)]
pub fn u32_at(bytes: &[u8], at: usize) -> u32 {
    u32::from_le_bytes(array(bytes, at))
}

#[inline(always)]
pub fn u64_at(bytes: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(array(bytes, at))
}

/// Appends `value` as LEB128.
#[inline]
pub fn put_number(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

/// Appends `bytes` behind their length.
pub fn put_slice(out: &mut Vec<u8>, bytes: &[u8]) -> Built<()> {
    out.try_reserve(bytes.len() + LONGEST_NUMBER)?;
    put_number(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
    Ok(())
}

/// Reads what [`put_number`] and [`put_slice`] wrote.
pub struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    #[inline]
    pub fn byte(&mut self) -> Result<u8, Damage> {
        self.0.split_off_first().copied().ok_or(Damage::Malformed)
    }

    #[inline(always)]
    pub fn number<T: TryFrom<u64>>(&mut self) -> Result<T, Damage> {
        let mut value = 0;
        for (place, &byte) in self.0.iter().enumerate().take(LONGEST_NUMBER) {
            value |= u64::from(byte & 0x7f) << (7 * place);
            if byte < 0x80 {
                self.0 = &self.0[place + 1..];
                return T::try_from(value).map_err(|_| Damage::Malformed);
            }
        }
        Err(Damage::Malformed)
    }

    #[inline]
    pub fn slice(&mut self) -> Result<&'a [u8], Damage> {
        let len: usize = self.number()?;
        self.0.split_off(..len).ok_or(Damage::Malformed)
    }

    /// A count, then that many items. Each item takes a byte or more, so the input bounds the list.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T, Damage>) -> Result<Vec<T>, Damage> {
        let count = self.number::<u32>()? as usize;
        let mut items = Vec::with_capacity(count.min(TRUSTED_COUNT));
        for _ in 0..count {
            items.push(item(self)?);
        }
        Ok(items)
    }
}

/// Reads a LEB128 number at `at` in bytes that this build wrote itself, and moves past it.
#[inline(always)]
pub fn take_number(bytes: &[u8], at: &mut usize) -> u64 {
    let (mut value, mut shift) = (0, 0);
    loop {
        let byte = bytes[*at];
        *at += 1;
        value |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return value;
        }
        shift += 7;
    }
}
