//! What one fold of the server's does to each character, learned from the server as the characters are met.
//!
//! Characters are learned by the *block*: in UTF-8, all that begin with one byte. A value can then be checked for
//! unknown characters by its bytes alone. A character whose fold may depend on its neighbours stays unknown for good,
//! and a value that has one is left to the server. The exception is Σ, where its neighbours leave no doubt.

use super::byte_set::ByteSet;
use super::stretch::ValuePlace;
use super::text::Charset;
use foldhash::HashMap;
use std::ops::RangeInclusive;

/// It stands between the characters that the server is asked about. No fold changes it.
const SEPARATOR: char = '\n';
/// Learning one character takes about as long as the server takes to fold so many bytes of values.
const BYTES_FOR_A_CHAR: usize = 4;

/// What becomes of the Greek sigma.
#[derive(Clone, Copy, PartialEq)]
pub enum Sigma {
    LikeAnyLetter,
    /// Σ becomes ς at the end of a word, and otherwise σ.
    Final,
    /// Whatever becomes a sigma may become either one.
    Unknown,
}

#[derive(Clone, Copy)]
pub struct CaseRules {
    pub charset: Charset,
    pub sigma: Sigma,
    /// Whether the fold of a character is the same in any text that has only such characters, the sigma apart.
    pub is_independent: fn(char) -> bool,
}

/// 64 characters in a row, with a bit for each.
#[derive(Clone, Copy, Default)]
struct CasePage {
    asked: u64,
    known: u64,
    changed: u64,
}

pub struct Cases {
    rules: CaseRules,
    pages: Vec<CasePage>,
    /// The bytes that each changed character becomes.
    images: HashMap<char, Box<[u8]>>,
    /// For a character, the changed ones that may give it; and whether each gives just that, in as many bytes.
    sources: HashMap<char, Vec<(char, bool)>>,
    /// The first bytes of the characters that are not known, and of those that do not become exactly one character.
    unknown_bytes: ByteSet,
    uneven_bytes: ByteSet,
    /// By its first character, the bytes of the values that have had a block which was not learned.
    misses: HashMap<u32, usize>,
    /// How ASCII is folded, if that is as in English.
    plain_ascii: Option<fn(&mut [u8])>,
    /// It rises with each block.
    pub(super) version: u32,
}

fn is_greek_letter(c: char) -> bool {
    matches!(c, 'Ά' | 'Έ'..='Ί' | 'Ό' | 'Ύ'..='Ρ' | 'Σ'..='ώ')
}

/// What Σ becomes between two characters, where those alone decide it.
fn sigma_between(before: Option<char>, after: Option<char>) -> Option<&'static str> {
    let is_break = |c: Option<char>| matches!(c, None | Some(' ' | ',' | '-' | '\n'));
    if after.is_some_and(is_greek_letter) || is_break(before) {
        Some("σ")
    } else {
        (before.is_some_and(is_greek_letter) && is_break(after)).then_some("ς")
    }
}

impl Cases {
    /// `fold` is the server's. It is given text in which each byte of a single-byte encoding is one character.
    pub fn new(rules: CaseRules, fold: &dyn Fn(&str) -> String) -> Self {
        let is_first_byte = |byte: &u8| rules.charset != Charset::Utf8 || !(0x80..0xc0).contains(byte);
        let mut cases = Self {
            rules,
            pages: Vec::new(),
            images: HashMap::default(),
            sources: HashMap::default(),
            unknown_bytes: (0..=u8::MAX).filter(is_first_byte).collect(),
            uneven_bytes: ByteSet::default(),
            misses: HashMap::default(),
            plain_ascii: None,
            version: 0,
        };
        cases.learn_block(1..=if rules.charset == Charset::SingleByte { 0xff } else { 0x7f }, fold);
        let ascii: Vec<u8> = (1..0x80).collect();
        let mut folded = Vec::new();
        cases.fold(&ascii, &mut folded);
        if folded == ascii.to_ascii_lowercase() {
            cases.plain_ascii = Some(<[u8]>::make_ascii_lowercase);
        } else if folded == ascii.to_ascii_uppercase() {
            cases.plain_ascii = Some(<[u8]>::make_ascii_uppercase);
        }
        cases
    }

    #[inline(always)]
    fn page(&self, c: char) -> (CasePage, u64) {
        (self.pages.get(c as usize / 64).copied().unwrap_or_default(), 1 << (c as usize % 64))
    }

    fn encode(&self, text: &str) -> Option<Vec<u8>> {
        let mut bytes = Vec::with_capacity(text.len());
        for c in text.chars() {
            bytes.extend(self.rules.charset.encode(c, &mut [0; 4])?);
        }
        Some(bytes)
    }

    fn first_byte(&self, c: char) -> u8 {
        self.rules.charset.encode(c, &mut [0; 4]).map_or(0, |bytes| bytes[0])
    }

    /// Records what `c` becomes. Returns `false` if that cannot be relied on.
    fn learn_char(&mut self, c: char, image: &str) -> bool {
        if self.rules.sigma == Sigma::Unknown && image.contains(['σ', 'ς']) {
            return false;
        }
        if image == c.encode_utf8(&mut [0; 4]) {
            return true;
        }
        let Some(bytes) = self.encode(image) else { return false };
        let (is_one, is_sigma) = (image.chars().count() == 1, c == 'Σ' && self.rules.sigma == Sigma::Final);
        let is_plain = is_one && !is_sigma && (self.rules.charset != Charset::Utf8 || image.len() == c.len_utf8());
        for given in if is_sigma { "σς" } else { image }.chars() {
            self.sources.entry(given).or_default().push((c, is_plain));
        }
        if !is_one {
            self.uneven_bytes.set(self.first_byte(c), true);
        }
        self.images.insert(c, bytes.into());
        self.pages[c as usize / 64].changed |= 1 << (c as usize % 64);
        true
    }

    fn learn_block(&mut self, block: RangeInclusive<u32>, fold: &dyn Fn(&str) -> String) {
        let chars = || block.clone().filter_map(char::from_u32);
        let is_asked = |&c: &char| c != SEPARATOR && (self.rules.is_independent)(c);
        let asked: Vec<_> = chars().filter(is_asked).collect();
        let folded = fold(&asked.iter().flat_map(|&c| [c, SEPARATOR]).collect::<String>());
        self.pages.resize(self.pages.len().max(*block.end() as usize / 64 + 1), CasePage::default());
        let mut known = Vec::from_iter(chars().find(|&c| c == SEPARATOR));
        if folded.split_terminator(SEPARATOR).count() == asked.len() {
            let images = asked.into_iter().zip(folded.split_terminator(SEPARATOR));
            known.extend(images.filter(|&(c, image)| self.learn_char(c, image)).map(|(c, _)| c));
        }
        chars().for_each(|c| self.pages[c as usize / 64].asked |= 1 << (c as usize % 64));
        for &c in &known {
            self.pages[c as usize / 64].known |= 1 << (c as usize % 64);
        }
        let is_whole = known.len() == chars().count() && *block.end() <= 0xffff;
        for &c in known.iter().filter(|c| is_whole || c.is_ascii() || self.rules.charset != Charset::Utf8) {
            self.unknown_bytes.set(self.first_byte(c), false);
        }
        self.version += 1;
    }

    /// Takes note of a value that was left to the server, and learns a block of it that has been missed often enough.
    /// Returns whether it had a block that was not learned yet.
    pub(super) fn learn_from(&mut self, value: &[u8], fold: &dyn Fn(&str) -> String) -> bool {
        let (mut at, version) = (0, self.version);
        while self.rules.charset == Charset::Utf8
            && let Some((c, end)) = Charset::Utf8.char_at(value, at)
        {
            let (page, bit) = self.page(c);
            if page.asked & bit == 0 && !c.is_ascii() {
                // The characters of four bytes are too many to learn by their first.
                let within = if c.len_utf8() == 3 { 0xfff } else { 0x3f };
                let block = (c as u32 & !within).max(if c.len_utf8() == 3 { 0x800 } else { 0 })..=c as u32 | within;
                let misses = self.misses.entry(*block.start()).or_default();
                *misses += value.len().max(64);
                if *misses < within as usize * BYTES_FOR_A_CHAR {
                    return true;
                }
                self.learn_block(block, fold);
            }
            at = end;
        }
        self.version != version
    }

    /// Appends the folded value. Returns `false` if that is not certain.
    pub(super) fn fold(&self, value: &[u8], out: &mut Vec<u8>) -> bool {
        let (charset, mut at) = (self.rules.charset, 0);
        while at < value.len() {
            if let Some(fold_ascii) = self.plain_ascii {
                let (start, len) = (out.len(), plain_prefix(&value[at..]));
                out.extend_from_slice(&value[at..][..len]);
                fold_ascii(&mut out[start..]);
                at += len;
            }
            // Up to the next ASCII, or else to the end.
            while at < value.len() {
                let Some((c, end)) = charset.char_at(value, at) else { return false };
                let (page, bit) = self.page(c);
                if page.known & bit == 0 {
                    return false;
                } else if page.changed & bit == 0 {
                    value[at..end].iter().for_each(|&byte| out.push(byte));
                } else if c == 'Σ' && self.rules.sigma == Sigma::Final {
                    let before = charset.back(value, at, 1).and_then(|start| charset.char_at(value, start));
                    let [before, after] = [before, charset.char_at(value, end)].map(|found| found.map(|(c, _)| c));
                    let Some(sigma) = sigma_between(before, after) else { return false };
                    out.extend_from_slice(sigma.as_bytes());
                } else {
                    self.images[&c].iter().for_each(|&byte| out.push(byte));
                }
                at = end;
                if self.plain_ascii.is_some() && value.get(at..at + 2).is_some_and(<[u8]>::is_ascii) {
                    break;
                }
            }
        }
        true
    }

    /// The first bytes of the characters that are not known.
    pub(super) fn unknown_bytes(&self) -> ByteSet {
        self.unknown_bytes
    }

    /// The characters that become one of those of a `place`. This holds only for a value with none of the `exceptions`,
    /// to which it adds. `None` for a large class.
    pub(super) fn unfold(&self, place: ValuePlace, exceptions: &mut ByteSet) -> Option<ValuePlace> {
        let ValuePlace::Few(images) = place else {
            *exceptions = exceptions.union(self.uneven_bytes);
            return (place == ValuePlace::Any).then_some(place);
        };
        let mut chars = Vec::new();
        for image in images {
            let (page, bit) = self.page(image);
            if page.known & !page.changed & bit != 0 {
                chars.push(image);
            }
            for &(source, is_plain) in self.sources.get(&image).into_iter().flatten() {
                if is_plain { chars.push(source) } else { exceptions.set(self.first_byte(source), true) }
            }
        }
        Some(ValuePlace::Few(chars))
    }
}

/// How many of the first bytes are ASCII, and not NUL.
fn plain_prefix(bytes: &[u8]) -> usize {
    let is_plain = |&byte: &u8| byte.cast_signed() > 0;
    // With no early end inside a chunk, the compiler tests all of it at once.
    let are_plain = |chunk: &&[u8; 16]| chunk.iter().fold(true, |all, byte| all & is_plain(byte));
    let whole = 16 * bytes.as_chunks().0.iter().take_while(are_plain).count();
    whole + bytes[whole..].iter().take_while(|byte| is_plain(byte)).count()
}
