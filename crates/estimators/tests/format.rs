//! Stored bytes: those of a released format keep opening, and damaged ones do no harm.

mod common;

use common::stored::*;
use common::stored_profile::*;
use common::*;
use estimators::*;
use std::fmt::Write;

/// The column that the files in `format1` summarize.
fn column() -> Vec<String> {
    include_str!("format1/column.txt").lines().map(str::to_owned).collect()
}

fn estimates(summaries: &[(&str, &[u8])]) -> String {
    let mut table = String::new();
    for (name, bytes) in summaries {
        let summary = Summary::open(bytes).unwrap();
        writeln!(table, "{name}: {}", summary.guarantee()).unwrap();
        for (pattern, fold) in PATTERNS {
            let found = summary.estimate(&like(pattern, fold), &mut Effort::default());
            let found = found.map(|found| format!("{:.0} in {}..={}", found.rows, found.low, found.high));
            writeln!(table, "  {pattern} {fold:?}: {}", found.unwrap_or("stock".into())).unwrap();
        }
    }
    table
}

#[test]
fn format_1_opens_and_gives_the_same_estimates() {
    assert_eq!(estimates(&STORED), include_str!("format1/estimates.txt"));
}

#[test]
fn format_1_intervals_hold_the_true_counts() {
    let rows = column();
    for (name, bytes) in STORED {
        for (pattern, fold) in PATTERNS {
            let found = estimate(&Summary::open(bytes).unwrap(), &like(pattern, fold));
            assert!((found.low..=found.high).contains(&count(&rows, pattern, fold)), "{name} {pattern}: {found:?}");
        }
    }
}

#[test]
fn a_wrong_tag_version_or_checksum_is_refused() {
    let bytes = STORED[0].1;
    let altered = |at: usize| Summary::open(&[&bytes[..at], &[bytes[at] ^ 3], &bytes[at + 1..]].concat()).err();
    assert_eq!(altered(0), Some(Damage::NotASummary));
    assert_eq!(altered(4), Some(Damage::UnknownFormat(2)));
    assert_eq!(altered(bytes.len() / 2), Some(Damage::Checksum));
    assert_eq!(Summary::open(&bytes[..bytes.len() - 1]).err(), Some(Damage::Checksum));
    assert_eq!(Summary::open(&[]).err(), Some(Damage::NotASummary));
}

#[test]
fn a_section_from_a_later_release_is_skipped() {
    let (name, bytes) = STORED[0];
    let extended = envelope::seal(&[envelope::verify(bytes).unwrap(), &[200, 3, 1, 2, 3]].concat()).unwrap();
    assert_eq!(estimates(&[(name, &extended)]), estimates(&[(name, bytes)]));
}

/// `use_edited` makes a list of edits to stored bytes, and returns how many estimates those still gave.
fn try_damage(
    mut random: fastrand::Rng,
    trials: usize,
    edit_bytes: std::ops::Range<usize>,
    use_edited: fn(&[u8]) -> usize,
) {
    let mut estimates = 0;
    for _ in 0..trials {
        let edits: Vec<u8> = (0..random.usize(edit_bytes.clone())).map(|_| random.u8(..)).collect();
        estimates += use_edited(&edits);
    }
    assert!(estimates > trials, "most damage must get past the opening, or this tests little");
}

#[test]
fn damage_under_a_true_checksum_does_no_harm() {
    try_damage(fastrand::Rng::with_seed(5), 1500, 4..60, use_damaged);
}

#[test]
#[ignore = "writes the files; run it only for a format that has not been released"]
fn write_the_stored_summaries() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/format1");
    let rows = phrases(3000, 9);
    let options = [
        AUTO,
        Options { budget: 18 << 10, ..AUTO },
        Options { method: Method::Learnt, ..AUTO },
        Options { method: Method::Sscard, ..AUTO },
        Options { method: Method::Sscard, epsilon: Some(8), ..AUTO },
    ];
    let built = options.map(|options| summarise(&rows, options));
    let named: Vec<_> = STORED.iter().zip(&built).map(|((name, _), bytes)| (*name, &bytes[..])).collect();
    named.iter().for_each(|(name, bytes)| std::fs::write(format!("{folder}/{name}.bin"), bytes).unwrap());
    std::fs::write(format!("{folder}/column.txt"), rows.join("\n") + "\n").unwrap();
    std::fs::write(format!("{folder}/estimates.txt"), estimates(&named)).unwrap();
}

fn profile_estimates(bytes: &[u8]) -> String {
    let profile = profile::Profile::open(bytes).unwrap();
    let found = findings(&profile, Default::default(), 1 << 30).into_iter().map(Option::unwrap);
    let lines = found.map(|found| format!("{:.0} by {}\n", found.rows, found.ground.name()));
    let joins = join_estimates(&profile, 1 << 30).unwrap();
    format!("{}\n{}joins: {joins:.2?}\n", profile.description(), lines.collect::<String>())
}

#[test]
fn a_profile_of_format_1_opens_and_gives_the_same_estimates() {
    assert_eq!([PROFILE, SAMPLED_PROFILE].map(profile_estimates).concat(), include_str!("format1/profile.txt"));
    let table = table::Table::new(vec![column(), column()]);
    let found = findings(&profile::Profile::open(PROFILE).unwrap(), Default::default(), 1 << 30);
    for (asked, found) in selections().iter().zip(found) {
        assert!(q_error(found.as_ref().unwrap().rows, table.count(asked)) < 1.2, "{asked:?}: {found:?}");
    }
}

#[test]
fn a_profiles_field_from_a_later_release_is_skipped() {
    let extended = envelope::seal(&[envelope::verify(PROFILE).unwrap(), &[200, 3, 1, 2, 3]].concat()).unwrap();
    assert_eq!(profile_estimates(&extended), profile_estimates(PROFILE));
}

#[test]
fn damage_to_a_profile_under_a_true_checksum_does_no_harm() {
    try_damage(fastrand::Rng::with_seed(6), 1000, 4..200, use_damaged_profile);
}

#[test]
#[ignore = "writes the files; run it only for a format that has not been released"]
fn write_the_stored_profile() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/format1");
    let (table, summaries) =
        (table::Table::new(vec![column(), column()]), [0, 1].map(|at| Summary::open(STORED[at].1).unwrap()));
    let built = [1 << 20, 82 << 10].map(|budget| table.profile(&summaries, &table, budget));
    std::fs::write(format!("{folder}/profile.txt"), built.each_ref().map(|bytes| profile_estimates(bytes)).concat())
        .unwrap();
    std::fs::write(format!("{folder}/profile.bin"), &built[0]).unwrap();
    std::fs::write(format!("{folder}/profile_sampled.bin"), &built[1]).unwrap();
}
