//! LIKE patterns and prefixes.

use super::{Item, MAX_PATTERN_BYTES, Pattern, Set};

fn is_acceptable(text: &str) -> bool {
    text.len() <= MAX_PATTERN_BYTES && !text.contains('\0')
}

impl Pattern {
    /// Parses a LIKE pattern whose escape is the backslash, which is what the server makes of any
    /// ESCAPE clause. `None` if it is too long or ends in the escape.
    pub fn like(text: &str) -> Option<Self> {
        if !is_acceptable(text) {
            return None;
        }
        let mut items = Vec::with_capacity(text.len() + 2);
        items.push(Item::EDGE);
        let mut chars = text.chars();
        while let Some(c) = chars.next() {
            items.push(match c {
                '%' => Item::GAP,
                '_' => Item::once(Set::Any),
                '\\' => Item::once(Set::Char(chars.next()?)),
                _ => Item::once(Set::Char(c)),
            });
        }
        items.push(Item::EDGE);
        Some(Self::new(vec![items], None))
    }

    /// The pattern of `strpos(value, text) > 0`. `None` if it is too long.
    pub fn substring(text: &str) -> Option<Self> {
        is_acceptable(text).then(|| Self::new(vec![text.chars().map(|c| Item::once(Set::Char(c))).collect()], None))
    }

    /// The pattern of `^@`. `None` if it is too long.
    pub fn prefix(text: &str) -> Option<Self> {
        let chars = text.chars().map(|c| Item::once(Set::Char(c)));
        is_acceptable(text).then(|| Self::new(vec![std::iter::once(Item::EDGE).chain(chars).collect()], None))
    }
}
