//! The courses of walks, and the trigrams of patterns, against brute force.

mod common;

use common::asked::{Asked, Asker, Comparison};
use common::table::Table;
use common::*;
use estimators::change::Drift;
use estimators::profile::{Allowance, Direction, Newcomers, Profile};
use estimators::*;
use fastrand::Rng;
use std::collections::HashSet;

const ROWS: usize = 20_000;
const WORDS: usize = 12;
/// The column that grows with the rows.
const TIME: usize = 2;

/// Each word is in some of the rows of one random stretch of the table.
fn table(random: &mut Rng) -> Table {
    let mut texts = phrases(ROWS, 1);
    for word in 0..WORDS {
        let (start, length, rarity) =
            (random.usize(..ROWS / 2) * (word % 4).min(1), random.usize(ROWS / 8..ROWS), random.u8(2..20));
        let holders = texts.iter_mut().skip(start).take(length).filter(|_| random.u8(..rarity) == 0);
        holders.for_each(|text| *text += &format!(" <{word}>"));
    }
    Table::new(vec![texts])
}

/// The q-errors of the lengths of walks in several orders, for a profile with this budget.
fn errors(budget: usize) -> Vec<f64> {
    let table = table(&mut Rng::with_seed(5));
    let summary = summarise(&table.texts[0], AUTO);
    let summaries = [Summary::open(&summary).unwrap()];
    let bytes = table.profile(&summaries, &table, budget);
    let profile = Profile::open(&bytes).unwrap();
    let asker = Asker { profile: &profile, summaries: &summaries, stock_share: &|asked| table.share(asked) };
    let drift = Drift { kept: ROWS as f64, deleted: 0.0, inserted: 0.0 };
    let ample = Allowance { usual: 1 << 30, if_few_pass: 1 << 30, witnesses: f64::INFINITY };
    let ask = |asked: &Asked| asker.ask_within(asked, drift, ample).unwrap();
    let late = Asked::Number(TIME as i16, Comparison::Not(Box::new(Comparison::Below(ROWS as u32 / 10))));

    let mut errors = Vec::new();
    for word in 0..WORDS {
        let like = Asked::Like(0, format!("%<{word}>%"), Fold::None, true);
        for (column, is_descending, bound) in
            [(None, false, None), (Some(TIME), false, None), (Some(TIME), true, None), (Some(TIME), false, Some(&late))]
        {
            let asked = Asked::And(bound.into_iter().chain([&like]).cloned().collect());
            let direction = Direction { column, is_descending, nulls_first: false };
            let course =
                profile.course(direction, &ask(&asked), bound.map(ask).as_ref(), Newcomers::default()).unwrap();
            let mut read: Vec<_> =
                (0..ROWS).filter(|&row| bound.is_none_or(|bound| table.row_passes(bound, row))).collect();
            if is_descending {
                read.reverse();
            }
            let places: Vec<_> = (0..read.len()).filter(|&place| table.row_passes(&asked, read[place])).collect();
            for wanted in [20, places.len() / 2] {
                let share = course.share_read(wanted as f64 / places.len() as f64, false);
                errors.push(q_error(share * read.len() as f64, places[wanted - 1] as u64 + 1));
            }
            assert_eq!(course.share_read(1.0, true), 1.0);
        }
    }
    errors.sort_by(f64::total_cmp);
    errors
}

#[test]
fn a_profile_of_all_rows_knows_how_far_each_walk_goes() {
    let errors = errors(4 << 20);
    assert!(errors[errors.len() / 2] < 1.05 && errors[errors.len() - 1] < 2.0, "{errors:?}");
}

#[test]
fn a_small_sample_knows_it_roughly() {
    let errors = errors(64 << 10);
    assert!(errors[errors.len() / 2] < 1.2 && errors[errors.len() * 9 / 10] < 3.0, "{errors:?}");
}

/// As `pg_trgm` documents them.
fn trigrams_of(value: &str) -> HashSet<Vec<char>> {
    let words = value.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    let padded: Vec<Vec<char>> = words.map(|word| format!("  {} ", word.to_lowercase()).chars().collect()).collect();
    padded.iter().flat_map(|word| word.windows(3).map(<[char]>::to_vec)).collect()
}

fn lookups(pattern: &str) -> Trigrams {
    like(pattern, Fold::None).trigrams(false, &char::is_alphanumeric)
}

#[test]
fn a_value_passes_the_trigrams_of_another_just_if_it_has_them_all() {
    let (values, alphabet) = (every_string("aB ", 5), alphabet(&['a', 'A', 'b', 'B', ' ']));
    for searched in values.iter().filter(|value| !value.trim().is_empty()) {
        let Trigrams::Found(found) = lookups(searched) else { panic!("{searched:?} has trigrams") };
        let wanted = trigrams_of(searched);
        assert_eq!(found[0].trigrams.len(), wanted.len(), "{searched:?}");
        for value in values.iter().step_by(7) {
            let passes = |predicate: &Predicate| predicate.matches(value, &alphabet).unwrap();
            let has_all = trigrams_of(value).is_superset(&wanted);
            assert_eq!(found[0].trigrams.iter().all(passes), has_all, "{searched:?} in {value:?}");
            assert!(has_all || !found[0].implying.iter().any(passes), "{searched:?} in {value:?}");
        }
    }
}

#[test]
fn wildcards_leave_a_word_without_its_blanks() {
    let count = |pattern| match lookups(pattern) {
        Trigrams::Found(found) => Some(found[0].trigrams.len()),
        Trigrams::Missing => Some(0),
        Trigrams::Unknown => None,
    };
    let patterns = ["%ab%", "%a_b_c%", "%--%", "%abcd%", "a%", "%ab", "%a", "%ab c%"];
    assert_eq!(patterns.map(count), [0, 0, 0, 2, 1, 1, 0, 2].map(Some));
}
