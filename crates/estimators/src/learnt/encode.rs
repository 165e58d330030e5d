//! Turns tries into stored LEARNTs, with the lowest floor that a budget allows.

use super::buckets::Buckets;
use super::levels::Levels;
use super::model::{self, CONTEXTS, Model, Question};
use super::ribbon::{Entry, Ribbon};
use super::trie::{FLOORS, Trie};
use crate::Corpus;
use crate::build::workspace::{push, with_capacity};
use crate::error::{BuildError, Built};
use crate::format::{Reader, put_number, put_slice, table::Table};
use rayon::prelude::*;

/// A collision of hashes shows as a ribbon with no solution, in about one large build in a thousand.
const SEEDS: u8 = 4;
/// Few columns need more bits than this for a heavy string. Where the budget has that many, the
/// lowest floor is tried with no search.
const AMPLE_BITS: f64 = 4.0;
/// Where the search for a floor starts; text measures between 0.4 and 3.
const USUAL_BITS: f64 = 1.0;
const SEARCH_ROUNDS: usize = 4;
/// Stored bytes for one exact count.
const EXACT_BYTES: usize = 12;

struct Encoder<'a> {
    corpus: &'a Corpus,
    buckets: Buckets,
}

impl<'a> Encoder<'a> {
    fn new(corpus: &'a Corpus, error_bound: f64, floor: usize) -> Self {
        Self { corpus, buckets: Buckets::new(FLOORS[floor], error_bound, corpus.rows as u32) }
    }

    fn levels<'b>(&'b self, trie: &'b Trie, seed: u8) -> Built<Levels<'b>> {
        Levels::new(trie, &self.buckets, self.corpus.rows as u32, seed, &self.corpus.workspace)
    }

    fn fit(&self, levels: &Levels) -> (Model, usize) {
        let falls = usize::from(self.buckets.top()) + 1;
        let empty = || vec![0; CONTEXTS * falls];
        let tallies = levels
            .candidates(empty, |tally, candidate| tally[candidate.context * falls + usize::from(candidate.fall)] += 1);
        let tally = tallies.reduce(empty, |mut all, tally| {
            all.iter_mut().zip(tally).for_each(|(all, count)| *all += count);
            all
        });
        Model::fit(&tally, falls)
    }

    /// About how many bytes [`Self::encode`] would give.
    fn measure(&self, trie: &Trie) -> Built<usize> {
        let mut levels = self.levels(trie, 0)?;
        let mut bytes = 0;
        while levels.has_candidates() {
            bytes += self.fit(&levels).1;
            levels.descend()?;
        }
        Ok(bytes + levels.exact.len() * EXACT_BYTES)
    }

    fn encode(&self, trie: &Trie) -> Built<Vec<u8>> {
        let mut attempts = (0..SEEDS).map(|seed| self.encode_with(trie, seed));
        attempts
            .find(|attempt| !matches!(attempt, Err(BuildError::HashCollision)))
            .unwrap_or(Err(BuildError::HashCollision))
    }

    fn encode_with(&self, trie: &Trie, seed: u8) -> Built<Vec<u8>> {
        let mut levels = self.levels(trie, seed)?;
        let mut singles = [0; 256];
        levels.parents().iter().for_each(|node| singles[usize::from(node.byte)] = node.bucket);
        let (mut stored, mut count) = (Vec::new(), 0);
        while levels.has_candidates() {
            self.encode_level(&levels, &mut stored)?;
            levels.descend()?;
            count += 1;
        }
        let mut out = vec![seed, (trie.streams.len() - 1) as u8];
        put_number(&mut out, self.corpus.rows);
        self.buckets.write(&mut out);
        put_slice(&mut out, &singles)?;
        levels.exact.sort_unstable();
        Table::write(&mut out, &levels.exact)?;
        put_number(&mut out, count);
        out.try_reserve_exact(stored.len())?;
        out.extend(stored);
        Ok(out)
    }

    fn encode_level(&self, levels: &Levels, out: &mut Vec<u8>) -> Built<()> {
        let (model, _) = self.fit(levels);
        model.write(out);
        let start = out.len();
        let held = entries(levels, &model, |key, question, answer| {
            (answer == question.rare_answer && question.filter_bits > 0)
                .then(|| Entry::filter(key, question.filter_bits))
        })?;
        Ribbon::write(out, held)?;
        let filters = Ribbon::read(&mut Reader(&out[start..])).expect("the ribbon was just written");
        let passing = entries(levels, &model, |key, question, answer| {
            (answer == question.rare_answer || filters.passes(key, question.filter_bits))
                .then(|| Entry::answer(key, answer))
        })?;
        Ribbon::write(out, passing)
    }
}

/// What `entry` makes of each question that each candidate meets, given its key and its answer.
fn entries(
    levels: &Levels,
    model: &Model,
    entry: impl Fn(u64, Question, bool) -> Option<Entry> + Sync,
) -> Built<Vec<Entry>> {
    let batches = levels.candidates(
        || Ok(Vec::new()),
        |batch: &mut Built<Vec<Entry>>, candidate| {
            model.path(candidate.context, candidate.fall, |position, question, answer| {
                if let Some(entry) = entry(model::key(candidate.hash(), position), question, answer)
                    && let Ok(entries) = batch
                    && let Err(error) = push(entries, entry)
                {
                    *batch = Err(error);
                }
            });
        },
    );
    let batches: Vec<_> = batches.collect::<Built<_>>()?;
    let mut all = with_capacity(batches.iter().map(Vec::len).sum())?;
    batches.into_iter().for_each(|batch| all.extend(batch));
    Ok(all)
}

/// Encodes the `tries` with one floor, the lowest at which they fit `budget` together. Under the
/// highest floor they take a few hundred bytes each, whatever the budget.
pub fn encode(corpus: &Corpus, tries: &[Trie], error_bound: f64, budget: usize) -> Built<Vec<Vec<u8>>> {
    let control = &corpus.workspace.control;
    let heavy = |floor| tries.iter().map(|trie| trie.census.heavy(floor)).sum::<u64>() as f64;
    let highest = FLOORS.len() - 1;
    let fitting = |from: usize, bytes_each: f64| {
        (from..highest).find(|&floor| heavy(floor) * bytes_each <= budget as f64).unwrap_or(highest)
    };

    // Size follows the number of heavy strings closely, so each measurement predicts the next try.
    let mut lowest = tries.iter().map(|trie| trie.lowest_floor).max().unwrap_or(0);
    let mut floor = fitting(lowest, AMPLE_BITS / 8.0);
    let mut guess = fitting(lowest, USUAL_BITS / 8.0);
    for _ in 0..SEARCH_ROUNDS {
        if guess >= floor {
            break;
        }
        control.plan(1);
        let encoder = Encoder::new(corpus, error_bound, guess);
        let bytes = tries.iter().map(|trie| encoder.measure(trie)).sum::<Built<usize>>()?;
        control.step()?;
        if bytes <= budget {
            floor = guess
        } else {
            lowest = guess + 1
        }
        guess = fitting(lowest, bytes as f64 / heavy(guess).max(1.0));
    }
    loop {
        control.plan(1);
        let encoder = Encoder::new(corpus, error_bound, floor);
        let encoded: Vec<_> = tries.iter().map(|trie| encoder.encode(trie)).collect::<Built<_>>()?;
        control.step()?;
        let bytes: usize = encoded.iter().map(Vec::len).sum();
        if bytes <= budget || heavy(floor) == 0.0 {
            return Ok(encoded);
        }
        floor = fitting(floor + 1, bytes as f64 / heavy(floor));
    }
}
