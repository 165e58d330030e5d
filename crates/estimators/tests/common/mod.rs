//! Building summaries of small columns, and counting by brute force.
#![allow(dead_code, reason = "each test program uses a part")]

pub mod asked;
pub mod stored;
pub mod stored_profile;
pub mod table;

use estimators::*;
use proptest::test_runner::{Config, RngSeed};

pub const AUTO: Options =
    Options { method: Method::Auto, error_bound: 1.5, max_length: 32, epsilon: None, budget: 4 << 20 };

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// Folds as ICU does: by Unicode's full mappings, with the rule for a final sigma.
pub fn alphabet(chars: &[char]) -> Alphabet {
    let letter = |&char: &char| Letter {
        char,
        present: true,
        lower: char.to_lowercase().collect(),
        upper: char.to_uppercase().collect(),
        categories: if char.is_alphabetic() { Category::Alpha.bit() | Category::Alnum.bit() } else { 0 },
    };
    Alphabet::new(&chars.iter().map(letter).collect::<Vec<_>>(), true)
}

pub fn gather(rows: &[String], memory: usize) -> Corpus {
    let mut collector = Collector::new(Workspace::new(memory, 2, tempfile::tempfile, u64::MAX));
    rows.iter().for_each(|row| collector.add(Some(row)).unwrap());
    collector.finish().unwrap()
}

pub fn summarise_in(rows: &[String], options: Options, memory: usize) -> Vec<u8> {
    let corpus = gather(rows, memory);
    let bytes = build(&corpus, &alphabet(corpus.chars()), options).unwrap();
    assert!(bytes.len() <= options.budget, "{} bytes pass the budget of {}", bytes.len(), options.budget);
    bytes
}

pub fn summarise(rows: &[String], options: Options) -> Vec<u8> {
    summarise_in(rows, options, 64 << 20)
}

pub fn like(pattern: &str, fold: Fold) -> Predicate {
    Predicate::Match(Pattern::like(pattern).unwrap(), fold)
}

pub fn estimate(summary: &Summary, predicate: &Predicate) -> Estimate {
    summary.estimate(predicate, &mut Effort::default()).unwrap()
}

/// LIKE with no escape, by its definition.
fn is_like(value: &[char], pattern: &[char]) -> bool {
    match pattern.split_first() {
        None => value.is_empty(),
        Some(('%', rest)) => (0..=value.len()).any(|skipped| is_like(&value[skipped..], rest)),
        Some((&first, rest)) => {
            value.first().is_some_and(|&c| first == '_' || first == c) && is_like(&value[1..], rest)
        }
    }
}

pub fn holds(value: &str, pattern: &str, fold: Fold) -> bool {
    let folded = match fold {
        Fold::None => value.to_owned(),
        Fold::Lower => value.to_lowercase(),
        Fold::Upper => value.to_uppercase(),
    };
    is_like(&folded.chars().collect::<Vec<_>>(), &pattern.chars().collect::<Vec<_>>())
}

pub fn count(rows: &[String], pattern: &str, fold: Fold) -> u64 {
    rows.iter().filter(|row| holds(row, pattern, fold)).count() as u64
}

pub fn q_error(estimate: f64, truth: u64) -> f64 {
    let ratio = estimate.round().max(1.0) / truth.max(1) as f64;
    ratio.max(ratio.recip())
}

/// Every string over `letters` of up to `length`.
pub fn every_string(letters: &str, length: usize) -> Vec<String> {
    let mut all = vec![String::new()];
    let mut start = 0;
    for _ in 0..length {
        let longer: Vec<_> =
            all[start..].iter().flat_map(|head| letters.chars().map(move |c| format!("{head}{c}"))).collect();
        start = all.len();
        all.extend(longer);
    }
    all
}

/// A literal as a substring, a prefix, a suffix and a whole value.
pub fn shapes(literal: &str) -> [String; 4] {
    [format!("%{literal}%"), format!("{literal}%"), format!("%{literal}"), literal.to_owned()]
}

/// Skewed phrases of invented words.
pub fn phrases(rows: usize, seed: u64) -> Vec<String> {
    const SYLLABLES: [&str; 16] =
        ["ka", "lo", "mi", "Ne", "su", "ra", "te", "ß", "é", "Ω", "vin", "dor", "sh", "A", "pu", "ing"];
    let mut random = fastrand::Rng::with_seed(seed);
    let words: Vec<String> =
        (0..3000).map(|_| (0..random.usize(2..5)).map(|_| SYLLABLES[random.usize(..16)]).collect()).collect();
    let mut phrase = || {
        (0..random.usize(1..6))
            .map(|_| words[(random.f64().powi(3) * 3000.0) as usize].as_str())
            .collect::<Vec<_>>()
            .join(" ")
    };
    (0..rows).map(|_| phrase()).collect()
}
