//! Draws patterns from the column and counts their rows, to learn what LEARNT cannot tell: the
//! regression tree for light and long literals, and how far two pieces of a row go together.

use crate::correlation::{Correlation, rare_rows};
use crate::crt::{Crt, CrtExample, loss};
use crate::error::Built;
use crate::input::chunk::Chunk;
use crate::input::workspace::{Control, with_capacity};
use crate::learnt::Learnt;
use crate::learnt::walk::ChainLookup;
use crate::{Alphabet, BOUNDARY, Corpus, Effort};
use aho_corasick::{AhoCorasick, AhoCorasickKind};
use rayon::prelude::*;
use std::collections::BTreeMap;

/// Enough to fill the tree; more would slow the counting pass.
const EXAMPLES: usize = 2000;
const PAIRS: usize = 400;
/// With fewer, the correlation is left unmeasured.
const LEAST_PAIRS: usize = 30;
/// Most short pieces are heavy, and teach nothing.
const DRAWS: usize = 4 * EXAMPLES;
/// A small text gets one draw for so many of its bytes, so that training takes no longer than the rest of its build.
const BYTES_FOR_A_DRAW: usize = 64;
/// Chunks to draw from.
const SOURCES: usize = 8;
/// Lengths in characters are spread evenly on a log scale from 2 up to these.
const LONGEST: f64 = 64.0;
const LONGEST_OF_PAIR: f64 = 10.0;
/// Pieces come from this many bytes at the start of a value.
const HEAD_BYTES: usize = 4096;
/// The share of literals with one wrong character, which mostly match nothing.
const MISSPELT: f64 = 0.5;

#[derive(Default)]
pub struct Trained {
    /// See [`Crt::train`].
    pub crt: Option<(Crt, [f32; 2])>,
    pub correlation: Option<Correlation>,
}

/// A piece that goes with a rare one.
struct Partner {
    literal: Vec<u8>,
    /// The estimated rows of the rare piece, and the estimated share of this one.
    rare_rows: f64,
    share: f64,
}

#[derive(Default)]
struct DrawnLiterals {
    examples: BTreeMap<Vec<u8>, CrtExample>,
    pairs: BTreeMap<Vec<u8>, Partner>,
}

/// A column, and one of its LEARNTs.
#[derive(Clone, Copy)]
pub struct Trainee<'a> {
    pub corpus: &'a Corpus,
    pub learnt: &'a Learnt<'a>,
    /// The column's, if that LEARNT is on lower case.
    pub lower: Option<&'a Alphabet>,
}

impl Trainee<'_> {
    fn chunk(&self, number: usize) -> Built<Chunk> {
        let mut chunk = self.corpus.chunk(number)?;
        self.lower.map_or(Ok(()), |alphabet| chunk.lower(alphabet))?;
        Ok(chunk)
    }
}

fn piece(chars: &[char], longest: f64, random: &mut fastrand::Rng) -> Vec<char> {
    let len = ((2.0 * (longest / 2.0).powf(random.f64())) as usize).min(chars.len());
    chars[random.usize(..=chars.len() - len)..][..len].to_vec()
}

fn bytes(chars: Vec<char>) -> Vec<u8> {
    chars.into_iter().collect::<String>().into_bytes()
}

impl DrawnLiterals {
    fn add_example(&mut self, chars: &[char], learnt: &Learnt, random: &mut fastrand::Rng) {
        let mut piece = piece(chars, LONGEST, random);
        if let Some(&wrong) = random.choice(&chars[1..chars.len() - 1])
            && random.f64() < MISSPELT
        {
            let at = random.usize(..piece.len());
            piece[at] = wrong;
        }
        let literal = bytes(piece);
        if let ChainLookup::Chained(markov, features) = learnt.lookup(&literal, &mut Effort::default()) {
            let example = CrtExample { features, markov: markov.rows, high: markov.high as f64, truth: 0.0 };
            self.examples.insert(literal, example);
        }
    }

    fn add_pair(&mut self, chars: &[char], corpus: &Corpus, learnt: &Learnt, random: &mut fastrand::Rng) {
        let (head, tail) = chars.split_at(chars.len() / 2);
        let mut pieces = [head, tail].map(|half| {
            let literal = bytes(piece(half, LONGEST_OF_PAIR, random));
            let (ChainLookup::Known(estimate) | ChainLookup::Chained(estimate, _)) =
                learnt.lookup(&literal, &mut Effort::default());
            (estimate.rows, literal)
        });
        pieces.sort_by(|a, b| a.0.total_cmp(&b.0));
        let [(rare, first), (rows, literal)] = pieces;
        if rare > learnt.floor().into() && rare <= rare_rows(corpus.rows) {
            self.pairs.insert(first, Partner { literal, rare_rows: rare, share: rows / corpus.rows as f64 });
        }
    }

    fn from(trainee: Trainee, wants_tree: bool) -> Built<Self> {
        let Trainee { corpus, learnt, lower } = trainee;
        let mut random = fastrand::Rng::with_seed(corpus.rows);
        let sources = corpus.chunk_count().min(SOURCES);
        let (mut drawn, draws) = (Self::default(), DRAWS.min(corpus.text_bytes() / BYTES_FOR_A_DRAW));
        let examples = if wants_tree { draws * EXAMPLES / DRAWS } else { 0 };
        for source in 0..sources {
            let chunk = trainee.chunk(source * corpus.chunk_count() / sources)?;
            let (mut totals, mut total) = (with_capacity(chunk.weights.len())?, 0);
            totals.extend(chunk.values().map(|(value, weight)| {
                total += u64::from(weight);
                (total, value)
            }));
            for _ in 0..(draws / sources).min(8 * totals.len()) {
                corpus.workspace.control.check()?;
                let row = random.u64(..total);
                let value = totals[totals.partition_point(|entry| entry.0 <= row)].1;
                let (text, edge) =
                    (String::from_utf8_lossy(&value[..value.len().min(HEAD_BYTES)]), char::from(BOUNDARY));
                let chars: Vec<char> = std::iter::once(edge).chain(text.chars()).chain([edge]).collect();
                if drawn.examples.len() * sources < examples * (source + 1) {
                    drawn.add_example(&chars, learnt, &mut random);
                }
                if lower.is_none() && drawn.pairs.len() * sources < PAIRS * (source + 1) {
                    drawn.add_pair(&chars, corpus, learnt, &mut random);
                }
            }
        }
        Ok(drawn)
    }
}

/// The rows of `chunk` that hold each pattern, and its partner if it has one.
fn count(chunk: &Chunk, patterns: &AhoCorasick, partners: &[&[u8]], control: &Control) -> Built<Vec<u64>> {
    let mut rows = vec![0; partners.len()];
    let mut latest = vec![usize::MAX; partners.len()];
    let mut start = 0;
    for (number, (value, weight)) in chunk.values().enumerate() {
        control.check()?;
        let wrapped = &chunk.text[start..start + value.len() + 2];
        for pattern in patterns.find_overlapping_iter(wrapped).map(|found| found.pattern().as_usize()) {
            if std::mem::replace(&mut latest[pattern], number) != number
                && memchr::memmem::find(wrapped, partners[pattern]).is_some()
            {
                rows[pattern] += u64::from(weight);
            }
        }
        start += value.len() + 1;
    }
    Ok(rows)
}

/// The one that gives the least loss.
fn correlation(pairs: &[(&Partner, &u64)]) -> Option<Correlation> {
    let total_loss = |fit: &Correlation| {
        let each = pairs.iter().map(|&(pair, &truth)| loss(pair.rare_rows * fit.kept(pair.share), truth as f64));
        each.sum::<f64>()
    };
    let fits = (0..=20u8)
        .rev()
        .flat_map(|step| [1.0, 0.7, 0.5, 0.35].map(|factor| Correlation { power: f32::from(step) / 20.0, factor }));
    if pairs.len() < LEAST_PAIRS {
        return None;
    }
    fits.map(|fit| (total_loss(&fit), fit)).min_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
}

/// The correlation is measured only on the text as written.
pub fn train(trainee: Trainee, wants_tree: bool) -> Built<Trained> {
    let (corpus, DrawnLiterals { examples, pairs }) = (trainee.corpus, DrawnLiterals::from(trainee, wants_tree)?);
    let partners: Vec<_> =
        examples.keys().map(|_| &[][..]).chain(pairs.values().map(|pair| &pair.literal[..])).collect();
    let mut automaton = AhoCorasick::builder();
    let patterns =
        automaton.kind(Some(AhoCorasickKind::ContiguousNFA)).dense_depth(3).build(examples.keys().chain(pairs.keys()));
    let patterns = match patterns {
        Ok(patterns) if !partners.is_empty() => patterns,
        _ => return Ok(Trained::default()),
    };
    let counts = (0..corpus.chunk_count())
        .into_par_iter()
        .map(|number| count(&trainee.chunk(number)?, &patterns, &partners, &corpus.workspace.control));
    let sum = |all: Vec<u64>, more: Vec<u64>| Ok(all.iter().zip(more).map(|(all, more)| all + more).collect());
    let truths = counts.try_reduce(|| vec![0; partners.len()], sum)?;

    let correlation = correlation(&pairs.values().zip(&truths[examples.len()..]).collect::<Vec<_>>());
    let mut examples: Vec<_> =
        examples.values().zip(truths).map(|(example, truth)| CrtExample { truth: truth as f64, ..*example }).collect();
    fastrand::Rng::with_seed(corpus.rows).shuffle(&mut examples);
    Ok(Trained { crt: Crt::train(examples), correlation })
}
