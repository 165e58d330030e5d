//! Compares the executor's search with the plainest possible LIKE. The fuzzer uses it too.

use estimators::Pattern;
use estimators::matching::{CaseRules, Cases, Charset, Goal, Haystack, Search, Sigma};
use std::cell::RefCell;
use std::rc::Rc;

pub type Fold = fn(&str) -> String;

/// Unicode's two folds, and Turkish lower case without its rule for a dot above.
pub const FOLDS: [Option<Fold>; 4] = [
    None,
    Some(str::to_lowercase),
    Some(str::to_uppercase),
    Some(|text| text.replace('I', "ı").replace('İ', "i").to_lowercase()),
];

/// For each length of the value's beginning, whether the pattern so far matches that.
pub fn like(value: &str, pattern: &str) -> bool {
    let value: Vec<_> = value.chars().collect();
    let mut reached: Vec<_> = (0..=value.len()).map(|length| length == 0).collect();
    let mut symbols = pattern.chars();
    while let Some(symbol) = symbols.next() {
        let wanted = if symbol == '\\' { symbols.next() } else { (symbol != '_').then_some(symbol) };
        let is_reached = |length: usize| match symbol {
            '%' => reached[..=length].contains(&true),
            _ => length > 0 && reached[length - 1] && wanted.is_none_or(|wanted| wanted == value[length - 1]),
        };
        reached = (0..=value.len()).map(is_reached).collect();
    }
    reached[value.len()]
}

/// Panics at any answer that differs. Returns how many values got one, or `None` if a pattern is refused.
pub fn compare(patterns: &[&str], needs_all: bool, fold: Option<Fold>, values: &[&str]) -> Option<usize> {
    let parsed = patterns.iter().map(|pattern| Pattern::like(pattern)).collect::<Option<_>>()?;
    let goal = Goal { patterns: parsed, needs_all, charset: Charset::Utf8, is_regex: false, poll: || () };
    let apply = |text: &str| fold.map_or(text.to_owned(), |fold| fold(text));
    let sigma = if apply("ΑΣ").ends_with('ς') { Sigma::Final } else { Sigma::LikeAnyLetter };
    let rules = CaseRules { charset: Charset::Utf8, sigma, is_independent: |_| true };
    let mut search = Search::new(goal, fold.map(|_| Rc::new(RefCell::new(Cases::new(rules, &apply)))));
    let mut answered = 0;
    for (number, value) in values.iter().enumerate() {
        let mut each = patterns.iter().map(|pattern| like(&apply(value), pattern));
        let truth = if needs_all { each.all(|matches| matches) } else { each.any(|matches| matches) };
        // What follows the value would often match, if it were taken for a part of it.
        let padded = format!("{value}{}", values.concat().repeat(number % 2));
        let text = Haystack::padded(padded.as_bytes(), value.len());
        // A block is learned only once it has been missed often enough.
        while search.learn_from(&text, &apply) {}
        let answer = search.matches(&text);
        assert!(answer.is_none_or(|answer| answer == truth), "{value:?} against {patterns:?} should be {truth}");
        answered += usize::from(answer.is_some());
    }
    Some(answered)
}
