//! Counts the rows that hold each string of a column, one [`SuffixPart`] of its suffixes at a time.
//!
//! A text that fits in memory is sorted as a whole. Otherwise each chunk is sorted into runs, which are merged. The
//! runs of all parts would take many times the text, so the parts go in *waves*, and only one wave has runs at a time.

use super::merge::merge;
use super::parts::{Starts, SuffixPart};
use super::runs::{Cursor, Run, Writer};
use super::sort::{MOST_SUFFIXES, SUFFIX_BYTES, Sorter, pad, sort};
use super::trie::{Census, Growing, Grown, SpilledRecord, Trie, TrieBranch, width};
use crate::error::Built;
use crate::input::chunk::Chunk;
use crate::input::workspace::Blob;
use crate::{Alphabet, Corpus};
use rayon::prelude::*;
use std::ops::RangeInclusive;
use std::sync::{Mutex, PoisonError};

/// A text is divided into about so many parts. Each takes a look at all of it.
const PARTS: u64 = 64;
/// The suffixes of a part. Fewer are not worth a task of their own.
const LEAST_PART: u64 = 1 << 16;
/// The runs of one wave aim to take this many times the text.
const RUNS_OVER_TEXT: f64 = 1.0;
/// A text in memory goes in this many waves, if the floor may rise from one to the next.
const WAVES_IN_MEMORY: f64 = 5.0;
/// What a run takes for a suffix beside its bytes.
const RECORD_FRAME: usize = 3;
/// A wave is sized by the runs so far, as if this share more of the suffixes had taken the most that they can.
const UNSEEN_SHARE: f64 = 0.02;
/// The floor rises once the parts so far suggest a trie that is too wide by this factor. The rest may be narrower.
const SURELY_TOO_WIDE: f64 = 1.3;
/// The bytes that each run is read through.
const CURSOR_BYTES: RangeInclusive<usize> = (1 << 10)..=(32 << 10);

/// The values that are counted.
enum CountedText<'a> {
    Whole(Chunk),
    /// With an alphabet, each chunk is put in lower case whenever it is read.
    Chunks(&'a Corpus, Option<&'a Alphabet>),
}

fn suffixes(parts: &[SuffixPart]) -> f64 {
    parts.iter().map(|part| part.suffixes).sum::<u64>() as f64
}

fn prepare(chunk: &mut Chunk, lower: Option<&Alphabet>) -> Built<()> {
    lower.map_or(Ok(()), |alphabet| chunk.lower(alphabet)).and_then(|()| pad(chunk))
}

fn grow_whole(trie: &Growing, text: &Chunk, wave: &[SuffixPart]) -> Built<Vec<Grown>> {
    let sorters = Mutex::new(Vec::<Sorter>::new());
    let spare = || sorters.lock().unwrap_or_else(PoisonError::into_inner);
    let grow = |part: &SuffixPart| {
        let (mut sorter, mut branch) = (spare().pop().unwrap_or_default(), TrieBranch::new(trie));
        sorter.reserve(part.suffixes as usize)?;
        sort(&mut sorter, text, part, trie.depth, &trie.workspace.control, &mut branch)?;
        spare().push(sorter);
        branch.finish()
    };
    wave.par_iter().with_max_len(1).map(grow).collect()
}

/// Also returns the bytes that the runs took.
fn grow_by_runs(
    trie: &Growing,
    corpus: &Corpus,
    lower: Option<&Alphabet>,
    wave: &[SuffixPart],
) -> Built<(Vec<Grown>, usize)> {
    let workspace = trie.workspace;
    let write = |(sorter, chunk): &mut (Sorter, Chunk), number| {
        corpus.load(number, chunk)?;
        prepare(chunk, lower)?;
        let mut writer = Writer::new(&workspace.runs);
        let run = |part| sort(sorter, chunk, part, trie.depth, &workspace.control, &mut writer).and(writer.finish());
        wave.iter().map(run).collect()
    };
    let runs: Vec<Vec<Run>> =
        (0..corpus.chunk_count()).into_par_iter().map_init(Default::default, write).collect::<Built<_>>()?;
    let buffer_bytes =
        (workspace.memory / 4 / workspace.threads / runs.len()).clamp(*CURSOR_BYTES.start(), *CURSOR_BYTES.end());
    let grow = |place: usize| {
        let own = runs.iter().map(|runs| &runs[place]).filter(|run| !run.is_empty());
        let cursors = own.map(|run| Cursor::new(&workspace.runs, run, buffer_bytes)).collect::<Built<_>>()?;
        let mut branch = TrieBranch::new(trie);
        merge(cursors, &mut branch)?;
        branch.finish()
    };
    let grown = (0..wave.len()).into_par_iter().with_max_len(1).map(grow).collect::<Built<_>>()?;
    Ok((grown, runs.iter().flatten().flatten().map(Blob::len).sum()))
}

/// What each of the `parts` has, in their order.
fn grow_all(trie: &mut Growing, text: &CountedText, parts: &[SuffixPart]) -> Built<Vec<Grown>> {
    let (all, mut grown) = (suffixes(parts), Vec::new());
    let room = (all * RUNS_OVER_TEXT).min(trie.workspace.runs.file_limit as f64 / 4.0);
    let longest_record = (trie.depth + RECORD_FRAME) as f64;
    let mut wave_suffixes = match text {
        // Two suffixes at least go to make a heavy string.
        CountedText::Whole(_) if all <= 2.0 * trie.width as f64 || trie.least_floor > 0 => all,
        CountedText::Whole(_) if all <= (LEAST_PART * trie.workspace.threads as u64) as f64 => all,
        CountedText::Whole(_) => all / WAVES_IN_MEMORY,
        CountedText::Chunks(..) => room / longest_record,
    };
    let mut run_bytes = 0;
    while grown.len() < parts.len() {
        let rest = &parts[grown.len()..];
        let fitting = (2..=rest.len()).take_while(|&count| suffixes(&rest[..count]) <= wave_suffixes).last();
        let wave = &rest[..fitting.unwrap_or(1)];
        match text {
            CountedText::Whole(text) => grown.extend(grow_whole(trie, text, wave)?),
            CountedText::Chunks(corpus, lower) => {
                let (more, bytes) = trie.workspace.runs.lend(|| grow_by_runs(trie, corpus, *lower, wave))?;
                grown.extend(more);
                run_bytes += bytes;
                let (done, unseen) = (suffixes(&parts[..grown.len()]), all * UNSEEN_SHARE);
                wave_suffixes = room * (done + unseen) / (run_bytes as f64 + unseen * longest_record);
            }
        }
        // A few parts may be unlike the others.
        let done = (suffixes(&parts[..grown.len()]) / all).max(WAVES_IN_MEMORY.recip() / 2.0);
        let width = trie.width as f64 * (done * SURELY_TOO_WIDE).min(1.0);
        let census = trie.census.get_mut().unwrap_or_else(PoisonError::into_inner);
        trie.least_floor = trie.least_floor.max(census.lowest_floor(width as u64));
    }
    trie.workspace.runs.trim().map(|()| grown)
}

/// Joins the branches under their first bytes, which `starts` has counted.
fn join(trie: Growing, starts: &Starts, parts: &[SuffixPart], grown: Vec<Grown>) -> Built<Trie> {
    let mut census = trie.census.into_inner().unwrap_or_else(PoisonError::into_inner);
    let mut singles = Vec::new();
    for (byte, &rows) in (0..=u8::MAX).zip(&starts.rows).filter(|&(_, &rows)| rows > 0) {
        let children = grown.iter().map(|branch| u32::from(branch.first_children[usize::from(byte)])).sum();
        SpilledRecord { byte, rows: rows as u32, children }.write(&mut singles);
        census.add(1, rows as u32);
    }
    let mut streams: Vec<Vec<Blob>> = (0..=trie.depth).map(|_| Vec::new()).collect();
    streams[1].push(Blob::Memory(singles));
    let mut branches: Vec<_> = parts.iter().zip(grown).collect();
    branches.sort_by_key(|(part, _)| part.least_start());
    for (_, branch) in branches {
        streams.iter_mut().zip(branch.streams).for_each(|(stream, pieces)| stream.extend(pieces));
    }
    Ok(Trie { streams, census, lowest_floor: trie.least_floor })
}

/// Counts the strings of up to `depth` bytes, in lower case if an alphabet is given. Keeps the heavy ones under the
/// lowest floor that might fit `budget` bytes, from the one at `least_floor` up.
pub fn count(
    corpus: &Corpus,
    lower: Option<&Alphabet>,
    depth: usize,
    budget: usize,
    least_floor: usize,
) -> Built<Trie> {
    let workspace = &corpus.workspace;
    // The runs of one part must be less than the text, even if no two of its keys are alike.
    let parts = PARTS.max((depth + RECORD_FRAME) as u64);
    let least_part = LEAST_PART.min((workspace.memory / (depth + RECORD_FRAME) / 8) as u64);
    let part_size = (corpus.text_bytes() as u64 / parts).max(least_part).max(1);
    let with_pairs = corpus.text_bytes() as u64 > part_size;
    // Text is stored in lower case only where that takes long to work out.
    let slow = lower.filter(|alphabet| !alphabet.lowers_plainly() && !corpus.is_mostly_ascii());
    let lowered = slow.map(|alphabet| corpus.lowered(alphabet)).transpose()?;
    let (corpus, lower) = lowered.as_ref().map_or((corpus, lower), |lowered| (lowered, None));
    let look = |starts: Built<Starts>, number| {
        let (mut starts, mut chunk) = (starts?, corpus.chunk(number)?);
        prepare(&mut chunk, lower)?;
        starts.add(&chunk);
        Ok(starts)
    };
    let looks = (0..corpus.chunk_count()).into_par_iter().fold(|| Starts::new(with_pairs), look);
    let starts = looks.try_reduce_with(|starts, other| Ok(starts.with(other))).unwrap_or_else(|| Starts::new(false))?;
    let parts = starts.parts(part_size);
    workspace.control.plan(parts.len());

    let largest = parts.iter().map(|part| part.suffixes).max().unwrap_or(0);
    let sorting = workspace.threads * SUFFIX_BYTES * largest as usize;
    let fits = largest <= MOST_SUFFIXES && corpus.text_bytes() <= (workspace.memory / 2).min(u32::MAX as usize / 2);
    let text = if corpus.chunk_count() == 1 || (fits && sorting <= workspace.memory) {
        CountedText::Whole(corpus.whole().and_then(|mut whole| prepare(&mut whole, lower).map(|()| whole))?)
    } else {
        CountedText::Chunks(corpus, lower)
    };
    let census = Mutex::new(Census::new(depth, corpus.rows));
    let mut trie = Growing { workspace, depth, rows: corpus.rows, width: width(budget), least_floor, census };
    let grown = grow_all(&mut trie, &text, &parts)?;
    join(trie, &starts, &parts, grown)
}
