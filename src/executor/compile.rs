//! Turns a call's patterns into a search, if their meaning is certain.

use super::cases::Folds;
use crate::pg::collation::{self, Library};
use crate::pg::encoding;
use crate::pg::executor::{Call, Patterns};
use crate::pg::patterns::{Folding, Matching, Syntax};
use estimators::matching::{Charset, Goal, Search};
use estimators::{MAX_PATTERN_BYTES, Pattern};
use pgrx::pg_sys::Oid;

pub fn folds(call: &Call) -> Folds {
    let is_ilike = call.matching.syntax == Syntax::Like && call.matching.ignores_case;
    Folds([call.folding, is_ilike.then(|| Folding::lower(call.collation))])
}

/// What a regular expression that ignores case matches for `c`. The server's engine uses the simple mappings of the
/// collation's provider. `lower` and `upper` do too, but for ICU's rules for single languages.
fn case_variants(c: char, collation: Oid) -> Option<[char; 2]> {
    let [lower, upper] = collation::case_variants(c, collation)?;
    let is_as_in_unicode = || encoding::is_utf8() && c.to_lowercase().eq([lower]) && c.to_uppercase().eq([upper]);
    (c.is_ascii() || collation::library(collation) != Library::Icu || is_as_in_unicode()).then_some([lower, upper])
}

/// `None` for a pattern that is too long, is not valid, or has a part that we do not know.
fn parse(matching: Matching, collation: Oid, bytes: &[u8]) -> Option<Pattern> {
    let is_legible = match encoding::charset() {
        Charset::Utf8 => str::from_utf8(bytes).is_ok(),
        Charset::SingleByte => true,
        Charset::Ascii => bytes.is_ascii(),
    };
    if !is_legible || bytes.len() > MAX_PATTERN_BYTES || bytes.contains(&0) {
        return None;
    }
    let text = encoding::decode(bytes);
    match matching.syntax {
        Syntax::Like if matching.ignores_case => Pattern::like(&Folding::lower(collation).apply(&text)),
        Syntax::Like => Pattern::like(&text),
        Syntax::Prefix => Pattern::prefix(&text),
        Syntax::Substring => Pattern::substring(&text),
        Syntax::Regex => Pattern::regex(&text, matching.ignores_case, &|c| case_variants(c, collation)),
    }
}

/// Whether a pattern would be compiled; or any pattern might, if it is not known.
pub fn understands(matching: Matching, collation: Oid, pattern: Option<&[u8]>) -> bool {
    collation::is_deterministic(collation) && pattern.is_none_or(|bytes| parse(matching, collation, bytes).is_some())
}

fn poll() {
    pgrx::check_for_interrupts!();
}

pub fn compile(call: &Call, texts: &[Vec<u8>]) -> Option<Search> {
    let has_collations = folds(call).each().all(|folding| folding.collation != Oid::INVALID);
    if texts.is_empty() || !has_collations || !collation::is_deterministic(call.collation) {
        return None;
    }
    let parse = |bytes: &Vec<u8>| {
        poll();
        parse(call.matching, call.collation, bytes)
    };
    let is_regex = call.matching.syntax == Syntax::Regex;
    let goal = Goal {
        patterns: texts.iter().map(parse).collect::<Option<_>>()?,
        needs_all: call.patterns == Patterns::All,
        charset: encoding::charset(),
        is_regex,
        poll,
    };
    if is_regex {
        // The server compiles the first pattern for any value, and keeps it. If it refuses that, we raise the same error.
        // Whether it comes to a later one depends on the value.
        let ignores_case = call.matching.ignores_case;
        collation::matches_regex("", &encoding::decode(&texts[0]), ignores_case, call.collation);
        if !texts[1..].iter().all(|text| collation::accepts_regex(text, ignores_case, call.collation)) {
            return None;
        }
    }
    Some(Search::new(goal, folds(call).cases()))
}
