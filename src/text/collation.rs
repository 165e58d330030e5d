//! Asks the server how a collation folds and classifies characters.

use super::encoding;
use crate::pg::transaction::{attempt, can_attempt};
use crate::pg::{self, compat};
use estimators::{Alphabet, BuildError, Corpus, Fold, Kind, Letter};
use pgrx::IntoDatum;
use pgrx::pg_sys::{self, Oid};
use std::collections::BTreeSet;

/// Under any other collation, characters that differ may match.
pub fn is_deterministic(collation: Oid) -> bool {
    // SAFETY: a catalog lookup.
    collation != Oid::INVALID && unsafe { pg_sys::get_collation_isdeterministic(collation) }
}

/// `lower(text)` or `upper(text)`; or `None` if that fails, as it does outside UTF8 for a character that
/// the encoding allows and the locale does not know.
pub fn fold(text: &str, fold: Fold, collation: Oid) -> Option<String> {
    let bytes = encoding::c_string(text);
    let function = if fold == Fold::Upper { compat::str_toupper } else { compat::str_tolower };
    // SAFETY: it takes that many bytes, and returns a new C string.
    let call = || unsafe {
        let folded = function(bytes.as_ptr(), bytes.count_bytes(), collation);
        let text = pg::string(folded);
        pg_sys::pfree(folded.cast());
        text
    };
    if encoding::is_utf8() || text.is_ascii() { call() } else { can_attempt().then(|| attempt(call).ok()?)? }
}

/// What a case-insensitive regex matches for `c`, where that is sure to be what `lower` and `upper`
/// give. For the Turkish i it depends on the release and on how the collation was chosen.
pub fn case_variants(c: char, collation: Oid) -> Option<[char; 2]> {
    let plain = [c.to_ascii_lowercase(), c.to_ascii_uppercase()];
    if c.is_ascii() && plain[0] != 'i' {
        return Some(plain);
    }
    let [lower, upper] =
        [Fold::Lower, Fold::Upper].map(|kind| fold(c.encode_utf8(&mut [0; 4]), kind, collation)?.parse().ok());
    Some([lower?, upper?]).filter(|both| !c.is_ascii() || *both == plain)
}

fn matches_regex(text: &str, regex: &str, collation: Oid) -> bool {
    let [text, regex] = [text, regex].map(|text| encoding::encode(text).into_datum().expect("it is not null"));
    // SAFETY: it takes two texts.
    unsafe { pg_sys::OidFunctionCall2Coll(pg_sys::F_TEXTREGEXEQ.into(), collation, text, regex).value() != 0 }
}

fn letter(char: char, present: bool, collation: Oid) -> Letter {
    let text = char.to_string();
    let classes = Kind::NAMED.iter().filter(|(_, name)| matches_regex(&text, &format!("[[:{name}:]]"), collation));
    let kinds = classes.fold(0, |kinds, (kind, _)| kinds | kind.bit());
    Letter {
        char,
        present,
        lower: fold(&text, Fold::Lower, collation).unwrap_or_else(|| text.clone()),
        upper: fold(&text, Fold::Upper, collation).unwrap_or_else(|| text.clone()),
        kinds,
    }
}

fn letters(chars: &[char], present: bool, collation: Oid, poll: &dyn Fn()) -> Result<Vec<Letter>, BuildError> {
    let mut letters = Vec::new();
    for batch in chars.chunks(256) {
        poll();
        letters.try_reserve(batch.len())?;
        // SAFETY: nothing that is allocated in the context is kept.
        unsafe { pg::in_scratch_memory(|| letters.extend(batch.iter().map(|&c| letter(c, present, collation)))) };
    }
    Ok(letters)
}

/// The alphabet of a column. Calls `poll` often.
pub fn alphabet(corpus: &Corpus, collation: Oid, poll: &dyn Fn()) -> Result<Alphabet, BuildError> {
    // Such a column can be searched only under another collation, and then only as written.
    let collation = if is_deterministic(collation) { collation } else { pg_sys::C_COLLATION_OID };
    let mut all = letters(corpus.chars(), true, collation, poll)?;
    // A regex on folded text needs the classes of what folding makes, a final sigma included.
    let images = all.iter().flat_map(|letter| letter.lower.chars().chain(letter.upper.chars()));
    let images = images.chain(encoding::is_utf8().then_some('ς'));
    let absent: BTreeSet<_> = images.filter(|c| corpus.chars().binary_search(c).is_err()).collect();
    all.extend(letters(&Vec::from_iter(absent), false, collation, poll)?);
    all.sort_unstable_by_key(|letter| letter.char);
    // ICU and the full Unicode mappings look at a letter's neighbours; the others never do.
    let by_context = !encoding::is_utf8() || fold("ΑΣ", Fold::Lower, collation).is_some_and(|lower| lower == "ας");
    let mut alphabet = Alphabet::new(&all, by_context && encoding::is_utf8());
    let (mut agrees, mut own) = (true, String::new());
    if by_context {
        corpus.for_each_value(|value| {
            poll();
            for kind in [Fold::Lower, Fold::Upper].into_iter().filter(|_| !value.is_ascii()) {
                own.clear();
                alphabet.fold(value, kind, &mut own);
                // Where the server cannot fold a value, a query that tried to would fail.
                agrees = agrees && fold(value, kind, collation).is_none_or(|folded| folded == own);
            }
        })?;
    }
    if !agrees {
        alphabet.mark_approximate();
    }
    Ok(alphabet)
}
