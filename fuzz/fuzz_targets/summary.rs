//! Damaged summaries must be refused or give some answer, and never panic or hang.
#![no_main]

#[path = "../../crates/estimators/tests/common/stored.rs"]
mod stored;

libfuzzer_sys::fuzz_target!(|edits: &[u8]| {
    stored::use_damaged(edits);
});
