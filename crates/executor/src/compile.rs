//! Turns a call's patterns into a search, if their meaning is certain.

use super::cases::Folds;
use estimators::cost::matching::CaseLibrary;
use estimators::matching::{Charset, Goal, Search};
use estimators::{MAX_PATTERN_BYTES, Pattern};
use pg::collation;
use pg::encoding;
use pg::executor::{MatchCall, PatternArgument};
use pg::patterns::{Folding, Matching, Syntax};
use pgrx::pg_sys::Oid;

pub fn folds(call: &MatchCall) -> Folds {
    let is_ilike = call.matching.syntax == Syntax::Like && call.matching.ignores_case;
    Folds([call.folding, is_ilike.then(|| Folding::lower(call.collation))])
}

/// What a regular expression that ignores case matches for `c`. The server's engine uses the simple mappings of the
/// collation's provider. `lower` and `upper` do too, but for ICU's rules for single languages.
fn case_variants(c: char, collation: Oid) -> Option<[char; 2]> {
    if !c.is_ascii() && !collation::can_fold_in_executor() {
        return None;
    }
    let [lower, upper] = collation::case_variants(c, collation)?;
    let is_as_in_unicode = || encoding::is_utf8() && c.to_lowercase().eq([lower]) && c.to_uppercase().eq([upper]);
    (c.is_ascii() || collation::library(collation) != CaseLibrary::Icu || is_as_in_unicode()).then_some([lower, upper])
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

pub enum NotCompiled {
    /// The patterns are the server's to match.
    Unknown,
    TooLarge,
}

/// The server's compiling of a short regular expression takes as long as ours of so many bytes.
const BYTES_OF_REGEX: usize = 10_000;

/// It stops as soon as the search would have more than `most_bytes`.
pub fn compile(call: &MatchCall, texts: &[Vec<u8>], most_bytes: usize) -> Result<Search, NotCompiled> {
    let has_collations = folds(call).each().all(|folding| folding.collation != Oid::INVALID);
    if texts.is_empty() || !has_collations || !collation::is_deterministic(call.collation) {
        return Err(NotCompiled::Unknown);
    }
    let is_regex = call.matching.syntax == Syntax::Regex;
    let (mut patterns, mut bytes) = (Vec::new(), if is_regex { BYTES_OF_REGEX * (texts.len() - 1) } else { 0 });
    for text in texts {
        poll();
        let pattern = parse(call.matching, call.collation, text).ok_or(NotCompiled::Unknown)?;
        bytes += Goal::bytes_of(&pattern);
        if bytes > most_bytes {
            return Err(NotCompiled::TooLarge);
        }
        patterns.push(pattern);
    }
    if is_regex {
        // The server compiles the first pattern for any value, and keeps it. If it refuses that, we raise the same error.
        // Whether it comes to a later one depends on the value.
        let ignores_case = call.matching.ignores_case;
        collation::matches_regex("", &encoding::decode(&texts[0]), ignores_case, call.collation);
        if !texts[1..].iter().all(|text| collation::accepts_regex(text, ignores_case, call.collation)) {
            return Err(NotCompiled::Unknown);
        }
    }
    let goal = Goal {
        patterns,
        needs_all: call.patterns == PatternArgument::All,
        charset: encoding::charset(),
        is_regex,
        poll,
    };
    Ok(Search::new(goal, folds(call).cases()))
}
