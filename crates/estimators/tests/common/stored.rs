//! The stored summaries of format 1, and what the fuzz targets do with them.
#![allow(dead_code, reason = "each program uses a part")]

use estimators::*;
use std::sync::LazyLock;

pub const STORED: [(&str, &[u8]); 5] = [
    ("auto_exact", include_bytes!("../format1/auto_exact.bin")),
    ("auto_sampled", include_bytes!("../format1/auto_sampled.bin")),
    ("learnt", include_bytes!("../format1/learnt.bin")),
    ("sscard_exact", include_bytes!("../format1/sscard_exact.bin")),
    ("sscard_spline", include_bytes!("../format1/sscard_spline.bin")),
];

/// A pattern of each kind that takes its own path through the estimators.
pub const PATTERNS: [(&str, Fold); 12] = [
    ("%ka%", Fold::None),
    ("%a%", Fold::None),
    ("lo%", Fold::None),
    ("%ing", Fold::None),
    ("%Ωvin%", Fold::None),
    ("%absent%", Fold::None),
    ("%suNeAdor kalomiteravin%", Fold::None),
    ("%ne%", Fold::Lower),
    ("%SS%", Fold::Upper),
    ("%d_r_a%", Fold::None),
    ("%mi%su%", Fold::None),
    ("%ω%é", Fold::Lower),
];

/// Returns whether there was an estimate to check.
fn check(summary: &Summary, predicate: &Predicate) -> bool {
    let Some(found) = summary.estimate(predicate, &mut Effort::default()) else { return false };
    assert!(found.low <= found.high && found.high <= summary.rows(), "{found:?}");
    assert!((found.low as f64..=found.high as f64).contains(&found.rows), "{found:?}");
    true
}

/// Overwrites bytes of a stored summary, gives it a true checksum, and uses it. The first byte of
/// `edits` chooses the summary, and each three after it are a position and a byte. Returns how many
/// estimates it gave.
pub fn use_damaged(edits: &[u8]) -> usize {
    let Some((&choice, edits)) = edits.split_first() else { return 0 };
    let mut contents = envelope::verify(STORED[usize::from(choice) % STORED.len()].1).unwrap().to_vec();
    let len = contents.len();
    for &[high, low, byte] in edits.as_chunks().0 {
        contents[usize::from(u16::from_be_bytes([high, low])) % len] = byte;
    }
    let bytes = envelope::seal(&contents).unwrap();
    let Ok(summary) = Summary::open(&bytes) else { return 0 };
    assert!(!summary.guarantee().is_empty());
    let predicates = PATTERNS.map(|(pattern, fold)| Predicate::Match(Pattern::like(pattern).unwrap(), fold));
    predicates.iter().filter(|predicate| check(&summary, predicate)).count()
}

/// Parses `text` in every syntax, and asks one of the stored summaries about it.
pub fn use_pattern(text: &str) {
    static OPENED: LazyLock<[Summary; 5]> = LazyLock::new(|| STORED.map(|(_, bytes)| Summary::open(bytes).unwrap()));
    let variants = |c: char| Some([c.to_lowercase().next()?, c.to_uppercase().next()?]);
    let like = Pattern::like(text);
    let regexes = [false, true].map(|ignore_case| Pattern::regex(text, ignore_case, &variants));
    let patterns = [like.clone().and_then(Pattern::for_padded), like, Pattern::prefix(text)].into_iter().chain(regexes);
    let fold = [Fold::None, Fold::Lower, Fold::Upper][text.len() % 3];
    for pattern in patterns.flatten() {
        check(&OPENED[text.len() % OPENED.len()], &Predicate::Match(pattern, fold));
    }
}
