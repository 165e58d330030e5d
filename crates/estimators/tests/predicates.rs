//! Wildcards, folds and combinations, against brute force.

mod common;

use common::*;
use estimators::*;
use proptest::prelude::*;

/// Letters whose case is irregular, among regular ones.
const VALUE: &str = "[aaAbsSßiIİıΣσς ]{0,7}";

/// Whether a row passes, given whether it matches each of two patterns.
type Passes = fn(bool, bool) -> bool;

fn condition() -> impl Strategy<Value = (String, Fold)> {
    let patterns = |letters: &str, fold| {
        (prop::string::string_regex(&format!("%?[{letters}]{{1,3}}[_%]?[{letters}]{{0,2}}%?")).unwrap(), Just(fold))
    };
    prop_oneof![
        patterns("aAbsßİΣ ", Fold::None),
        patterns("aabssßiı\u{307}σς ", Fold::Lower),
        patterns("AABSSIİΣ ", Fold::Upper)
    ]
}

fn options() -> impl Strategy<Value = Options> {
    let kinds = vec![
        (Method::Auto, None),
        (Method::Auto, Some(4)),
        (Method::Learnt, None),
        (Method::Sscard, None),
        (Method::Sscard, Some(3)),
    ];
    let budgets = vec![LEAST_BUDGET, 1500, 2500, 4000, 1 << 20];
    (prop::sample::select(kinds), prop::sample::select(budgets), prop::sample::select(vec![2, 32]))
        .prop_map(|((method, epsilon), budget, max_length)| Options { method, epsilon, budget, max_length, ..AUTO })
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn the_interval_holds_the_truth_at_every_budget(
        rows in prop::collection::vec(VALUE, 1..700),
        options in options(),
        conditions in prop::collection::vec((condition(), condition()), 30),
    ) {
        let bytes = summarise(&rows, options);
        let summary = Summary::open(&bytes).unwrap();
        for ((a, a_fold), (b, b_fold)) in conditions {
            let (first, second) = (like(&a, a_fold), like(&b, b_fold));
            let not = |predicate: &Predicate| Predicate::Not(Box::new(predicate.clone()));
            let passing: Vec<_> = rows.iter().map(|row| (holds(row, &a, a_fold), holds(row, &b, b_fold))).collect();
            let cases: [(Predicate, Passes); 5] = [
                (first.clone(), |a, _| a),
                (Predicate::And(vec![first.clone(), second.clone()]), |a, b| a && b),
                (Predicate::Or(vec![first.clone(), second.clone()]), |a, b| a || b),
                (Predicate::And(vec![first.clone(), not(&second)]), |a, b| a && !b),
                (Predicate::And(vec![not(&first), not(&second)]), |a, b| !a && !b),
            ];
            for (number, (predicate, passes)) in cases.into_iter().enumerate() {
                let truth = passing.iter().filter(|&&(a, b)| passes(a, b)).count() as u64;
                let Some(found) = summary.estimate(&predicate, &mut Effort::default()) else {
                    prop_assert!(options.budget < 1 << 20 || options.method != Method::Auto || options.epsilon.is_some());
                    continue;
                };
                prop_assert!((found.low..=found.high).contains(&truth), "{number}: {a:?} {a_fold:?} {b:?} {b_fold:?}: {found:?} for {truth}");
                prop_assert!((found.low as f64..=found.high as f64).contains(&found.rows));
            }
        }
    }

    #[test]
    fn the_matcher_agrees_with_the_definition(values in prop::collection::vec(VALUE, 40), (pattern, fold) in condition()) {
        let alphabet = alphabet(gather(&values, 1 << 20).chars());
        for value in values {
            prop_assert_eq!(like(&pattern, fold).matches(&value, &alphabet), Some(holds(&value, &pattern, fold)), "{}", value);
        }
    }
}

#[test]
fn words_that_go_together_are_estimated_together() {
    let mut rows = phrases(30_000, 4);
    rows.iter_mut().step_by(50).for_each(|row| *row = format!("neural {row} network"));
    for budget in [4 << 20, 200 << 10] {
        let bytes = summarise(&rows, Options { budget, ..AUTO });
        let both = Predicate::And(vec![like("%neural%", Fold::None), like("%network%", Fold::Lower)]);
        assert!(q_error(estimate(&Summary::open(&bytes).unwrap(), &both).rows, 600) <= 1.6, "{budget}");
    }
}

#[test]
fn rows_are_drawn_by_their_weight() {
    let mut rows: Vec<String> = (0..20_000).map(|number| format!("lib{number}")).collect();
    rows.extend(vec!["libc-x".to_owned(); 20_000]);
    let bytes = summarise(&rows, AUTO);
    let predicate = Predicate::And(vec![like("lib%", Fold::None), Predicate::Not(Box::new(like("%b%-%", Fold::None)))]);
    assert!(q_error(estimate(&Summary::open(&bytes).unwrap(), &predicate).rows, 20_000) <= 1.1);
}

#[test]
fn doubtful_or_invalid_patterns_are_refused() {
    let deep = format!("{}a{}", "(".repeat(MAX_NESTING + 1), ")".repeat(MAX_NESTING + 1));
    let refused = [
        "(",
        "a)",
        "*a",
        "a**",
        "a{2,1}",
        "a{256}",
        "[z-a]",
        "[a",
        r"(a)\1",
        "a(?=b)",
        r"\b",
        r"[a\S]",
        "(?x)a b",
        "[[:nope:]]",
        "(a{255}){255}",
        "a\\",
        &deep,
    ];
    for text in refused {
        assert_eq!(Pattern::regex(text, false, &|_| None), None, "{text}");
    }
    assert_eq!(Pattern::like("a\\"), None);
    assert_eq!(Pattern::like(&"a".repeat(MAX_PATTERN_BYTES + 1)), None);
}

/// AND, OR and NOT over a few short patterns, so that many of them repeat, imply or exclude each other.
fn formula() -> impl Strategy<Value = Predicate> {
    let leaf = "%?[ab_]{0,2}%?[ab]?".prop_map(|pattern| like(&pattern, Fold::None));
    leaf.prop_recursive(3, 24, 12, |inner| {
        prop_oneof![
            inner.clone().prop_map(|part| Predicate::Not(Box::new(part))),
            prop::collection::vec(inner.clone(), 1..12).prop_map(Predicate::And),
            prop::collection::vec(inner, 1..12).prop_map(Predicate::Or),
        ]
    })
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn simplifying_changes_no_result_and_finds_a_contradiction(predicate in formula(), pattern in "%?[ab_]{1,3}%?") {
        let (letters, simple) = (alphabet(&['a', 'b', 'c']), predicate.clone().simplified());
        for value in every_string("abc", 3) {
            prop_assert_eq!(simple.matches(&value, &letters), predicate.matches(&value, &letters), "{}", value);
        }
        let both_ways = [like(&pattern, Fold::None), predicate, Predicate::Not(Box::new(like(&pattern, Fold::None)))];
        prop_assert_eq!(Predicate::And(both_ways.to_vec()).simplified().constant(), Some(false));
        prop_assert_eq!(Predicate::Or(both_ways.to_vec()).simplified().constant(), Some(true));
    }

    #[test]
    fn a_long_list_matches_as_its_patterns_do(
        patterns in prop::collection::vec("%?[abß]{2,3}[_%]?[abß]{2,3}%?", 16..90),
        values in prop::collection::vec("[abß]{0,8}", 8),
    ) {
        let letters = alphabet(&['a', 'b', 'ß']);
        let each = || patterns.iter().map(|pattern| like(pattern, Fold::None));
        let any = Predicate::Or(each().collect());
        let none = Predicate::And(each().map(|part| Predicate::Not(Box::new(part))).collect());
        for value in values {
            let expected = patterns.iter().any(|pattern| holds(&value, pattern, Fold::None));
            prop_assert_eq!(any.matches(&value, &letters), Some(expected));
            prop_assert_eq!(none.matches(&value, &letters), Some(!expected));
        }
    }

    #[test]
    fn a_tempered_estimate_is_never_far_behind_stock(
        mut powers in prop::array::uniform4(0.0..6.0f64),
        stock_power in 0.0..6.0f64,
        is_too_low: bool,
    ) {
        powers.sort_by(f64::total_cmp);
        let [least, lesser, greater, most] = powers.map(|power| 10f64.powf(power));
        let (stock, (rows, truth)) = (10f64.powf(stock_power), if is_too_low { (lesser, greater) } else { (greater, lesser) });
        let error = |estimate: f64| (estimate.max(10.0) / truth.max(10.0)).ln().abs().exp();
        let tempered = Span { least, most }.temper(rows, || stock);
        prop_assert!(error(tempered) <= 3.001 * error(stock));
        prop_assert!((least..=most).contains(&tempered));
    }
}
