//! Turns a trie into a stored LEARNT, with the lowest floor that a budget allows.

use super::buckets::Buckets;
use super::levels::{Batch, Levels};
use super::model::{self, Model};
use super::questions::Questions;
use super::ribbon::{Ribbon, RibbonEntry};
use super::trie::{FLOORS, Trie};
use crate::Corpus;
use crate::error::{BuildError, Built};
use crate::format::{Reader, put_number, put_slice, table::ByteTable};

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

    /// About how many bytes [`Self::encode`] would give.
    fn measure(&self, trie: &Trie) -> Built<usize> {
        let mut levels = self.levels(trie, 0)?;
        let mut bytes = 0;
        while levels.has_candidates() {
            let mut model = Vec::new();
            bytes += model::write(&mut model, &levels.tally(None)?, levels.falls())? + model.len();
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
        let (mut stored, mut count, mut scratch) = (Vec::new(), 0, Scratch::default());
        while levels.has_candidates() {
            scratch.encode_level(&mut levels, &mut stored)?;
            count += 1;
        }
        let mut out = vec![seed, (trie.streams.len() - 1) as u8];
        put_number(&mut out, self.corpus.rows);
        self.buckets.write(&mut out);
        put_slice(&mut out, &singles)?;
        levels.exact.sort_unstable();
        ByteTable::write(&mut out, &levels.exact)?;
        put_number(&mut out, count);
        out.try_reserve_exact(stored.len())?;
        out.extend(stored);
        Ok(out)
    }
}

/// The memory that each level of an encoding uses in turn.
#[derive(Default)]
struct Scratch {
    batches: Vec<Batch>,
    entries: Vec<Vec<RibbonEntry>>,
    sharded: Vec<RibbonEntry>,
}

impl Scratch {
    /// Appends the present level, and moves to the next.
    fn encode_level(&mut self, levels: &mut Levels, out: &mut Vec<u8>) -> Built<()> {
        let Self { batches, entries, sharded } = self;
        let (tally, mut stored) = (levels.tally(Some(batches))?, Vec::new());
        model::write(&mut stored, &tally, levels.falls())?;
        out.try_reserve(stored.len())?;
        out.extend_from_slice(&stored);
        let model = Model::read(&mut Reader(&stored)).expect("the model was just written");
        let (questions, start) = (Questions::new(&model, &tally, levels.falls()), out.len());
        levels.gather(batches, entries, |batch, found| questions.filter_entries(batch, found))?;
        Ribbon::write(out, entries, sharded)?;
        let filters = Ribbon::read(&mut Reader(&out[start..])).expect("the ribbon was just written");
        levels.gather(batches, entries, |batch, found| questions.answer_entries(batch, &filters, found))?;
        let (written, descended) = rayon::join(|| Ribbon::write(out, entries, sharded), || levels.descend());
        written.and(descended)
    }
}

/// The first of [`FLOORS`], `from` one on, under which the `heavy` strings take `aim` bytes at `bytes_each`.
fn fitting(heavy: impl Fn(usize) -> u64, from: usize, bytes_each: f64, aim: usize) -> usize {
    let highest = FLOORS.len() - 1;
    (from..highest).find(|&floor| heavy(floor) as f64 * bytes_each <= aim as f64).unwrap_or(highest)
}

/// About the lowest of [`FLOORS`] at which `trie` takes `aim` bytes, together with one in lower case up to
/// `lower_depth` bytes, which is taken to be like it. Size follows the number of heavy strings closely, so one
/// measurement predicts the floor.
pub fn choose_floor(corpus: &Corpus, trie: &Trie, lower_depth: usize, error_bound: f64, aim: usize) -> Built<usize> {
    let (census, control) = (&trie.census, &corpus.workspace.control);
    let heavy = |floor| census.heavy(floor) + census.by_length(floor).take(lower_depth + 1).sum::<u64>();
    let floor = fitting(heavy, trie.lowest_floor, AMPLE_BITS / 8.0, aim);
    if floor == trie.lowest_floor {
        return Ok(floor);
    }
    control.plan(1);
    let bytes = Encoder::new(corpus, error_bound, floor).measure(trie)?;
    control.step()?;
    Ok(fitting(heavy, trie.lowest_floor, bytes as f64 / census.heavy(floor).max(1) as f64, aim))
}

/// Encodes `trie` with the one of [`FLOORS`] at `floor`, unless it then takes more than `budget` bytes. If so, the floor
/// is raised to one at which it takes about `aim`. Under the highest it takes a few hundred bytes, whatever the budget.
pub fn encode(
    corpus: &Corpus,
    trie: &Trie,
    error_bound: f64,
    floor: &mut usize,
    [aim, budget]: [usize; 2],
) -> Built<Vec<u8>> {
    let (control, heavy) = (&corpus.workspace.control, |floor| trie.census.heavy(floor));
    *floor = trie.lowest_floor.max(*floor);
    loop {
        control.plan(1);
        let encoded = Encoder::new(corpus, error_bound, *floor).encode(trie)?;
        control.step()?;
        if encoded.len() <= budget || heavy(*floor) == 0 {
            return Ok(encoded);
        }
        *floor = fitting(heavy, *floor + 1, encoded.len() as f64 / heavy(*floor) as f64, aim);
    }
}
