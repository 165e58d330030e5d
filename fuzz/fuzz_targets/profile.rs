//! Damaged profiles must be refused or give some answer, and never panic or hang.
#![no_main]

#[path = "../../crates/estimators/tests/common/asked.rs"]
#[allow(dead_code, reason = "the tests use more of it")]
mod asked;
#[path = "../../crates/estimators/tests/common/stored.rs"]
mod stored;
#[path = "../../crates/estimators/tests/common/stored_profile.rs"]
mod stored_profile;

libfuzzer_sys::fuzz_target!(|edits: &[u8]| {
    stored_profile::use_damaged_profile(edits);
});
