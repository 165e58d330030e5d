//! Any text must be refused as a pattern or get an estimate inside its interval.
#![no_main]

#[path = "../../crates/estimators/tests/common/stored.rs"]
mod stored;

libfuzzer_sys::fuzz_target!(|text: &str| stored::use_pattern(text));
