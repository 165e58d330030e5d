//! The characters of a column, with what the server says of each: its lower and upper case under
//! the column's collation, and the regex classes that it belongs to.
//!
//! Asking the server once, at build time, lets estimates fold and classify text as it does without
//! calling it.

use crate::error::{Built, Damage};
use crate::format::{Reader, put_number, put_slice};
use std::collections::BTreeSet;

/// What is done to a value before it is matched.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub enum Fold {
    None,
    Lower,
    Upper,
}

/// A character class of regular expressions. The number is its stored bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Category {
    Alpha = 0,
    Digit = 1,
    Alnum = 2,
    Space = 3,
    Upper = 4,
    Lower = 5,
    Punct = 6,
}

impl Category {
    /// Each class, with its name in a bracket expression.
    pub const NAMED: [(Self, &str); 7] = [
        (Self::Alpha, "alpha"),
        (Self::Digit, "digit"),
        (Self::Alnum, "alnum"),
        (Self::Space, "space"),
        (Self::Upper, "upper"),
        (Self::Lower, "lower"),
        (Self::Punct, "punct"),
    ];

    pub fn bit(self) -> u8 {
        1 << self as u8
    }

    /// By Unicode's properties.
    fn holds(self, c: char) -> bool {
        match self {
            Self::Alpha => c.is_alphabetic(),
            Self::Digit => c.is_ascii_digit(),
            Self::Alnum => c.is_alphanumeric(),
            Self::Space => c.is_whitespace(),
            Self::Upper => c.is_uppercase(),
            Self::Lower => c.is_lowercase(),
            Self::Punct => !c.is_alphanumeric() && !c.is_whitespace() && !c.is_control(),
        }
    }
}

/// Set, beside the bits of [`Category`], for a character that the column holds.
const PRESENT: u8 = 0x80;
const CAPITAL_SIGMA: char = 'Σ';
const FINAL_SIGMA: char = 'ς';

/// One character, as the server sees it.
#[derive(Clone)]
pub struct Letter {
    pub char: char,
    /// Whether the column holds it, or it is only what folding makes of a character that it holds.
    pub present: bool,
    pub lower: String,
    pub upper: String,
    /// The [`Category::bit`] of each class that holds it.
    pub categories: u8,
}

/// The characters that one fold changes.
#[derive(Clone, Default)]
struct CaseMap {
    /// Sorted by character.
    images: Vec<(char, Box<str>)>,
    /// (image, character) where the image is one character; sorted.
    sources: Vec<(char, char)>,
    /// Those whose image is several characters, as ß gives SS.
    expanding: Vec<(char, Vec<char>)>,
    /// Whether ASCII folds as it does in English, which Turkish does not.
    plain_ascii: bool,
}

impl CaseMap {
    fn new(images: Vec<(char, Box<str>)>, mut ascii: impl Iterator<Item = char>, plain: fn(&char) -> char) -> Self {
        let mut map = Self { images, ..Self::default() };
        for (source, image) in &map.images {
            match single(image) {
                Some(image) => map.sources.push((image, *source)),
                None => map.expanding.push((*source, image.chars().collect())),
            }
        }
        map.sources.sort_unstable();
        map.plain_ascii = ascii.all(|c| map.image(c).map_or(Some(c), single) == Some(plain(&c)));
        map
    }

    fn image(&self, c: char) -> Option<&str> {
        let at = self.images.binary_search_by_key(&c, |entry| entry.0).ok()?;
        Some(&self.images[at].1)
    }
}

fn single(text: &str) -> Option<char> {
    text.parse().ok()
}

#[derive(Clone, Default)]
pub struct Alphabet {
    /// The first code point of each stretch with equal flags.
    stretches: Vec<(u32, u8)>,
    /// The flags of ASCII again, for speed.
    ascii: Vec<u8>,
    /// Lower, then upper.
    maps: [CaseMap; 2],
    /// Whether Σ becomes ς at the end of a word.
    final_sigma: bool,
    /// Whether the server folded some value otherwise than [`Self::fold`] does.
    approximate: bool,
}

impl Alphabet {
    /// `letters` are all the characters of the column and of their images, in order.
    pub fn new(letters: &[Letter], final_sigma: bool) -> Self {
        let mut stretches: Vec<(u32, u8)> = Vec::new();
        for letter in letters {
            let (code, flags) = (u32::from(letter.char), letter.categories | if letter.present { PRESENT } else { 0 });
            stretches.pop_if(|gap| gap.0 == code);
            if stretches.last().is_none_or(|last| last.1 != flags) {
                stretches.push((code, flags));
            }
            stretches.push((code + 1, 0));
        }
        let changed = |image: fn(&Letter) -> &str| {
            let differing =
                letters.iter().filter(|letter| letter.present && single(image(letter)) != Some(letter.char));
            differing.map(|letter| (letter.char, image(letter).into())).collect()
        };
        Self::assemble(stretches, [changed(|l| &l.lower), changed(|l| &l.upper)], final_sigma)
    }

    fn assemble(stretches: Vec<(u32, u8)>, [lower, upper]: [Vec<(char, Box<str>)>; 2], final_sigma: bool) -> Self {
        let mut new = Self { stretches, ..Self::default() };
        new.ascii = ('\0'..='\x7f').map(|c| new.flags(c)).collect();
        let ascii = || ('\0'..='\x7f').filter(|&c| new.holds(c));
        new.maps = [
            CaseMap::new(lower, ascii(), char::to_ascii_lowercase),
            CaseMap::new(upper, ascii(), char::to_ascii_uppercase),
        ];
        new.final_sigma = final_sigma && new.holds(CAPITAL_SIGMA);
        new
    }

    /// ASCII and `chars`, with the case and classes that Unicode gives them. It is for use without a server.
    pub fn of_unicode(chars: impl Iterator<Item = char>) -> Self {
        Self::default().for_chars(chars)
    }

    /// An alphabet of `chars`. Those that this one does not hold get their case and classes from Unicode,
    /// which is how nearly every collation has them.
    pub(crate) fn for_chars(&self, chars: impl Iterator<Item = char>) -> Self {
        let letter = |char: char| {
            let image = |fold| self.map(fold).and_then(|map| map.image(char)).map_or(char.to_string(), str::to_owned);
            if self.holds(char) {
                let categories = self.flags(char) & !PRESENT;
                return Letter {
                    char,
                    present: true,
                    lower: image(Fold::Lower),
                    upper: image(Fold::Upper),
                    categories,
                };
            }
            let categories =
                Category::NAMED.iter().filter(|named| named.0.holds(char)).map(|named| named.0.bit()).sum();
            Letter {
                char,
                present: true,
                lower: char.to_lowercase().collect(),
                upper: char.to_uppercase().collect(),
                categories,
            }
        };
        let mut all: BTreeSet<_> = ('\x01'..='\x7f').collect();
        for char in chars.filter(|char| !char.is_ascii()) {
            if all.insert(char) {
                all.extend(char.to_lowercase().chain(char.to_uppercase()));
            }
        }
        Self::new(&all.into_iter().map(letter).collect::<Vec<_>>(), self.final_sigma)
    }

    /// This alphabet with all the characters of `text`; or `None` if it has them already.
    pub(crate) fn extended(&self, text: &str) -> Option<Self> {
        let new: BTreeSet<_> = text.chars().filter(|&c| c != crate::BOUNDARY.into() && !self.holds(c)).collect();
        let runs = self.stretches.windows(2).filter(|pair| pair[0].1 & PRESENT != 0);
        let held = runs.flat_map(|pair| pair[0].0..pair[1].0).filter_map(char::from_u32);
        (!new.is_empty()).then(|| Self { approximate: self.approximate, ..self.for_chars(held.chain(new)) })
    }

    /// Records that the collation folds by context in a way that is not modelled. Estimates on
    /// folded text then come with no guarantee.
    pub fn mark_approximate(&mut self) {
        self.approximate = true;
    }

    pub(crate) fn is_approximate(&self, fold: Fold) -> bool {
        self.approximate && fold != Fold::None
    }

    pub(crate) fn flags(&self, c: char) -> u8 {
        self.ascii.get(c as usize).copied().unwrap_or_else(|| {
            let after = self.stretches.partition_point(|stretch| stretch.0 <= c.into());
            after.checked_sub(1).map_or(0, |at| self.stretches[at].1)
        })
    }

    pub(crate) fn holds(&self, c: char) -> bool {
        self.flags(c) & PRESENT != 0
    }

    fn map(&self, fold: Fold) -> Option<&CaseMap> {
        match fold {
            Fold::None => None,
            Fold::Lower => Some(&self.maps[0]),
            Fold::Upper => Some(&self.maps[1]),
        }
    }

    /// Whether `fold` changes any character of the column.
    pub(crate) fn changes(&self, fold: Fold) -> bool {
        self.map(fold).is_some_and(|map| !map.images.is_empty())
    }

    /// Whether lower case changes nothing in the column but A to Z, and those as in English.
    pub(crate) fn lowers_plainly(&self) -> bool {
        self.maps[0].plain_ascii && self.maps[0].images.iter().all(|(source, _)| source.is_ascii())
    }

    /// What `c` folds to, unless that is several characters.
    pub(crate) fn image(&self, c: char, fold: Fold) -> Option<char> {
        self.map(fold).and_then(|map| map.image(c)).map_or(Some(c), single)
    }

    /// The characters of the column that can fold to `image` alone.
    pub(crate) fn sources(&self, image: char, fold: Fold) -> impl Iterator<Item = char> {
        let map = self.map(fold);
        let pairs = map.map_or(&[][..], |map| &map.sources);
        let changed = pairs[pairs.partition_point(|pair| pair.0 < image)..].iter();
        let unchanged = (image == '\0' || self.holds(image)) && map.is_none_or(|map| map.image(image).is_none());
        let sigma = image == FINAL_SIGMA && self.folds_by_context(CAPITAL_SIGMA, fold);
        (changed.take_while(move |pair| pair.0 == image).map(|pair| pair.1))
            .chain(unchanged.then_some(image))
            .chain(sigma.then_some(CAPITAL_SIGMA))
    }

    /// The characters of the column that fold to several, and those.
    pub(crate) fn expanding(&self, fold: Fold) -> &[(char, Vec<char>)] {
        self.map(fold).map_or(&[], |map| &map.expanding)
    }

    pub(crate) fn has_final_sigma(&self, fold: Fold) -> bool {
        self.final_sigma && fold == Fold::Lower
    }

    pub(crate) fn folds_by_context(&self, c: char, fold: Fold) -> bool {
        c == CAPITAL_SIGMA && self.has_final_sigma(fold)
    }

    /// Appends `text`, folded, to `out`.
    pub fn fold(&self, text: &str, fold: Fold, out: &mut String) {
        let Some(map) = self.map(fold) else { return out.push_str(text) };
        let plain = if fold == Fold::Lower { str::make_ascii_lowercase } else { str::make_ascii_uppercase };
        if map.plain_ascii && text.is_ascii() {
            let start = out.len();
            out.push_str(text);
            return plain(&mut out[start..]);
        }
        // The standard library knows Unicode's rule for which sigmas end a word.
        let reference = if self.has_final_sigma(fold) && text.contains(CAPITAL_SIGMA) {
            text.to_lowercase()
        } else {
            String::new()
        };
        let is_sigma = |c: &char| matches!(*c, CAPITAL_SIGMA | FINAL_SIGMA | 'σ');
        let mut sigmas = reference.chars().filter(is_sigma);
        for c in text.chars() {
            if map.plain_ascii && c.is_ascii() {
                out.push(if fold == Fold::Lower { c.to_ascii_lowercase() } else { c.to_ascii_uppercase() });
            } else if let Some(sigma) = is_sigma(&c).then(|| sigmas.next()).flatten() {
                out.push(sigma);
            } else if let Some(image) = map.image(c) {
                out.push_str(image);
            } else {
                out.push(c);
            }
        }
    }

    pub(crate) fn write(&self) -> Built<Vec<u8>> {
        let mut out = vec![u8::from(self.final_sigma) | u8::from(self.approximate) << 1];
        put_number(&mut out, self.stretches.len() as u64);
        let mut previous = 0;
        for &(start, flags) in &self.stretches {
            put_number(&mut out, (start - previous).into());
            out.push(flags);
            previous = start;
        }
        for map in &self.maps {
            put_number(&mut out, map.images.len() as u64);
            for (source, image) in &map.images {
                put_number(&mut out, (*source).into());
                put_slice(&mut out, image.as_bytes())?;
            }
        }
        Ok(out)
    }

    pub(crate) fn read(bytes: &[u8]) -> Result<Self, Damage> {
        let mut reader = Reader(bytes);
        let switches = reader.byte()?;
        let mut start = 0u32;
        let stretches = reader.list(|reader| {
            start = start.checked_add(reader.number()?).ok_or(Damage::Malformed)?;
            Ok((start, reader.byte()?))
        })?;
        let mut images = || {
            reader.list(|reader| {
                let source = char::from_u32(reader.number()?);
                source.zip(str::from_utf8(reader.slice()?).ok().map(Box::from)).ok_or(Damage::Malformed)
            })
        };
        let new = Self::assemble(stretches, [images()?, images()?], switches & 1 != 0);
        Ok(Self { approximate: switches & 2 != 0, ..new })
    }
}
