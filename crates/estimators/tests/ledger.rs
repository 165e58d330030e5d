//! The shared table of counters, against a map.

mod common;

use common::*;
use estimators::ledger::*;
use proptest::prelude::*;
use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;

const IDLE_TIME: u64 = 1_000_000;

fn memory(records: usize) -> Vec<AtomicU64> {
    (0..words_for(records)).map(|_| AtomicU64::new(0)).collect()
}

fn count(ledger: Ledger, label: &[u8], now: u64) {
    ledger.enter(label, now, || true).inspect(|record| record.add(WEIGHT, 1));
}

fn counts(ledger: Ledger) -> BTreeMap<Vec<u8>, u64> {
    ledger.records().map(|(label, record)| (label, record.get(WEIGHT))).collect()
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn it_counts_exactly_while_there_is_room(
        labels in prop::collection::vec(prop::collection::vec(any::<u8>(), 0..=MAX_LABEL_BYTES), 1..=16),
        picks in prop::collection::vec(any::<prop::sample::Index>(), 0..200),
    ) {
        let (words, mut expected) = (memory(64), BTreeMap::new());
        let ledger = Ledger::new(&words, IDLE_TIME);
        for label in picks.iter().map(|pick| pick.get(&labels)) {
            count(ledger, label, 1);
            *expected.entry(label.clone()).or_default() += 1;
        }
        prop_assert_eq!(counts(ledger), expected);
    }
}

#[test]
fn a_flood_of_labels_leaves_a_frequent_one_until_it_is_idle() {
    let words = memory(64);
    let ledger = Ledger::new(&words, IDLE_TIME);
    let flood = |now| (0..5000u32).for_each(|number| count(ledger, &number.to_le_bytes(), now));
    (0..100).for_each(|_| count(ledger, b"frequent", 1));
    flood(2);
    assert_eq!((counts(ledger).len(), counts(ledger)[&b"frequent"[..]]), (64, 100));
    flood(2 * IDLE_TIME);
    assert!(!counts(ledger).contains_key(&b"frequent"[..]));
}

#[test]
fn a_long_or_unwelcome_label_makes_no_record() {
    let words = memory(16);
    let ledger = Ledger::new(&words, IDLE_TIME);
    assert!(ledger.enter(&[0; MAX_LABEL_BYTES + 1], 1, || true).is_none());
    assert!(ledger.enter(b"fox", 1, || false).is_none());
    assert_eq!(ledger.records().count(), 0);
}

#[test]
fn a_reader_sees_only_whole_labels_while_others_replace_them() {
    let words = memory(16);
    let ledger = Ledger::new(&words, IDLE_TIME);
    (0..100_000).for_each(|_| count(ledger, &[u8::MAX; 200], 1));
    std::thread::scope(|scope| {
        let write = move || {
            for round in 0..20_000 {
                count(ledger, &[(round % 200) as u8; 200], 1);
                count(ledger, &[u8::MAX; 200], 1);
            }
        };
        let writers = [scope.spawn(write), scope.spawn(write)];
        while !writers.iter().all(|writer| writer.is_finished()) {
            assert!(ledger.records().all(|(label, _)| label == [label[0]; 200]));
        }
    });
    assert_eq!(counts(ledger)[&[u8::MAX; 200][..]], 140_000);
}
