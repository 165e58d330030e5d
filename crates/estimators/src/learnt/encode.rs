//! Turns tries into stored LEARNTs, with the lowest floor that a budget allows.

use super::buckets::Buckets;
use super::levels::{Candidate, Levels};
use super::model::{self, Model, Question};
use super::ribbon::{Entry, Proposal, Ribbon, sieve};
use super::trie::{FLOORS, Trie, width};
use crate::Corpus;
use crate::error::{BuildError, Built};
use crate::format::{Reader, put_number, put_slice, table::Table};
use rayon::prelude::*;

/// A collision of hashes is rare, and shows as a ribbon with no solution.
const SEEDS: u8 = 4;
/// Where the budget has this many bits for each heavy string, the lowest floor is tried with no
/// measurement. If it does not fit, a higher one follows.
const AMPLE_BITS: f64 = 2.0;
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

    /// The level's model, and the bytes that its ribbons will take.
    fn fit(&self, levels: &mut Levels) -> Built<(Vec<u8>, usize)> {
        let (falls, mut model) = (usize::from(self.buckets.top()) + 1, Vec::new());
        let ribbon_bytes = model::write(&mut model, &levels.tally(falls)?, falls)?;
        Ok((model, ribbon_bytes))
    }

    /// About how many bytes [`Self::encode`] would give.
    fn measure(&self, trie: &Trie) -> Built<usize> {
        let mut levels = self.levels(trie, 0)?;
        let mut bytes = 0;
        while levels.has_candidates() {
            let (model, ribbon_bytes) = self.fit(&mut levels)?;
            bytes += model.len() + ribbon_bytes;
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
            self.encode_level(&mut levels, &mut stored)?;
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

    /// Appends the present level, and moves to the next.
    fn encode_level(&self, levels: &mut Levels, out: &mut Vec<u8>) -> Built<()> {
        let (stored, _) = self.fit(levels)?;
        out.try_reserve(stored.len())?;
        out.extend_from_slice(&stored);
        let model = Model::read(&mut Reader(&stored)).expect("the model was just written");
        let start = out.len();
        let rare = |key, question: Question, answer| {
            (answer == question.rare_answer && question.filter_bits > 0)
                .then(|| Entry::filter(key, question.filter_bits))
        };
        Ribbon::write(out, levels.gather(questions(&model, rare), |batch| batch.to_vec())?)?;
        let filters = Ribbon::read(&mut Reader(&out[start..])).expect("the ribbon was just written");
        // The keys that a filter holds are sure to pass it.
        let propose = |key, question: Question, answer| {
            Some(Proposal::new(key, if answer == question.rare_answer { 0 } else { question.filter_bits }, answer))
        };
        let answers = levels.gather(questions(&model, propose), |batch| sieve(&filters, batch))?;
        let (written, descended) = rayon::join(|| Ribbon::write(out, answers), || levels.descend());
        written.and(descended)
    }
}

/// Pushes what `item` makes of each question that a candidate meets, given its key and its answer.
fn questions<T>(
    model: &Model,
    item: impl Fn(u64, Question, bool) -> Option<T> + Sync,
) -> impl Fn(Candidate, &mut Vec<T>) + Sync {
    move |candidate, items| {
        model.path(candidate.context, candidate.fall, |position, question, answer| {
            items.extend(item(model::key(candidate.hash(), position), question, answer));
        });
    }
}

/// Encodes the `tries` with one floor: about the lowest at which they take `aim` bytes together,
/// and never more than `budget`. Under the highest floor they take a few hundred bytes each, whatever
/// the budget.
pub fn encode(corpus: &Corpus, tries: &[Trie], error_bound: f64, aim: usize, budget: usize) -> Built<Vec<Vec<u8>>> {
    let control = &corpus.workspace.control;
    let heavy = |floor| tries.iter().map(|trie| trie.census.heavy(floor)).sum::<u64>() as f64;
    let highest = FLOORS.len() - 1;
    let fitting = |from: usize, bytes_each: f64| {
        (from..highest).find(|&floor| heavy(floor) * bytes_each <= aim as f64).unwrap_or(highest)
    };

    // Size follows the number of heavy strings closely, so one measurement predicts the floor.
    let lowest = tries.iter().map(|trie| trie.lowest_floor).max().unwrap_or(0);
    let mut floor = fitting(lowest, AMPLE_BITS / 8.0);
    if floor > lowest {
        control.plan(1);
        let bytes = Encoder::new(corpus, error_bound, floor).measure(&tries[0])?;
        control.step()?;
        floor = fitting(lowest, bytes as f64 / tries[0].census.heavy(floor).max(1) as f64);
    }
    loop {
        control.plan(1);
        let encoder = Encoder::new(corpus, error_bound, floor);
        // Side by side only where that takes no more memory than one wide trie would.
        let is_narrow = tries.iter().map(|trie| trie.census.widest(floor)).sum::<u64>() <= width(aim);
        let encoded: Vec<_> = tries
            .par_iter()
            .with_min_len(if is_narrow { 1 } else { tries.len() })
            .map(|trie| encoder.encode(trie))
            .collect::<Built<_>>()?;
        control.step()?;
        let bytes: usize = encoded.iter().map(Vec::len).sum();
        if bytes <= budget || heavy(floor) == 0.0 {
            return Ok(encoded);
        }
        floor = fitting(floor + 1, bytes as f64 / heavy(floor));
    }
}
