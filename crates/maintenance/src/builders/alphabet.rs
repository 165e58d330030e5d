//! Asks the server about each character of a column: its case, and the regex classes that it is in.

use super::resources::with_shared;
use estimators::{Alphabet, BuildError, Category, Corpus, Fold, Letter};
use pg::collation::{fold, is_deterministic, matches_regex};
use pg::encoding;
use pgrx::pg_sys::{self, Oid};
use std::collections::BTreeSet;

/// The server's memory is freed, and a cancel looked for, after this many characters.
const BATCH: usize = 256;
/// Answers that are kept for other partitions. Chinese text seldom has more characters.
const MOST_KEPT: usize = 20_000;

/// Partitions have much the same characters, so the server is asked about each only once.
fn letter(char: char, present: bool, collation: Oid) -> Letter {
    let known = with_shared(|shared| shared.letters.get(&(collation, char)).cloned()).unwrap_or_else(|| {
        let new = ask(char, collation);
        with_shared(|shared| {
            (shared.letters.len() < MOST_KEPT).then(|| shared.letters.insert((collation, char), new.clone()))
        });
        new
    });
    Letter { present, ..known }
}

fn ask(char: char, collation: Oid) -> Letter {
    let text = char.to_string();
    let classes =
        Category::NAMED.iter().filter(|(_, name)| matches_regex(&text, &format!("[[:{name}:]]"), false, collation));
    let categories = classes.fold(0, |categories, (category, _)| categories | category.bit());
    Letter {
        char,
        present: true,
        lower: fold(&text, Fold::Lower, collation).unwrap_or_else(|| text.clone()),
        upper: fold(&text, Fold::Upper, collation).unwrap_or_else(|| text.clone()),
        categories,
    }
}

fn letters(chars: &[char], present: bool, collation: Oid, poll: &dyn Fn()) -> Result<Vec<Letter>, BuildError> {
    let mut letters = Vec::new();
    for batch in chars.chunks(BATCH) {
        poll();
        letters.try_reserve(batch.len())?;
        pg::in_scratch_memory(|| letters.extend(batch.iter().map(|&c| letter(c, present, collation))));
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
            if value.is_ascii() {
                return;
            }
            for case in [Fold::Lower, Fold::Upper] {
                own.clear();
                alphabet.fold(value, case, &mut own);
                // Where the server cannot fold a value, a query that tried to would fail.
                agrees = agrees && fold(value, case, collation).is_none_or(|folded| folded == own);
            }
        })?;
    }
    if !agrees {
        alphabet.mark_approximate();
    }
    Ok(alphabet)
}
