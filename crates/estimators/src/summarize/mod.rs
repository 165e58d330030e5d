//! Decides what to build for a column within its budget, and builds it.
//!
//! | method | the column fits | it does not |
//! |---|---|---|
//! | auto | exact SSCard, and LEARNT on lower case | LEARNT as written and on lower case, CRT, and exact SSCard on a sample |
//! | learnt | LEARNT, CRT | the same with a higher floor |
//! | sscard | exact SSCard, or splines | the same on a sample |

mod training;

use crate::error::{BuildError, Built};
use crate::input::chunk::Chunk;
use crate::learnt::encode::{choose_floor, encode};
use crate::learnt::{Learnt, count::count, trie::Trie};
use crate::sscard::exact::{Exact, Layout};
use crate::sscard::{Transform, spline::Spline};
use crate::summary::{self, Header, section};
use crate::{Alphabet, Corpus, Fold};
use std::ops::RangeInclusive;
use training::Trainee;

/// Below the least, there would be more buckets than a byte can number.
pub const ERROR_BOUNDS: RangeInclusive<f64> = 1.05..=100.0;
/// A length, with two boundaries, is kept in a byte.
pub const MAX_LENGTHS: RangeInclusive<usize> = 1..=250;
/// Room for the header and two LEARNTs that hold nothing.
pub const LEAST_BUDGET: usize = 1024;

/// The envelope, the header, and each section's tag and length.
const FRAME_BYTES: usize = 96;
/// The largest regression tree.
const CRT_BYTES: usize = 900;
/// Up to this share of rows with capitals, their few variants are looked up as written.
const CASELESS_SHARE: f64 = 0.001;
/// Text of more than this many times the budget is not tried as a whole.
const BEST_COMPRESSION: usize = 10;
/// The bytes of a text that is built about as quickly on one thread as on two.
const SMALL_TEXT: usize = 128 << 10;
/// What LEARNT aims to leave for the sample of a column that does not fit. It leaves half at least.
const SAMPLE_SHARE: f64 = 0.2;
/// The most that LEARNT as written takes of the room for two. That on lower case is a little smaller.
const FIRST_OF_TWO: f64 = 0.55;
/// Positions in an index are 32 bits, and a byte can take eight of them.
const MAX_INDEX_TEXT: usize = 256 << 20;
/// Index bytes for a byte of text: a first guess for the fast layout.
const FAST_BYTES_PER_BYTE: f64 = 0.72;
/// The others are this many times smaller.
const FAST_OVER_SMALL: f64 = 3.0;
/// A sample's size is known only once it is built, so it is drawn up to this often.
const SAMPLE_ATTEMPTS: usize = 6;
/// Each draw aims at this share of its room, so that chance seldom takes it over.
const FIRST_AIM: f64 = 0.9;
const LATER_AIM: f64 = 0.95;
/// A sample that fills this share of its room is not drawn again.
const FULL_ENOUGH: f64 = 0.75;
/// The bytes that sorting takes for each byte of text.
const SORTING_BYTES: usize = 8;
/// An index may always cover this many times the budget in text, however little memory is allowed.
const LEAST_TEXT_IN_BUDGETS: usize = 2;
/// The alphabet is left out unless the budget is this many times its size; and the regression tree likewise.
const BUDGET_FOR_ALPHABET: usize = 4;
const BUDGET_FOR_CRT: usize = 16;
/// A string in a trie may have a boundary at each end.
const BOUNDARIES: usize = 2;
/// What `method => 'sscard'` falls back on when the exact index does not fit.
const EPSILONS: [u32; 3] = [8, 32, 128];
/// Searches that ignore case are mostly for words. Their LEARNT covers half the length, though at
/// least this, which leaves the bytes for a lower floor.
const LOWER_LENGTH: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    Auto,
    Learnt,
    Sscard,
}

#[derive(Clone, Copy, Debug)]
pub struct Options {
    pub method: Method,
    /// Within [`ERROR_BOUNDS`].
    pub error_bound: f64,
    /// Within [`MAX_LENGTHS`].
    pub max_length: usize,
    /// SSCard's rank error. 0 is exact, and `None` lets the budget choose.
    pub epsilon: Option<u32>,
    /// The most bytes that the summary may take.
    pub budget: usize,
}

/// How an index is to be stored.
#[derive(Clone, Copy)]
enum IndexKind {
    Exact(Layout),
    Spline(u32),
}

/// A chunk with its suffixes sorted.
struct Sorted {
    transform: Transform,
    /// What only splines need.
    source: Option<(Chunk, Vec<i32>)>,
}

struct SummaryBuilder<'a> {
    corpus: &'a Corpus,
    alphabet: &'a Alphabet,
    options: Options,
    /// Whether a LEARNT on lower case is worth having.
    has_case: bool,
    header: Header,
    sections: Vec<(u8, Vec<u8>)>,
}

/// Builds a summary of at most `options.budget` bytes, on the current rayon pool.
pub fn build(corpus: &Corpus, alphabet: &Alphabet, options: Options) -> Result<Vec<u8>, BuildError> {
    if options.budget < LEAST_BUDGET {
        return Err(BuildError::BudgetTooSmall);
    }
    let (rows, nulls) = (corpus.rows as u32, corpus.nulls as u32);
    let header = Header { rows, nulls, bytes: corpus.bytes, error_bound: options.error_bound, ..Header::default() };
    let mut builder = SummaryBuilder { corpus, alphabet, options, has_case: false, header, sections: Vec::new() };
    let stored = alphabet.write()?;
    if stored.len() <= options.budget / BUDGET_FOR_ALPHABET {
        builder.sections.push((section::ALPHABET, stored));
        builder.has_case = options.method == Method::Auto && has_case(corpus, alphabet)?;
    }
    match (options.method, options.epsilon) {
        _ if rows == 0 => {}
        (Method::Learnt, _) => builder.add_learnt(None)?,
        (Method::Sscard, epsilon) => builder.add_sscard(epsilon, builder.whole_column()?)?,
        (Method::Auto, None | Some(0)) if corpus.workspace.lasting.lend(|| builder.add_exact())? => {}
        (Method::Auto, epsilon) => {
            let spline = epsilon.filter(|&epsilon| epsilon > 0).map(IndexKind::Spline);
            builder.add_learnt(Some(spline.unwrap_or(IndexKind::Exact(Layout::Fast))))?;
        }
    }
    summary::write(&builder.header, &builder.sections)
}

fn has_case(corpus: &Corpus, alphabet: &Alphabet) -> Built<bool> {
    if !alphabet.changes(Fold::Lower) {
        return Ok(false);
    }
    let (mut changed, mut lower) = (0, String::new());
    for number in 0..corpus.chunk_count() {
        for (value, weight) in corpus.chunk(number)?.values() {
            lower.clear();
            lower.try_reserve(2 * value.len())?;
            alphabet.fold(str::from_utf8(value).unwrap_or_default(), Fold::Lower, &mut lower);
            changed += if lower.as_bytes() == value { 0 } else { u64::from(weight) };
            if changed as f64 > corpus.rows as f64 * CASELESS_SHARE {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

impl SummaryBuilder<'_> {
    fn room(&self) -> usize {
        self.options
            .budget
            .saturating_sub(FRAME_BYTES + self.sections.iter().map(|section| section.1.len()).sum::<usize>())
    }

    /// The most text that an index may cover.
    fn index_text_limit(&self) -> usize {
        (self.corpus.workspace.memory / SORTING_BYTES)
            .max(LEAST_TEXT_IN_BUDGETS * self.options.budget)
            .min(MAX_INDEX_TEXT)
    }

    fn whole_column(&self) -> Built<Option<Chunk>> {
        self.corpus.draw(1.0, self.index_text_limit().min(self.room() * BEST_COMPRESSION))
    }

    fn sort(&self, chunk: Chunk, for_splines: bool) -> Built<Sorted> {
        let control = &self.corpus.workspace.control;
        control.plan(1);
        let order = chunk.suffix_array()?;
        let transform = Transform::new(&chunk, &order, control)?;
        control.step()?;
        Ok(Sorted { transform, source: for_splines.then_some((chunk, order)) })
    }

    fn store(&self, sorted: &Sorted, index: IndexKind) -> Built<Vec<u8>> {
        match (index, &sorted.source) {
            (IndexKind::Exact(layout), _) => Exact::write(&sorted.transform, layout),
            (IndexKind::Spline(epsilon), Some((chunk, order))) => {
                Spline::write(chunk, order, &sorted.transform, epsilon, &self.corpus.workspace.control)
            }
            (IndexKind::Spline(_), None) => unreachable!("sorted for splines"),
        }
    }

    /// The longest string, with its boundaries, of the LEARNT on lower case; 0 if there is to be none.
    fn lower_depth(&self) -> usize {
        let length = self.options.max_length;
        if self.has_case { length.min(LOWER_LENGTH.max(length / 2)) + BOUNDARIES } else { 0 }
    }

    fn lower_trie(&self, budget: usize, least_floor: usize) -> Built<Option<Trie>> {
        self.has_case
            .then(|| count(self.corpus, Some(self.alphabet), self.lower_depth(), budget, least_floor))
            .transpose()
    }

    /// The LEARNT on lower case by itself, in at most `room` bytes; no bytes if there is no trie.
    fn encode_lower(&self, trie: &Option<Trie>, room: usize) -> Built<Vec<u8>> {
        let Some(trie) = trie else { return Ok(Vec::new()) };
        let mut floor = choose_floor(self.corpus, trie, 0, self.options.error_bound, room)?;
        encode(self.corpus, trie, self.options.error_bound, &mut floor, [room; 2])
    }

    /// LEARNT as written, and then on lower case if that is wanted, in about `aim` bytes together and at most `budget`.
    /// Their tries are large, so the first is gone before the second is counted.
    fn learnts(&self, aim: usize, budget: usize) -> Built<Vec<Vec<u8>>> {
        let (corpus, error_bound) = (self.corpus, self.options.error_bound);
        let share = if self.has_case { FIRST_OF_TWO } else { 1.0 };
        let (first, mut floor) = corpus.workspace.lasting.lend(|| {
            let trie = count(corpus, None, self.options.max_length + BOUNDARIES, aim, 0)?;
            let mut floor = choose_floor(corpus, &trie, self.lower_depth(), error_bound, aim)?;
            let sizes = [aim, budget].map(|bytes| (bytes as f64 * share) as usize);
            Ok((encode(corpus, &trie, error_bound, &mut floor, sizes)?, floor))
        })?;
        let left = [aim.saturating_sub(first.len()).max(aim / 3), budget.saturating_sub(first.len())];
        let lower = self.lower_trie(aim, floor)?.map(|trie| encode(corpus, &trie, error_bound, &mut floor, left));
        Ok(std::iter::once(first).chain(lower.transpose()?).collect())
    }

    /// Adds LEARNT, as written and on lower case, a regression tree for each if it helps, and in what room is left a `sample`.
    fn add_learnt(&mut self, sample: Option<IndexKind>) -> Built<()> {
        let tree_bytes = CRT_BYTES * (1 + usize::from(self.has_case));
        let crt_room = if self.room() > BUDGET_FOR_CRT * tree_bytes { tree_bytes } else { 0 };
        let spared = if sample.is_some() { SAMPLE_SHARE } else { 0.0 };
        let [aim, budget] =
            [spared, spared / 2.0].map(|spared| ((self.room() - crt_room) as f64 * (1.0 - spared)) as usize);
        let encoded = self.learnts(aim, budget)?;
        let room = (self.room() - crt_room).saturating_sub(encoded.iter().map(Vec::len).sum());
        let train = |(bytes, lower): (&Vec<u8>, _)| {
            let learnt = &Learnt::read(bytes).expect("it was just written");
            training::train(Trainee { corpus: self.corpus, learnt, lower }, crt_room > 0)
        };
        let (sample, trained) = rayon::join(
            || sample.map_or(Ok(None), |index| self.sample(index, room)),
            || encoded.iter().zip([None, Some(self.alphabet)]).map(train).collect::<Built<Vec<_>>>(),
        );
        let (sample, trained) = (sample?, trained?);
        self.header.correlation = trained[0].correlation;
        self.header.crt_errors = trained[0].crt.as_ref().map(|(_, errors)| *errors);
        self.sections.extend([section::LEARNT, section::LOWER_LEARNT].into_iter().zip(encoded));
        for (number, own) in [section::CRT, section::LOWER_CRT].into_iter().zip(trained) {
            self.sections.extend(own.crt.map(|(crt, _)| (number, crt.write())));
        }
        self.sections.extend(sample);
        Ok(())
    }

    /// Adds the exact index and the LEARNT on lower case, if they fit.
    fn add_exact(&mut self) -> Built<bool> {
        let Some(chunk) = self.whole_column()? else { return Ok(false) };
        let room = self.room();
        let (is_small, mut sorted) = (chunk.text.len() < SMALL_TEXT, None);
        let mut index = |chunk| self.store(sorted.insert(self.sort(chunk, false)?), IndexKind::Exact(Layout::Fast));
        let lower = || {
            let trie = self.lower_trie(room, 0)?;
            Ok::<_, BuildError>((self.encode_lower(&trie, room)?, trie))
        };
        // A small text gains nothing from two threads, so it waits to see whether its index can fit.
        let (index, early) =
            if is_small { (index(chunk), None) } else { rayon::join(|| index(chunk), || Some(lower())) };
        let (mut index, sorted) = (index?, sorted.expect("it has just been sorted"));
        let small = || self.store(&sorted, IndexKind::Exact(Layout::Small));
        let mut is_fast = index.len() <= room;
        if !is_fast {
            index = small()?;
        }
        if index.len() > room {
            return Ok(false);
        }
        let (mut lower, trie) = early.unwrap_or_else(lower)?;
        if is_fast && index.len() + lower.len() > room {
            (index, is_fast) = (small()?, false);
        }
        drop(sorted);
        if index.len() + lower.len() > room && index.len() < room {
            lower = self.encode_lower(&trie, room - index.len())?;
        }
        if index.len() + lower.len() > room {
            return Ok(false);
        }
        self.sections.push((section::EXACT, index));
        self.sections.extend(trie.map(|_| (section::LOWER_LEARNT, lower)));
        // Rows are slow to read from the small layout, so what room is left goes to a fast sample.
        if !is_fast {
            self.add_sample(IndexKind::Exact(Layout::Fast))?;
        }
        Ok(true)
    }

    fn add_sscard(&mut self, epsilon: Option<u32>, whole: Option<Chunk>) -> Built<()> {
        let small = IndexKind::Exact(Layout::Small);
        let choices = match epsilon {
            Some(0) => vec![small],
            Some(epsilon) => vec![IndexKind::Spline(epsilon)],
            None => std::iter::once(small).chain(EPSILONS.map(IndexKind::Spline)).collect(),
        };
        if let Some(chunk) = whole {
            let sorted = self.sort(chunk, epsilon != Some(0))?;
            for &index in &choices {
                let bytes = self.store(&sorted, index)?;
                if bytes.len() <= self.room() {
                    self.sections
                        .push((if let IndexKind::Spline(_) = index { section::SPLINE } else { section::EXACT }, bytes));
                    return Ok(());
                }
            }
        }
        self.add_sample(choices[0])
    }

    fn add_sample(&mut self, index: IndexKind) -> Built<()> {
        self.sections.extend(self.sample(index, self.room())?);
        Ok(())
    }

    /// The section of an index on as many rows as fit in `room` bytes.
    fn sample(&self, index: IndexKind, room: usize) -> Built<Option<(u8, Vec<u8>)>> {
        let limit = self.index_text_limit();
        let for_splines = matches!(index, IndexKind::Spline(_));
        let bytes_per_byte = if let IndexKind::Exact(Layout::Fast) = index {
            FAST_BYTES_PER_BYTE
        } else {
            FAST_BYTES_PER_BYTE / FAST_OVER_SMALL
        };
        let text = (room as f64 / bytes_per_byte).min(FIRST_AIM * limit as f64);
        // A smaller share has fewer equal values, so it is judged by all rows and not the distinct ones.
        let mut share = (text / (self.corpus.bytes + self.corpus.rows) as f64).min(1.0);
        let mut best = None;
        for _ in 0..SAMPLE_ATTEMPTS {
            let Some(chunk) = self.corpus.draw(share, limit)? else {
                share /= 2.0;
                continue;
            };
            if chunk.weights.is_empty() {
                break;
            }
            let text_fullness = chunk.text.len() as f64 / limit as f64;
            let bytes = self.store(&self.sort(chunk, for_splines)?, index)?;
            let fullness = (bytes.len() as f64 / room.max(1) as f64).max(text_fullness);
            if bytes.len() <= room {
                best = Some(bytes);
                if fullness > FULL_ENOUGH || share >= 1.0 {
                    break;
                }
            }
            share = (share * LATER_AIM / fullness).min(1.0);
        }
        Ok(best.map(|bytes| (if for_splines { section::SPLINE } else { section::SAMPLE }, bytes)))
    }
}
