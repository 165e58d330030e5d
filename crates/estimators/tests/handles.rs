//! What a glance at a pattern says of indexes, against what parsing it says.

mod common;

use common::*;
use estimators::*;
use proptest::prelude::*;

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn a_glance_finds_a_trigram_where_the_parser_does(text in r"([abé7 %%_-]|\\[%_a]){0,7}") {
        let parsed = Predicate::Match(Pattern::like(&text).unwrap(), Fold::Lower);
        let has_trigram = matches!(parsed.trigrams(true, &char::is_alphanumeric), Trigrams::Found(_));
        prop_assert_eq!(Handle::of_like(&text, true, char::is_alphanumeric), if has_trigram { Handle::Trigram } else { Handle::None });
    }
}

#[test]
fn the_handles_of_common_patterns() {
    use Handle::*;
    for (pattern, handle) in [("fox", Whole), (r"f\%", Whole), ("f%", Prefix), ("_fox", Trigram), ("%fo%", None)] {
        assert_eq!(Handle::of_like(pattern, false, char::is_alphanumeric), handle, "{pattern}");
    }
    let regexes =
        [("^fo", Prefix), ("^(?:f.*)$", Prefix), ("^f?oxes", Trigram), ("^fox|dog", Trigram), (r"^\d+", None)];
    for (pattern, handle) in regexes.into_iter().chain([("f[oa]x", Trigram), ("f.x", None), ("ox$", Trigram)]) {
        assert_eq!(Handle::of_regex(pattern, false, char::is_alphanumeric), handle, "{pattern}");
    }
    assert_eq!(Handle::of_regex("^fo", true, char::is_alphanumeric), Trigram);
}
