//! Draws patterns from the column and counts their rows, to train the regression tree on.

use super::workspace::Control;
use crate::crt::{Crt, Example};
use crate::error::Built;
use crate::learnt::Learnt;
use crate::learnt::walk::Lookup;
use crate::{BOUNDARY, Corpus, Effort};
use aho_corasick::{AhoCorasick, AhoCorasickKind};
use rayon::prelude::*;
use std::collections::BTreeMap;

/// Enough to fill the tree; more would slow the counting pass.
const EXAMPLES: usize = 2000;
/// Most short pieces are heavy, and teach nothing.
const DRAWS_PER_EXAMPLE: usize = 4;
/// Chunks to draw from.
const SOURCES: usize = 8;
/// Lengths in characters are spread evenly on a log scale up to this.
const LONGEST: f64 = 64.0;
/// The share of patterns with one wrong character, which mostly match nothing.
const MISSPELT: f64 = 0.25;

fn piece(value: &[u8], corpus: &Corpus, random: &mut fastrand::Rng) -> Vec<u8> {
    let text = String::from_utf8_lossy(&value[..value.len().min(4096)]);
    let edge = char::from(BOUNDARY);
    let chars: Vec<char> = std::iter::once(edge).chain(text.chars()).chain([edge]).collect();
    let len = ((2.0 * (LONGEST / 2.0).powf(random.f64())) as usize).min(chars.len());
    let mut piece = chars[random.usize(..=chars.len() - len)..][..len].to_vec();
    if let Some(&wrong) = random.choice(corpus.chars()).filter(|_| random.f64() < MISSPELT) {
        piece[random.usize(..len)] = wrong;
    }
    piece.into_iter().collect::<String>().into_bytes()
}

fn draw(corpus: &Corpus, learnt: &Learnt) -> Built<BTreeMap<Vec<u8>, Example>> {
    let mut random = fastrand::Rng::with_seed(corpus.rows);
    let sources = corpus.chunk_count().min(SOURCES);
    let mut examples = BTreeMap::new();
    for source in 0..sources {
        let chunk = corpus.chunk(source * corpus.chunk_count() / sources)?;
        let mut totals = super::workspace::with_capacity(chunk.weights.len())?;
        let mut total = 0;
        totals.extend(chunk.values().map(|(value, weight)| {
            total += u64::from(weight);
            (total, value)
        }));
        for _ in 0..EXAMPLES * DRAWS_PER_EXAMPLE / sources {
            if examples.len() * sources >= EXAMPLES * (source + 1) {
                break;
            }
            let row = random.u64(..total);
            let literal = piece(totals[totals.partition_point(|entry| entry.0 <= row)].1, corpus, &mut random);
            if let Lookup::Chained(markov, features) = learnt.lookup(&literal, &mut Effort::default()) {
                examples
                    .insert(literal, Example { features, markov: markov.rows, high: markov.high as f64, truth: 0.0 });
            }
        }
    }
    Ok(examples)
}

/// The rows of `chunk` that hold each pattern.
fn count(chunk: &super::chunk::Chunk, patterns: &AhoCorasick, control: &Control) -> Built<Vec<u64>> {
    let mut rows = vec![0; patterns.patterns_len()];
    let mut latest = vec![usize::MAX; rows.len()];
    let mut start = 0;
    for (number, (value, weight)) in chunk.values().enumerate() {
        control.check()?;
        for found in patterns.find_overlapping_iter(&chunk.text[start..start + value.len() + 2]) {
            if std::mem::replace(&mut latest[found.pattern().as_usize()], number) != number {
                rows[found.pattern().as_usize()] += u64::from(weight);
            }
        }
        start += value.len() + 1;
    }
    Ok(rows)
}

/// See [`Crt::train`].
pub fn train(corpus: &Corpus, learnt: &Learnt) -> Built<Option<(Crt, [f32; 2])>> {
    let mut examples = draw(corpus, learnt)?;
    let patterns =
        AhoCorasick::builder().kind(Some(AhoCorasickKind::ContiguousNFA)).dense_depth(3).build(examples.keys());
    let Some(patterns) = patterns.ok().filter(|_| !examples.is_empty()) else { return Ok(None) };
    let counts = (0..corpus.chunk_count())
        .into_par_iter()
        .map(|number| count(&corpus.chunk(number)?, &patterns, &corpus.workspace.control));
    let sum = |all: Vec<u64>, more: Vec<u64>| Ok(all.iter().zip(more).map(|(all, more)| all + more).collect());
    let truths = counts.try_reduce(|| vec![0; examples.len()], sum)?;
    examples.values_mut().zip(truths).for_each(|(example, truth)| example.truth = truth as f64);
    let mut examples: Vec<_> = examples.into_values().collect();
    fastrand::Rng::with_seed(corpus.rows).shuffle(&mut examples);
    Ok(Crt::train(examples))
}
