//! The guarantees on literals, against brute force.

mod common;

use common::*;
use estimators::*;
use proptest::prelude::*;

fn column() -> impl Strategy<Value = Vec<String>> {
    let value = (r"[aab]{0,4}[abé]{0,5}", prop_oneof![4 => Just(1usize), 1 => 2..12usize]);
    prop::collection::vec(value, 4..120)
        .prop_map(|values| values.into_iter().flat_map(|(value, copies)| vec![value; copies]).collect())
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn learnt_bounds_every_string_present_or_absent(rows in column(), error_bound in prop::sample::select(vec![1.05, 1.5, 2.0, 5.0])) {
        let bytes = summarise(&rows, Options { method: Method::Learnt, error_bound, max_length: 5, ..AUTO });
        let summary = Summary::open(&bytes).unwrap();
        for pattern in every_string("abéz", 5).iter().filter(|literal| literal.len() <= 5).flat_map(|literal| shapes(literal)) {
            let truth = count(&rows, &pattern, Fold::None);
            let found = estimate(&summary, &like(&pattern, Fold::None));
            prop_assert!(q_error(found.rows, truth) <= error_bound, "{pattern}: {found:?} for {truth}");
            prop_assert!((found.low..=found.high).contains(&truth), "{pattern}: {found:?} for {truth}");
            if rows.len() > 24 {
                let negated = estimate(&summary, &Predicate::Not(Box::new(like(&pattern, Fold::None))));
                prop_assert!(q_error(negated.rows, rows.len() as u64 - truth) <= error_bound, "NOT {pattern}: {negated:?}");
            }
        }
    }

    #[test]
    fn exact_mode_is_exact(rows in column(), method in prop::sample::select(vec![Method::Auto, Method::Sscard])) {
        let bytes = summarise(&rows, Options { method, epsilon: Some(0), ..AUTO });
        let summary = Summary::open(&bytes).unwrap();
        for pattern in every_string("abé", 4).iter().chain(&rows).flat_map(|literal| shapes(literal)) {
            let truth = count(&rows, &pattern, Fold::None);
            let found = estimate(&summary, &like(&pattern, Fold::None));
            prop_assert_eq!((found.rows, found.low, found.high), (truth as f64, truth, truth), "{}", pattern);
        }
    }
}

fn pieces(rows: &[String], wanted: usize) -> Vec<String> {
    let mut random = fastrand::Rng::with_seed(3);
    let mut piece = || {
        let row = &rows[random.usize(..rows.len())];
        row.chars().skip(random.usize(..row.chars().count())).take(random.usize(1..14)).collect()
    };
    (0..wanted).map(|_| piece()).collect()
}

#[test]
fn a_build_that_spills_and_merges_gives_the_same_counts() {
    let rows = phrases(60_000, 1);
    let options = Options { method: Method::Learnt, ..AUTO };
    let (spilled, whole) = (summarise_in(&rows, options, 64 << 10), summarise(&rows, options));
    let (spilled, whole) = (Summary::open(&spilled).unwrap(), Summary::open(&whole).unwrap());
    for piece in pieces(&rows, 300) {
        let predicate = like(&format!("%{piece}%"), Fold::None);
        let truth = rows.iter().filter(|row| row.contains(&piece)).count() as u64;
        assert_eq!(estimate(&spilled, &predicate), estimate(&whole, &predicate));
        assert!(q_error(estimate(&spilled, &predicate).rows, truth) <= 1.5, "{piece}");
    }
}

#[test]
fn long_strings_in_any_case_are_counted_in_memory_and_in_few_temporary_bytes() {
    let (words, mut random) = (phrases(40, 4), fastrand::Rng::with_seed(5));
    let mut row = |capital: &str| (0..6).map(|_| format!("{}{capital} ", words[random.usize(..words.len())])).collect();
    for capital in ["Q", "Ж"] {
        let rows: Vec<String> = (0..6000).map(|_| row(capital)).collect();
        let text = rows.iter().map(String::len).sum::<usize>();
        for (memory, file_limit) in [(64 << 20, 0), (256 << 10, 4 * text as u64)] {
            let mut collector = Collector::new(Workspace::new(memory, 2, tempfile::tempfile, file_limit));
            rows.iter().for_each(|row| collector.add(Some(row)).unwrap());
            let corpus = collector.finish().unwrap();
            let options = Options { max_length: 100, budget: 16 << 10, ..AUTO };
            let bytes = build(&corpus, &alphabet(corpus.chars()), options).unwrap();
            let summary = Summary::open(&bytes).unwrap();
            assert!(summary.guarantee().contains("100 bytes, or 50 ignoring case"), "{}", summary.guarantee());
            for (length, row) in (1..40).zip(&rows) {
                let piece: String = row.chars().skip(length % 7).take(length).collect();
                for (piece, fold) in [(piece.to_lowercase(), Fold::Lower), (piece, Fold::None)] {
                    let pattern = format!("%{piece}%");
                    let (found, truth) = (estimate(&summary, &like(&pattern, fold)), count(&rows, &pattern, fold));
                    assert!((found.low..=found.high).contains(&truth), "{pattern}: {found:?} for {truth}");
                    assert!(truth < 100 || q_error(found.rows, truth) <= 1.5, "{pattern}: {found:?} for {truth}");
                }
            }
        }
    }
}

#[test]
fn both_layouts_are_exact_across_many_blocks() {
    let rows = phrases(20_000, 2);
    for method in [Method::Auto, Method::Sscard] {
        let bytes = summarise(&rows, Options { method, ..AUTO });
        let summary = Summary::open(&bytes).unwrap();
        for piece in pieces(&rows, 200) {
            let truth = rows.iter().filter(|row| row.contains(&piece)).count();
            assert_eq!(estimate(&summary, &like(&format!("%{piece}%"), Fold::None)).rows, truth as f64, "{piece}");
        }
    }
}

#[test]
fn odd_columns_build_by_every_method() {
    let long = "ab".repeat(40_000);
    for rows in [vec![], vec![String::new()], vec![String::new(); 9], vec![long.clone(), long, "x".into()]] {
        for (method, epsilon) in
            [(Method::Auto, None), (Method::Learnt, None), (Method::Sscard, None), (Method::Sscard, Some(32))]
        {
            let bytes = summarise(&rows, Options { method, epsilon, ..AUTO });
            for pattern in ["", "%", "%ba%", "x"] {
                let found = estimate(&Summary::open(&bytes).unwrap(), &like(pattern, Fold::None));
                assert!(
                    (found.low..=found.high).contains(&count(&rows, pattern, Fold::None)),
                    "{method:?} {pattern:?} {found:?}"
                );
            }
        }
    }
}

#[test]
fn a_cancelled_build_stops() {
    let corpus = gather(&phrases(100, 1), 1 << 20);
    corpus.control().cancel();
    assert!(matches!(build(&corpus, &alphabet(corpus.chars()), AUTO), Err(BuildError::Cancelled)));
}
