//! The trigrams of patterns, against brute force.

mod common;

use common::*;
use estimators::*;
use std::collections::HashSet;

/// As `pg_trgm` documents them.
fn trigrams_of(value: &str) -> HashSet<Vec<char>> {
    let words = value.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    let padded: Vec<Vec<char>> = words.map(|word| format!("  {} ", word.to_lowercase()).chars().collect()).collect();
    padded.iter().flat_map(|word| word.windows(3).map(<[char]>::to_vec)).collect()
}

fn lookups(pattern: &str) -> Trigrams {
    like(pattern, Fold::None).trigrams(false, &char::is_alphanumeric)
}

#[test]
fn a_value_passes_the_trigrams_of_another_just_if_it_has_them_all() {
    let (values, alphabet) = (every_string("aB ", 5), alphabet(&['a', 'A', 'b', 'B', ' ']));
    for searched in values.iter().filter(|value| !value.trim().is_empty()) {
        let Trigrams::Found(found) = lookups(searched) else { panic!("{searched:?} has trigrams") };
        let wanted = trigrams_of(searched);
        assert_eq!(found[0].trigrams.len(), wanted.len(), "{searched:?}");
        for value in values.iter().step_by(7) {
            let passes = |predicate: &Predicate| predicate.matches(value, &alphabet).unwrap();
            let has_all = trigrams_of(value).is_superset(&wanted);
            assert_eq!(found[0].trigrams.iter().all(passes), has_all, "{searched:?} in {value:?}");
            assert!(has_all || !found[0].implying.iter().any(passes), "{searched:?} in {value:?}");
        }
    }
}

#[test]
fn wildcards_leave_a_word_without_its_blanks() {
    let count = |pattern| match lookups(pattern) {
        Trigrams::Found(found) => Some(found[0].trigrams.len()),
        Trigrams::Missing => Some(0),
        Trigrams::Unknown => None,
    };
    let patterns = ["%ab%", "%a_b_c%", "%--%", "%abcd%", "a%", "%ab", "%a", "%ab c%"];
    assert_eq!(patterns.map(count), [0, 0, 0, 2, 1, 1, 0, 2].map(Some));
}
