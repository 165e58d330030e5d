//! Profiles against brute force.

mod common;

use common::asked::{Asked, Asker, Comparison};
use common::table::{TENANTS, Table};
use common::*;
use estimators::change::Drift;
use estimators::profile::{Finding, Ground, Profile};
use estimators::*;
use fastrand::Rng;

const AMPLE: u32 = 1 << 30;
/// What the planner allows.
const USUAL: u32 = 130_000;

/// Its second text starts with the last word of its first.
fn table(rows: usize) -> Table {
    let first = phrases(rows, 1);
    let second = first
        .iter()
        .zip(phrases(rows, 2))
        .map(|(first, own)| format!("{} {}", first.rsplit(' ').next().unwrap(), own.split(' ').next().unwrap()));
    Table::new(vec![first.clone(), second.collect()])
}

/// Calls `check` with a way to ask a profile of `table`, whose summaries are of `summarized`.
fn with_profile(table: &Table, summarized: &Table, [budget, summary_budget]: [usize; 2], check: impl FnOnce(&Asker)) {
    let bytes: Vec<_> =
        summarized.texts.iter().map(|texts| summarise(texts, Options { budget: summary_budget, ..AUTO })).collect();
    let summaries: Vec<_> = bytes.iter().map(|bytes| Summary::open(bytes).unwrap()).collect();
    let bytes = table.profile(&summaries, summarized, budget);
    envelope::verify(&bytes).unwrap();
    check(&Asker {
        profile: &Profile::open(&bytes).unwrap(),
        summaries: &summaries,
        stock_share: &|asked| table.share(asked),
    });
}

fn comparison(random: &mut Rng, near: Option<u32>, greatest: u32, depth: usize) -> Comparison {
    let own = near.unwrap_or(0);
    let mut below = || comparison(random, near, greatest, depth + 1);
    let inner = (depth < 2).then(|| [below(), below()]);
    match (random.u8(..8), inner) {
        (0, Some(parts)) => Comparison::And(Box::new(parts)),
        (1, Some(parts)) => Comparison::Or(Box::new(parts)),
        (2, Some([inner, _])) => Comparison::Not(Box::new(inner)),
        (3, _) => Comparison::IsNull,
        (4, _) => Comparison::Below(random.u32(..=greatest + 1)),
        _ => Comparison::Among(vec![own, random.u32(..=greatest + 1)]),
    }
}

fn pattern(random: &mut Rng, table: &Table, row: usize) -> Asked {
    let text = random.usize(..table.texts.len());
    let chars: Vec<_> = table.texts[text][row].chars().collect();
    let start = random.usize(..chars.len());
    let piece: String = chars[start..].iter().take(random.usize(2..7)).collect();
    let (head, tail): (String, String) = (chars.iter().take(3).collect(), chars[start..].iter().collect());
    let (pattern, fold) = match random.u8(..8) {
        0 => (format!("{head}%"), Fold::None),
        1 => (format!("%{tail}"), Fold::None),
        2 => (format!("{head}%{piece}%"), Fold::None),
        3 => (format!("%{piece}_a%"), Fold::None),
        4 => (format!("%{}%", piece.to_uppercase()), Fold::Upper),
        _ => (format!("%{piece}%"), Fold::None),
    };
    Asked::Like(text, pattern, fold, random.u8(..8) > 0)
}

/// Any AND and OR, whose tests are drawn near one row.
fn any_selection(random: &mut Rng, table: &Table, row: usize, depth: usize) -> Asked {
    let part = |place: usize| match random.u8(..4) {
        _ if place == 0 => pattern(random, table, row),
        0 if depth < 2 => any_selection(random, table, row, depth + 1),
        1 => pattern(random, table, row),
        _ => {
            let number = random.usize(..3);
            let greatest = [TENANTS, 8, table.numbers.len() as u32][number];
            Asked::Number(number as i16, comparison(random, table.numbers[row][number], greatest, 0))
        }
    };
    let parts = (0..2 + depth % 2).map(part).collect();
    if random.u8(..3) > 0 { Asked::And(parts) } else { Asked::Or(parts) }
}

/// A row's first word, with its kind or its tenant.
fn correlated(table: &Table, row: usize, number: usize) -> [Asked; 2] {
    let word = table.texts[0][row].split(' ').next().unwrap();
    let own = table.numbers[row][number].map_or(Comparison::IsNull, |own| Comparison::Among(vec![own]));
    [Asked::Like(0, format!("%{word}%"), Fold::None, true), Asked::Number(number as i16, own)]
}

fn holds_truth(finding: &Finding, truth: u64) -> bool {
    (finding.likely.least - 1e-6..=finding.likely.most + 1e-6).contains(&(truth as f64))
}

fn check_exactly(table: &Table, asker: &Asker) {
    let (mut random, mut exact) = (Rng::with_seed(7), 0);
    for _ in 0..300 {
        let row = random.usize(..table.numbers.len());
        let asked = any_selection(&mut random, table, row, 0);
        let (finding, truth) = (asker.ask(&asked, Drift::default(), AMPLE).unwrap(), table.count(&asked));
        if finding.ground == Ground::Exact {
            assert_eq!(finding.rows.round() as u64, truth, "{asked:?}");
            exact += 1;
        } else {
            assert!(
                holds_truth(&finding, truth) || q_error(finding.rows, truth) < 1.2,
                "{asked:?}: {finding:?}, not {truth}"
            );
        }
    }
    assert!(exact > 120, "only {exact} were exact");
}

#[test]
fn with_all_rows_and_borrowed_indexes_it_counts_exactly() {
    let table = table(1500);
    with_profile(&table, &table, [1 << 20; 2], |asker| check_exactly(&table, asker));
}

#[test]
fn with_indexes_of_its_own_it_counts_exactly() {
    let table = table(1500);
    with_profile(&table, &table, [1 << 20, 12 << 10], |asker| check_exactly(&table, asker));
}

#[test]
fn values_that_a_summary_lacks_are_counted_too() {
    let (table, earlier) = (table(1500), table(1200));
    with_profile(&table, &earlier, [1 << 20; 2], |asker| {
        let mut compared = 0;
        for asked in (1200..1500).map(|row| Asked::And(correlated(&table, row, 0).into())) {
            let finding = asker.ask(&asked, Drift::default(), AMPLE).unwrap();
            if finding.ground == Ground::Exact {
                assert_eq!(finding.rows.round() as u64, table.count(&asked), "{asked:?}");
                compared += 1;
            }
        }
        assert!(compared > 200, "only {compared} were exact");
    });
}

#[test]
fn a_sample_beats_independence_and_its_span_holds_the_truth() {
    let table = table(20_000);
    with_profile(&table, &table, [80 << 10, 1 << 20], |asker| {
        assert!((2000..10_000).contains(&asker.profile.sampled_rows), "{}", asker.profile.description());
        let (mut errors, mut independent, mut missed) = (Vec::new(), Vec::new(), 0);
        for row in 0..120 {
            let parts = correlated(&table, 97 * row, row % 2);
            let by_product = table.share(&parts[0]) * table.count(&parts[1]) as f64;
            let asked = Asked::And(parts.into());
            let (finding, truth) = (asker.ask(&asked, Drift::default(), USUAL).unwrap(), table.count(&asked));
            errors.push(q_error(finding.rows, truth));
            independent.push(q_error(by_product, truth));
            missed += usize::from(!holds_truth(&finding, truth));
        }
        let mean = |errors: &[f64]| (errors.iter().map(|error| error.ln()).sum::<f64>() / errors.len() as f64).exp();
        assert!(2.0 * mean(&errors) < mean(&independent), "{} {}", mean(&errors), mean(&independent));
        assert!(missed <= 12, "{missed} spans miss the truth");
    });
}

#[test]
fn common_patterns_are_counted_fairly_with_little_effort() {
    let table = table(20_000);
    with_profile(&table, &table, [1 << 20; 2], |asker| {
        for (first, second) in [("%a%", "%ra%"), ("%ka%", "%e%"), ("%s%u%", "%i%")] {
            let like = |text, pattern: &str| Asked::Like(text, pattern.to_owned(), Fold::None, true);
            let parts = vec![like(0, first), like(1, second)];
            for asked in [Asked::And(parts.clone()), Asked::Or(parts)] {
                let finding = asker.ask(&asked, Drift::default(), USUAL).unwrap();
                assert!(
                    finding.ground != Ground::Exact && q_error(finding.rows, table.count(&asked)) < 1.25,
                    "{asked:?} {finding:?}"
                );
            }
        }
    });
}

#[test]
fn trees_are_kept_where_they_beat_the_sample() {
    // With one word in a row, every word tells its kind.
    let table =
        Table::new(vec![phrases(20_000, 1).iter().map(|text| text.split(' ').next().unwrap().to_owned()).collect()]);
    with_profile(&table, &table, [100 << 10, 1 << 20], |asker| {
        let description = asker.profile.description();
        let found = |row| asker.ask(&Asked::And(correlated(&table, row, 1).into()), Drift::default(), USUAL).unwrap();
        assert!((0..200).map(found).any(|finding| finding.ground == Ground::Trees), "{description}");
    });
}

#[test]
fn any_budget_is_kept() {
    let table = table(3000);
    for summary_budget in [4 << 10, 1 << 20] {
        for budget in [LEAST_BUDGET, 1500, 4 << 10, 20 << 10, 60 << 10] {
            // Building checks the size.
            with_profile(&table, &table, [budget, summary_budget], |asker| {
                assert!(asker.profile.sampled_rows > 0 && asker.profile.table_rows == 3000, "{budget}");
            });
        }
    }
}

#[test]
fn rows_later_than_all_old_ones_are_not_judged_by_those() {
    // The last of the old rows all match.
    let mut table = table(4000);
    table.texts[0][3900..].fill("zebra".to_owned());
    with_profile(&table, &table, [1 << 20; 2], |asker| {
        let since = |time| {
            let late = Asked::Number(2, Comparison::Not(Box::new(Comparison::Below(time))));
            Asked::And(vec![Asked::Like(0, "%zebra%".to_owned(), Fold::None, true), late])
        };
        let drift = Drift { kept: 4000.0, deleted: 0.0, inserted: 1000.0 };
        // ANALYZE has seen that half of the new rows are that late, and one row in forty matches.
        let analyzed = Asker { stock_share: &|_| 0.1, ..*asker };
        let finding = analyzed.ask(&since(4500), drift, USUAL).unwrap();
        assert!(q_error(finding.rows, 12) < 1.3, "{finding:?}");
    });
}
