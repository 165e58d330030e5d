//! The executor's search, against a naive one.

mod common;
#[path = "common/naive.rs"]
mod naive;

use common::seeded;
use estimators::Pattern;
use estimators::matching::{Charset, Goal, Haystack, Search};
use proptest::prelude::*;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Letters whose case is irregular or has another length, among regular ones.
const LETTERS: &str = "aaaAbkKKsSſßiIİıпПрРѐЀΣσςαΑ语𐐀𐐨 ";

fn values() -> impl Strategy<Value = Vec<String>> {
    let of = |form: &str| prop::string::string_regex(&form.replace('L', &format!("[{LETTERS}]"))).unwrap();
    prop::collection::vec(prop_oneof![of("L{0,6}"), of("[aAb]{0,200}"), of("[ab]{50,70}L{0,4}[ab]{0,70}")], 30)
}

/// A pattern that is made of a value, so that it often matches, and that may have any wildcards.
fn pattern_from(value: &str, fold: Option<naive::Fold>, seed: u64) -> String {
    let mut random = fastrand::Rng::with_seed(seed);
    let chars: Vec<_> = fold.map_or(value.to_owned(), |fold| fold(value)).chars().collect();
    let (mut pattern, mut at) = (String::new(), 0);
    while at < chars.len() {
        match random.usize(..10) {
            0 | 1 => (pattern, at) = (pattern + "%", at + random.usize(..chars.len())),
            2 => (pattern, at) = (pattern + "_", at + 1),
            3 if random.usize(..8) == 0 => pattern.extend(random.choice(LETTERS.chars().collect::<Vec<_>>())),
            _ => (pattern, at) = (format!("{pattern}{}", chars[at]), at + 1),
        }
    }
    pattern
}

fn unfolded(pattern: Pattern, charset: Charset, poll: fn()) -> Search {
    Search::new(Goal { patterns: vec![pattern], needs_all: false, charset, is_regex: false, poll }, None)
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn any_answer_is_right_and_most_values_get_one(
        values in values(),
        fold in 0..naive::FOLDS.len(),
        count in prop::sample::select(vec![1, 1, 1, 2, 3, 40]),
        needs_all: bool,
        seed: u64,
    ) {
        let fold = naive::FOLDS[fold];
        let patterns: Vec<_> =
            (0..count).map(|number| pattern_from(&values[number % values.len()], fold, seed ^ number as u64)).collect();
        let [patterns, values] = [&patterns, &values].map(|all| all.iter().map(String::as_str).collect::<Vec<_>>());
        let answered = naive::compare(&patterns, needs_all, fold, &values).unwrap();
        prop_assert!(answered == values.len() || (fold.is_some() && answered > values.len() / 2));
    }

    #[test]
    fn each_byte_of_a_single_byte_encoding_is_a_character(value in "[aé\u{80}ÿ]{0,80}", seed: u64) {
        let pattern = pattern_from(&value, None, seed);
        let bytes: Vec<_> = value.chars().map(|c| c as u8).collect();
        let mut search = unfolded(Pattern::like(&pattern).unwrap(), Charset::SingleByte, || ());
        prop_assert_eq!(search.matches(&Haystack::new(&bytes)), Some(naive::like(&value, &pattern)));
    }

    #[test]
    fn bytes_that_are_not_text_cause_no_panic(bytes: Vec<u8>, pattern in "[%_aé语]{0,6}") {
        let mut search = unfolded(Pattern::like(&pattern).unwrap(), Charset::Utf8, || ());
        prop_assert!(search.matches(&Haystack::new(&bytes)).is_some());
    }
}

#[test]
fn a_long_value_is_polled_in() {
    static POLLS: AtomicUsize = AtomicUsize::new(0);
    let value = "a".repeat(1 << 22);
    for pattern in [Pattern::like("%b%"), Pattern::regex("a+[^a]", false, &|_| None)] {
        POLLS.store(0, Relaxed);
        let mut search = unfolded(pattern.unwrap(), Charset::Utf8, || _ = POLLS.fetch_add(1, Relaxed));
        assert_eq!(search.matches(&Haystack::new(value.as_bytes())), Some(false));
        assert!(POLLS.load(Relaxed) >= 10);
    }
}

#[test]
fn a_value_that_takes_many_steps_a_byte_is_given_up() {
    let pattern = Pattern::like(&format!("%b{}aaa%", "_".repeat(900))).unwrap();
    let mut search = unfolded(pattern, Charset::Utf8, || ());
    assert_eq!(search.matches(&Haystack::new("a".repeat(4000).as_bytes())), None);
    assert_eq!(search.matches(&Haystack::new("c".repeat(4000).as_bytes())), Some(false));
}
