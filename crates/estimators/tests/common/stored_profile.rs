//! The stored profiles of format 1, and what the fuzz target does with them.
//!
//! Their table has the summaries' column as two texts, one with a borrowed index and one with its own, and the
//! numbers of `table::Table::new`.
#![allow(dead_code, reason = "each program uses a part")]

use super::asked::{Asked, Asker, Comparison};
use super::stored::STORED;
use estimators::change::{Drift, RowSample};
use estimators::join::{EquivalenceClass, Graph, Joins};
use estimators::profile::{Finding, Profile};
use estimators::{Fold, Summary, envelope};
use std::sync::LazyLock;

pub const PROFILE: &[u8] = include_bytes!("../format1/profile.bin");
/// That of a sample of the rows, which has trees.
pub const SAMPLED_PROFILE: &[u8] = include_bytes!("../format1/profile_sampled.bin");

/// A selection of each kind that takes its own path through a profile.
pub fn selections() -> Vec<Asked> {
    let like = |link, pattern: &str| Asked::Like(link, pattern.to_owned(), Fold::None, true);
    let among = |number, values: &[u32]| Asked::Number(number, Comparison::Among(values.to_vec()));
    let late = Asked::Number(2, Comparison::Not(Box::new(Comparison::Below(2500))));
    vec![
        Asked::And(vec![like(0, "%kalo%"), among(1, &[0, 1])]),
        Asked::And(vec![like(1, "lo%"), late.clone()]),
        Asked::And(vec![like(0, "%a%"), among(0, &[7, 900])]),
        Asked::And(vec![like(0, "%mi%"), like(1, "%s_%ra%"), among(1, &[3]), late]),
        Asked::Or(vec![like(0, "%Ωvin%"), like(1, "%ing"), Asked::Number(1, Comparison::IsNull)]),
        Asked::And(vec![Asked::Like(1, "%ne%".to_owned(), Fold::Lower, false), among(1, &[2])]),
    ]
}

fn asker<'a>(profile: &'a Profile<'a>) -> Asker<'a> {
    static SUMMARIES: LazyLock<[Summary; 2]> = LazyLock::new(|| [0, 1].map(|at| Summary::open(STORED[at].1).unwrap()));
    Asker { profile, summaries: &*SUMMARIES, stock_share: &|_| 0.05 }
}

pub fn findings(profile: &Profile, drift: Drift, allowance: u32) -> Vec<Option<Finding>> {
    selections().iter().map(|asked| asker(profile).ask(asked, drift, allowance)).collect()
}

/// What is estimated of two selections' rows with the whole table between them, all joined by their tenants.
pub fn join_estimates(profile: &Profile, effort: u32) -> Option<Vec<f64>> {
    let (selections, no_new_rows) = (selections(), RowSample::default());
    let tables = [(Some(&selections[0]), 30.0), (None, profile.table_rows as f64), (Some(&selections[1]), 40.0)];
    let side = |&(asked, rows): &(Option<&Asked>, f64)| asker(profile).side(asked, rows, &[(0, 0)], &no_new_rows);
    let sides = tables.iter().map(side).collect::<Option<Vec<_>>>()?;
    let classes = vec![EquivalenceClass { tables: 0b111, stock_shares: vec![0.001; 3] }];
    let mut joins = Joins::new(Graph { rows: tables.map(|table| table.1).into(), classes }, &sides, effort);
    let rows = [0b011, 0b101, 0b111].map(|set| joins.rows(set).map(|found| found.rows));
    let matched = [(0, 2), (1, 0)].into_iter().filter_map(|(table, other)| joins.matched(table, other, 0.5)).flatten();
    Some(rows.into_iter().flatten().chain(matched).collect())
}

/// Overwrites bytes of a stored profile, gives it a true checksum, and uses it. Each four bytes of `edits` are a
/// position and a byte. Returns how many estimates it gave.
pub fn use_damaged_profile(edits: &[u8]) -> usize {
    let mut contents = envelope::verify([PROFILE, SAMPLED_PROFILE][edits.len() / 4 % 2]).unwrap().to_vec();
    let len = contents.len();
    for &[high, middle, low, byte] in edits.as_chunks().0 {
        contents[u32::from_be_bytes([0, high, middle, low]) as usize % len] = byte;
    }
    let bytes = envelope::seal(&contents).unwrap();
    let Ok(profile) = Profile::open(&bytes) else { return 0 };
    assert!(!profile.description().is_empty());
    let changed = f64::from(edits.len() as u8 % 2) * 100.0;
    let drift = Drift { kept: 2900.0, deleted: changed, inserted: 3.0 * changed };
    let allowance = [20_000, 400_000][edits.len() / 2 % 2];
    let found: Vec<_> = findings(&profile, drift, allowance).into_iter().flatten().collect();
    assert!(found.iter().all(|finding| finding.rows >= 0.0 && finding.rows.is_finite()), "{found:?}");
    let of_joins = join_estimates(&profile, allowance).unwrap_or_default();
    assert!(of_joins.iter().all(|number| *number >= 0.0 && number.is_finite()), "{of_joins:?}");
    found.len()
}
