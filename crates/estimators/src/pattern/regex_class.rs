//! The parts of a regular expression that stand for one character: literals, escapes and brackets.

use super::{CharClass, Set};
use crate::Category;

/// The widest range whose case variants are worked out.
const MAX_CASELESS_RANGE: u32 = 128;

fn shorthand(letter: char) -> Option<CharClass> {
    let of = |category: Category| CharClass { categories: category.bit(), ..CharClass::default() };
    match letter {
        'd' => Some(of(Category::Digit)),
        's' => Some(of(Category::Space)),
        'w' => Some(CharClass::word()),
        _ => None,
    }
}

/// The character that a backslash and `c` stand for.
fn escaped(c: char) -> Option<char> {
    match c {
        'n' => Some('\n'),
        'r' => Some('\r'),
        't' => Some('\t'),
        'f' => Some('\x0c'),
        'v' => Some('\x0b'),
        _ => (c.is_ascii() && !c.is_ascii_alphanumeric()).then_some(c),
    }
}

/// Gives a character's lower and upper case as the server's regex engine would, if that is known.
pub type CaseVariants<'a> = &'a dyn Fn(char) -> Option<[char; 2]>;

/// What is left to read of an expression, and the options that decide what a character in it matches.
pub struct RegexText<'a> {
    pub rest: &'a str,
    /// `Some` if case is ignored.
    pub variants: Option<CaseVariants<'a>>,
    /// Whether `.` and negated brackets leave out the newline.
    pub newline_stops: bool,
}

impl RegexText<'_> {
    pub fn eat(&mut self, prefix: &str) -> bool {
        self.rest.strip_prefix(prefix).map(|rest| self.rest = rest).is_some()
    }

    pub fn next(&mut self) -> Option<char> {
        let c = self.rest.chars().next()?;
        self.rest = &self.rest[c.len_utf8()..];
        Some(c)
    }

    pub fn literal(&self, c: char) -> Option<Set> {
        let Some(variants) = self.variants else { return Some(Set::Char(c)) };
        match variants(c)? {
            [lower, upper] if lower == c && upper == c => Some(Set::Char(c)),
            // Releases differ on whether a title-case letter, which is neither, matches itself.
            both if both.contains(&c) => {
                Some(Set::Class(Box::new(CharClass { ranges: both.map(|c| (c, c)).into(), ..CharClass::default() })))
            }
            _ => None,
        }
    }

    /// After a backslash.
    pub fn escaped_set(&mut self) -> Option<Set> {
        let c = self.next()?;
        match shorthand(c.to_ascii_lowercase()) {
            Some(class) => Some(Set::Class(Box::new(CharClass { negated: c.is_ascii_uppercase(), ..class }))),
            None => self.literal(escaped(c)?),
        }
    }

    /// After an opening bracket.
    pub fn bracket(&mut self) -> Option<Set> {
        let mut class = CharClass { negated: self.eat("^"), ..CharClass::default() };
        let (mut first, mut complements) = (true, Vec::new());
        while first || !self.eat("]") {
            if let Some(letter) = ['D', 'S', 'W'].into_iter().find(|letter| self.eat(&format!("\\{letter}"))) {
                complements.push(shorthand(letter.to_ascii_lowercase())?);
            } else if let Some(named) = self.named_class()? {
                class.ranges.extend(named.ranges);
                class.categories |= named.categories;
            } else {
                let low = self.member(first)?;
                let ranged = !self.rest.starts_with("-]") && self.eat("-");
                let high = if ranged { self.member(false)? } else { low };
                self.add_range(&mut class, low, high)?;
            }
            first = false;
        }
        if let Some(left_out) = complements.first() {
            // Only the idiom `[\s\S]` is understood, in which the class makes up for its complement.
            let is_whole = class.categories & left_out.categories != 0
                && left_out.ranges.iter().all(|range| class.ranges.contains(range));
            return is_whole.then(|| if class.negated { Set::Class(Box::default()) } else { Set::Any });
        }
        if class.negated && self.newline_stops {
            class.ranges.push(('\n', '\n'));
        }
        Some(Set::Class(Box::new(class)))
    }

    /// A class inside brackets, if one comes next. The outer `None` is a class that is not known.
    fn named_class(&mut self) -> Option<Option<CharClass>> {
        if let Some(class) = self.rest.strip_prefix('\\').and_then(|rest| shorthand(rest.chars().next()?)) {
            self.rest = &self.rest[2..];
            return Some(Some(class));
        }
        if !self.eat("[:") {
            return Some(None);
        }
        let (name, rest) = self.rest.split_once(":]")?;
        self.rest = rest;
        let category = match Category::NAMED.iter().find(|named| named.1 == name)?.0 {
            Category::Lower | Category::Upper if self.variants.is_some() => Category::Alpha,
            category => category,
        };
        Some(Some(CharClass { categories: category.bit(), ..CharClass::default() }))
    }

    /// One character inside brackets. A hyphen is one only at either end.
    fn member(&mut self, first: bool) -> Option<char> {
        match self.next()? {
            '\\' => escaped(self.next()?),
            '[' if self.rest.starts_with([':', '.', '=']) => None,
            '-' if !first && !self.rest.starts_with(']') => None,
            c => Some(c),
        }
    }

    fn add_range(&self, class: &mut CharClass, low: char, high: char) -> Option<()> {
        let width = u32::from(high).checked_sub(low.into())?;
        class.ranges.push((low, high));
        let Some(variants) = self.variants else { return Some(()) };
        if width >= MAX_CASELESS_RANGE {
            return None;
        }
        for c in low..=high {
            let both = variants(c).filter(|both| both.contains(&c))?;
            for other in both.into_iter().filter(|other| !(low..=high).contains(other)) {
                match class.ranges.last_mut() {
                    Some((_, last)) if u32::from(*last) + 1 == u32::from(other) => *last = other,
                    _ => class.ranges.push((other, other)),
                }
            }
        }
        Some(())
    }
}
