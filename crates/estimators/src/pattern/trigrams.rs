//! The trigrams for which an index of `pg_trgm` is searched, as predicates that a summary can count.
//!
//! Such an index ignores case and all but letters and digits. It knows each word by its runs of three characters,
//! with two blanks before the word and one after it.

use super::{CharClass, Item, Pattern, Predicate, Set};
use crate::Fold;

/// What stands for the blanks around a word, beside a value's ends. Words are seldom parted by anything else.
const SEPARATORS: [char; 5] = [' ', '-', '.', '/', '_'];

/// What an index is searched for, for one branch of a pattern.
pub struct Lookup {
    /// Each trigram once. It gives the rows that have them all.
    pub trigrams: Vec<Predicate>,
    /// Rows that pass any of these have them all. There is none if those are just the rows that match the branch.
    pub implying: Vec<Predicate>,
}

pub enum Trigrams {
    /// The index gives the rows of any of these.
    Found(Vec<Lookup>),
    /// The index gives every row.
    Missing,
    /// The index may be searched for the members of the pattern's classes.
    Unknown,
}

/// One item of a branch, as the index sees it.
#[derive(Clone, Copy, PartialEq)]
enum Symbol {
    Letter(char),
    Blank,
    Wildcard,
}

fn lower(c: char) -> char {
    c.to_lowercase().next().unwrap_or(c)
}

fn symbol(item: &Item, is_in_words: &dyn Fn(char) -> bool) -> Symbol {
    let of = |c| if is_in_words(c) { Symbol::Letter(lower(c)) } else { Symbol::Blank };
    match &item.set {
        _ if item.repeats => Symbol::Wildcard,
        Set::Char(c) => of(*c),
        // A regex that ignores case has such a class for each letter.
        Set::Class(class) if !class.negated && !class.edge && class.categories == 0 => {
            let Some(&(first, _)) = class.ranges.first() else { return Symbol::Wildcard };
            let is_one_letter = class.ranges.iter().all(|&(from, to)| from == to && lower(from) == lower(first));
            if is_one_letter { of(first) } else { Symbol::Wildcard }
        }
        Set::Class(_) | Set::Any => Symbol::Wildcard,
    }
}

fn containing(symbols: &[Symbol]) -> Predicate {
    let separator = || CharClass { ranges: SEPARATORS.map(|c| (c, c)).into(), edge: true, ..CharClass::default() };
    let item = |symbol: &Symbol| match symbol {
        Symbol::Letter(c) => Item::once(Set::Char(*c)),
        _ => Item::once(Set::Class(Box::new(separator()))),
    };
    Predicate::Match(Pattern::new(vec![symbols.iter().map(item).collect()], None), Fold::Lower)
}

/// The `symbols` are those of the `items`, which are matched under this `fold`.
fn lookup(symbols: &[Symbol], (items, fold): (&[Item], Fold), ignores_case: bool) -> Option<Lookup> {
    let is_letter = |symbol: &Symbol| matches!(symbol, Symbol::Letter(_));
    let (mut trigrams, mut words, mut start) = (Vec::new(), Vec::new(), 0usize);
    for run in symbols.chunk_by(|a, b| is_letter(a) == is_letter(b)) {
        let is_blank = |place: Option<usize>| place.and_then(|place| symbols.get(place)) == Some(&Symbol::Blank);
        let (is_begun, is_ended) = (is_blank(start.checked_sub(1)), is_blank(Some(start + run.len())));
        let word = &symbols[start - usize::from(is_begun)..start + run.len() + usize::from(is_ended)];
        start += run.len();
        if is_letter(&run[0]) && (is_begun || word.len() >= 3) {
            words.push(containing(word));
            // Two blanks and a letter say no more than one blank and that letter.
            for trigram in is_begun.then(|| &word[..2]).into_iter().chain(word.windows(3)) {
                if !trigrams.contains(&trigram) {
                    trigrams.push(trigram);
                }
            }
        }
    }
    let mut implying = Vec::new();
    // Words go together more often than their counts would suggest, so whole phrases are counted too.
    let has_trigram =
        |phrase: &&[Symbol]| trigrams.iter().any(|trigram| phrase.windows(trigram.len()).any(|part| part == *trigram));
    let phrases: Vec<_> =
        symbols.split(|symbol| *symbol == Symbol::Wildcard).filter(has_trigram).map(containing).collect();
    // A part that is too short for a trigram is not searched for. The others are quick to count as they are written.
    let paired: Vec<_> = symbols.iter().copied().zip(items).collect();
    let parts = paired.split(|pair| pair.0 == Symbol::Wildcard).filter(|part| !part.is_empty());
    let (searched, short): (Vec<_>, Vec<_>) =
        parts.partition(|part| has_trigram(&&part.iter().map(|pair| pair.0).collect::<Vec<_>>()[..]));
    if let ([part], false) = (&searched[..], short.is_empty()) {
        implying
            .push(Predicate::Match(Pattern::new(vec![part.iter().map(|pair| pair.1.clone()).collect()], None), fold));
    }
    if phrases.len() < words.len() {
        implying.push(Predicate::And(phrases));
    }
    if !ignores_case || !symbols.iter().all(is_letter) {
        implying.push(Predicate::And(words));
    }
    (!trigrams.is_empty()).then(|| Lookup { trigrams: trigrams.into_iter().map(containing).collect(), implying })
}

impl Predicate {
    /// `is_in_words` tells the server's letters and digits. `ignores_case` tells whether the operator does.
    pub fn trigrams(&self, ignores_case: bool, is_in_words: &dyn Fn(char) -> bool) -> Trigrams {
        let Self::Match(pattern, fold) = self else { return Trigrams::Unknown };
        let mut lookups = Vec::new();
        for branch in &pattern.branches {
            let symbols: Vec<_> = branch.iter().map(|item| symbol(item, is_in_words)).collect();
            let is_open = |(item, symbol): (&Item, &Symbol)| *symbol == Symbol::Wildcard && item.set != Set::Any;
            match lookup(&symbols, (branch, *fold), (ignores_case || *fold != Fold::None) && !pattern.is_loose()) {
                Some(found) => lookups.push(found),
                None if pattern.is_loose() || branch.iter().zip(&symbols).any(is_open) => return Trigrams::Unknown,
                None => return Trigrams::Missing,
            }
        }
        if lookups.is_empty() { Trigrams::Unknown } else { Trigrams::Found(lookups) }
    }
}
