//! Any answer of the executor's search must be that of a naive LIKE. The input is a value, and patterns after each newline.
#![no_main]

#[path = "../../crates/estimators/tests/common/naive.rs"]
mod naive;

libfuzzer_sys::fuzz_target!(|input: (u8, &str)| {
    let (choice, text) = (usize::from(input.0), input.1);
    let mut lines = text.split('\n');
    let (values, patterns) = ([lines.next().unwrap_or_default(); 2], lines.collect::<Vec<_>>());
    if text.len() < 600 && !patterns.is_empty() {
        naive::compare(&patterns, choice >= 128, naive::FOLDS[choice % naive::FOLDS.len()], &values);
    }
});
