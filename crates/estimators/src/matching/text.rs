//! A value as bytes, and the characters in those.

use fearless_simd::{prelude::*, u8x64};

/// The bytes that are looked at in one step.
pub(super) const WINDOW: usize = 64;
/// A value is read most quickly if so many bytes may be read after its end. What they hold does not matter.
pub const PADDING: usize = WINDOW;

/// A function that is called for each row, and is not inlined, takes it by reference. Copying it just after it was
/// written stalls the processor for about as long as a short value's search takes.
#[derive(Clone, Copy)]
pub struct Haystack<'a> {
    padded: &'a [u8],
    len: usize,
}

impl<'a> Haystack<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self::padded(bytes, bytes.len())
    }

    /// The first `len` of these bytes.
    #[inline(always)]
    pub fn padded(padded: &'a [u8], len: usize) -> Self {
        Self { padded, len: len.min(padded.len()) }
    }

    #[inline(always)]
    pub fn bytes(self) -> &'a [u8] {
        &self.padded[..self.len]
    }

    #[inline(always)]
    pub(super) fn len(self) -> usize {
        self.len
    }

    #[inline(always)]
    pub(super) fn until(self, end: usize) -> Self {
        Self::padded(self.padded, end)
    }

    /// The bytes from `at` on. Those past the end are arbitrary.
    #[inline(always)]
    pub(super) fn window<S: Simd>(self, simd: S, at: usize) -> u8x64<S> {
        match self.padded.get(at..).and_then(<[u8]>::first_chunk) {
            Some(bytes) => u8x64::load_array_ref(simd, bytes),
            None => u8x64::load_array(simd, filled_up(self.padded, at)),
        }
    }

    /// The same for eight bytes, of which the first is the lowest.
    #[inline(always)]
    pub(super) fn word(self, at: usize) -> u64 {
        match self.padded.get(at..).and_then(<[u8]>::first_chunk) {
            Some(&bytes) => u64::from_le_bytes(bytes),
            None => u64::from_le_bytes(filled_up(self.padded, at)),
        }
    }
}

/// The bytes from `at` on, and then zeros.
#[cold]
fn filled_up<const LEN: usize>(bytes: &[u8], at: usize) -> [u8; LEN] {
    let (mut filled, rest) = ([0; LEN], bytes.get(at..).unwrap_or_default());
    filled[..rest.len()].copy_from_slice(rest);
    filled
}

/// A bit for each of the first `count` bytes of a window. `count` is not 0.
#[inline(always)]
pub(super) fn first_bits(count: usize) -> u64 {
    u64::MAX >> WINDOW.saturating_sub(count)
}

/// How characters are stored. Bytes that are not valid give some answer, and never a panic.
#[derive(Clone, Copy, PartialEq)]
pub enum Charset {
    Utf8,
    /// Each byte is the character with that number.
    SingleByte,
    /// Only ASCII is understood, and no other byte may be in a value that is matched.
    Ascii,
}

fn is_continuation(byte: u8) -> bool {
    byte & 0xc0 == 0x80
}

impl Charset {
    /// `None` for a character that it does not have.
    pub(super) fn encode(self, c: char, buffer: &mut [u8; 4]) -> Option<&[u8]> {
        if self == Self::Utf8 || c.is_ascii() {
            return Some(c.encode_utf8(buffer).as_bytes());
        }
        buffer[0] = u8::try_from(c).ok()?;
        (self == Self::SingleByte).then_some(&buffer[..1])
    }

    /// The character that begins at `at`, and where it ends.
    #[inline(always)]
    pub(super) fn char_at(self, bytes: &[u8], at: usize) -> Option<(char, usize)> {
        let first = *bytes.get(at)?;
        if first.is_ascii() || self != Self::Utf8 {
            return Some((first.into(), at + 1));
        }
        let tail = |offset: usize| bytes.get(at + offset).map(|&byte| u32::from(byte & 0x3f));
        let (code, len) = match u32::from(first) {
            first @ 0xc2..0xe0 => ((first & 0x1f) << 6 | tail(1)?, 2),
            first @ 0xe0..0xf0 => ((first & 0xf) << 12 | tail(1)? << 6 | tail(2)?, 3),
            first @ 0xf0.. => ((first & 0x7) << 18 | tail(1)? << 12 | tail(2)? << 6 | tail(3)?, 4),
            _ => return None,
        };
        Some((char::from_u32(code)?, at + len))
    }

    /// Where the `count` characters from `at` on end.
    #[inline(always)]
    pub(super) fn forward(self, bytes: &[u8], mut at: usize, count: usize) -> Option<usize> {
        for _ in 0..count {
            bytes.get(at)?;
            at += 1;
            while self == Self::Utf8 && bytes.get(at).is_some_and(|&byte| is_continuation(byte)) {
                at += 1;
            }
        }
        Some(at)
    }

    /// Where the `count` characters before `at` begin.
    #[inline(always)]
    pub(super) fn back(self, bytes: &[u8], mut at: usize, count: usize) -> Option<usize> {
        for _ in 0..count {
            at = at.checked_sub(1)?;
            while self == Self::Utf8 && is_continuation(bytes[at]) {
                at = at.checked_sub(1)?;
            }
        }
        Some(at)
    }
}
