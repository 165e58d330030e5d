//! Maps the server's encoding onto UTF-8, which is all that the estimators know, and back.
//!
//! Patterns care only where characters begin and which are equal, so the mapping need not be
//! faithful, only one to one, and in order. Being arithmetic, it cannot fail on a character that
//! Unicode lacks. Stored summaries depend on it.

use estimators::matching::Charset;
use pgrx::pg_sys::{self, pg_enc};
use std::borrow::Cow;
use std::ffi::CString;
use std::fmt::Write;

/// Where the characters of the EUC encodings go: a first code point, the byte that announces such
/// characters if one does, and how many further bytes they have, each with seven bits that count.
const EUC_FORMS: [(u32, Option<u8>, usize); 4] =
    [(0x100, Some(0x8e), 1), (0x4000, None, 2), (0x10000, Some(0x8f), 2), (0x20000, Some(0x8e), 3)];
/// The planes of EUC_TW, the only encoding with the last form, are numbered from here.
const FIRST_PLANE: u32 = 0x21 << 14;

#[derive(Clone, Copy, PartialEq)]
enum Encoding {
    Utf8,
    SingleByte,
    Euc,
    /// MULE_INTERNAL, whose bytes are taken one by one where it must be read at all.
    Unsupported,
}

fn encoding() -> Encoding {
    thread_local! {
        // SAFETY: they read the database's encoding, which is set before any text is handled.
        static ENCODING: Encoding = match unsafe { (pg_sys::GetDatabaseEncoding() as pg_enc::Type, pg_sys::pg_database_encoding_max_length()) } {
            (pg_enc::PG_UTF8, _) => Encoding::Utf8,
            (_, 1) => Encoding::SingleByte,
            (pg_enc::PG_EUC_JP | pg_enc::PG_EUC_CN | pg_enc::PG_EUC_KR | pg_enc::PG_EUC_TW | pg_enc::PG_EUC_JIS_2004, _) => Encoding::Euc,
            _ => Encoding::Unsupported,
        };
    }
    ENCODING.with(|encoding| *encoding)
}

pub fn is_utf8() -> bool {
    encoding() == Encoding::Utf8
}

pub fn charset() -> Charset {
    match encoding() {
        Encoding::Utf8 => Charset::Utf8,
        Encoding::SingleByte => Charset::SingleByte,
        Encoding::Euc | Encoding::Unsupported => Charset::Ascii,
    }
}

pub fn is_supported() -> bool {
    encoding() != Encoding::Unsupported
}

fn decode_euc(mut bytes: &[u8]) -> String {
    let mut text = String::new();
    while let Some(&first) = bytes.first() {
        let len = if first.is_ascii() {
            1
        } else {
            // SAFETY: it looks at one byte.
            unsafe { pg_sys::pg_encoding_mblen(pg_sys::GetDatabaseEncoding(), bytes.as_ptr().cast()) as usize }
        };
        let (char, rest) = bytes.split_at(len.min(bytes.len()));
        let announced = Some(first).filter(|first| matches!(first, 0x8e | 0x8f));
        let tail = &char[usize::from(announced.is_some())..];
        let number = tail.iter().fold(0, |number, byte| number << 7 | u32::from(byte & 0x7f));
        let form = EUC_FORMS.iter().find(|form| (form.1, form.2) == (announced, tail.len()));
        let code =
            form.map_or(first.into(), |form| (form.0 + number).wrapping_sub(if form.2 == 3 { FIRST_PLANE } else { 0 }));
        text.push(char::from_u32(code).unwrap_or(char::REPLACEMENT_CHARACTER));
        bytes = rest;
    }
    text
}

fn encode_euc(c: char, bytes: &mut Vec<u8>) {
    let Some(&(start, announced, len)) = EUC_FORMS.iter().rfind(|form| form.0 <= c.into()) else {
        return bytes.push(c as u8);
    };
    let number = u32::from(c) - start + if len == 3 { FIRST_PLANE } else { 0 };
    bytes.extend(announced);
    bytes.extend((0..len).rev().map(|place| (number >> (7 * place)) as u8 | 0x80));
}

pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    match encoding() {
        kind if kind == Encoding::Utf8 || bytes.is_ascii() => {
            str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed)
        }
        Encoding::Euc => decode_euc(bytes).into(),
        _ => bytes.iter().copied().map(char::from).collect(),
    }
}

pub fn encode(text: &str) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(text.len());
    match encoding() {
        Encoding::Utf8 => bytes.extend_from_slice(text.as_bytes()),
        Encoding::Euc => text.chars().for_each(|c| encode_euc(c, &mut bytes)),
        _ => bytes.extend(text.chars().map(|c| u8::try_from(c).unwrap_or(b'?'))),
    }
    bytes
}

/// Whether the server could hold this text. What it has given us always passes.
pub fn is_valid(text: &str) -> bool {
    let bytes = encode(text);
    // SAFETY: it reads so many bytes.
    let is_well_formed = unsafe { pg_sys::pg_verifymbstr(bytes.as_ptr().cast(), bytes.len() as _, true) };
    is_well_formed && decode(&bytes) == text
}

pub fn c_string(text: &str) -> CString {
    CString::new(encode(text)).expect("the server's text holds no NUL")
}

/// `text` in a form that is valid in the server's encoding even when sent as UTF-8, as pgrx sends
/// messages.
pub fn printable(text: &str) -> String {
    if is_utf8() {
        return text.to_owned();
    }
    encode(text).into_iter().fold(String::new(), |mut out, byte| {
        _ = if byte.is_ascii() { out.write_char(byte.into()) } else { write!(out, "\\x{byte:02x}") };
        out
    })
}
