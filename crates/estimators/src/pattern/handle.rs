//! Tells at a glance, without parsing a pattern, what an index could find its matches by.

use serde::{Deserialize, Serialize};

/// The blanks that a trigram index puts before a word, and after it.
const PADDING: (usize, usize) = (2, 1);
const TRIGRAM: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Handle {
    /// It is one whole value.
    Whole,
    /// All matches start in the same way.
    Prefix,
    Trigram,
    None,
}

/// One character of a pattern, or one of its other parts.
#[derive(Clone, Copy, PartialEq)]
enum Piece {
    Letter,
    /// Any other known character, or an end of the value.
    Blank,
    Wildcard,
}

/// Tells the server's letters and digits.
type IsInWords = fn(char) -> bool;

fn literal(c: char, is_in_words: IsInWords) -> Piece {
    if is_in_words(c) { Piece::Letter } else { Piece::Blank }
}

fn has_trigram(pieces: impl Iterator<Item = Piece>) -> bool {
    let (mut padding, mut letters) = (0, 0);
    for piece in pieces {
        match piece {
            Piece::Letter if padding + letters + 1 >= TRIGRAM => return true,
            Piece::Letter => letters += 1,
            Piece::Blank if letters > 0 && padding + letters + PADDING.1 >= TRIGRAM => return true,
            Piece::Blank => (padding, letters) = (PADDING.0, 0),
            Piece::Wildcard => (padding, letters) = (0, 0),
        }
    }
    false
}

fn like_pieces(pattern: &str, is_in_words: IsInWords) -> impl Iterator<Item = Piece> {
    let mut chars = pattern.chars();
    std::iter::from_fn(move || {
        Some(match chars.next()? {
            '%' | '_' => Piece::Wildcard,
            '\\' => literal(chars.next()?, is_in_words),
            c => literal(c, is_in_words),
        })
    })
}

/// The members of a class count as letters, since the index is searched for them.
fn regex_pieces(pattern: &str, is_in_words: IsInWords) -> impl Iterator<Item = Piece> {
    let mut chars = pattern.chars().filter(|c| !"()[]+".contains(*c));
    std::iter::from_fn(move || {
        Some(match chars.next()? {
            '.' | '*' | '?' | '|' | '{' | '}' => Piece::Wildcard,
            '\\' => {
                if chars.next()?.is_alphanumeric() {
                    Piece::Wildcard
                } else {
                    Piece::Blank
                }
            }
            c => literal(c, is_in_words),
        })
    })
}

impl Handle {
    fn by_trigrams(pieces: impl Iterator<Item = Piece>) -> Self {
        if has_trigram(pieces) { Self::Trigram } else { Self::None }
    }

    pub fn of_like(pattern: &str, ignores_case: bool, is_in_words: IsInWords) -> Self {
        match like_pieces(pattern, is_in_words).enumerate().find(|piece| piece.1 == Piece::Wildcard) {
            None if !ignores_case => Self::Whole,
            Some((1.., _)) if !ignores_case => Self::Prefix,
            _ => Self::by_trigrams(
                [Piece::Blank].into_iter().chain(like_pieces(pattern, is_in_words)).chain([Piece::Blank]),
            ),
        }
    }

    /// This is rough: it is right for the regular expressions that searches commonly have.
    pub fn of_regex(pattern: &str, ignores_case: bool, is_in_words: IsInWords) -> Self {
        // SIMILAR TO puts a group around its pattern.
        let start = pattern.strip_prefix('^').map(|rest| rest.strip_prefix("(?:").unwrap_or(rest));
        let is_fixed = |start: &str| {
            let mut pieces = regex_pieces(start, is_in_words).take(1);
            let is_optional = start.chars().nth(1).is_some_and(|second| "*?{".contains(second));
            !start.starts_with(['(', '[']) && pieces.any(|first| first != Piece::Wildcard) && !is_optional
        };
        if !ignores_case && start.is_some_and(is_fixed) && !pattern.contains('|') {
            return Self::Prefix;
        }
        Self::by_trigrams(regex_pieces(pattern, is_in_words))
    }
}
