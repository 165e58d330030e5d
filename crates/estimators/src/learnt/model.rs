//! How a candidate's bucket is found: a chain of yes/no questions for each context.
//!
//! The answer is the candidate's *fall*: how many buckets it lies below its rarer parent. The
//! buckets of the parents and of their overlap nearly determine it, so each such context asks
//! about its commonest fall first. A question has two layers: a filter that holds the keys on its
//! rarer side, and a stored bit for each key that passes the filter.

use super::ribbon::{MAX_FILTER_BITS, OVERHEAD, Ribbon};
use crate::error::{Built, Damage};
use crate::format::{Reader, put_slice};
use crate::{GOLDEN, mix};
use std::sync::OnceLock;

/// Values of each part of a context; larger ones are merged, for they behave alike.
const RARER: u8 = 6;
const NARROWING: u8 = 8;
const APART: u8 = 4;
pub const CONTEXTS: usize = (RARER * NARROWING * APART) as usize;

/// The context of `aXb`, from the buckets of `aX`, `Xb` and `X`, which are all heavy.
#[inline(always)]
pub fn context(left: u8, right: u8, middle: u8) -> usize {
    let (rarer, commoner) = (left.min(right), left.max(right));
    let narrowing = middle.saturating_sub(commoner).min(NARROWING - 1);
    usize::from(((rarer - 1).min(RARER - 1) * NARROWING + narrowing) * APART + (commoner - rarer).min(APART - 1))
}

/// "Is the fall this one?"
#[derive(Clone, Copy)]
pub struct Question {
    pub fall: u8,
    pub filter_bits: u8,
    /// The answer of the keys that the filter holds.
    pub rare_answer: bool,
}

/// The key under which a string is stored for the question at `position` of its chain.
#[inline(always)]
pub fn key(hash: u64, position: usize) -> u64 {
    if position == 0 { hash } else { mix(hash.wrapping_add(GOLDEN.wrapping_mul(position as u64))) }
}

/// Chooses the chains and their filters' rates from the number of candidates with each fall, `falls`
/// numbers for each context, and writes them. Returns the bytes that the ribbons will take.
pub fn write(out: &mut Vec<u8>, tally: &[u64], falls: usize) -> Built<usize> {
    let (mut chains, mut bits) = (Vec::new(), 0.0);
    for (context, counts) in tally.chunks(falls).enumerate() {
        let mut order: Vec<_> = (0..falls).filter(|&fall| counts[fall] > 0).collect();
        order.sort_by_key(|&fall| std::cmp::Reverse(counts[fall]));
        let Some((&last, asked)) = order.split_last() else { continue };
        chains.extend([context as u8, asked.len() as u8, last as u8]);
        let mut no: u64 = counts.iter().sum();
        for &fall in asked {
            let yes = counts[fall];
            no -= yes;
            let (rare, common) = (yes.min(no) as f64, yes.max(no) as f64);
            let cost = |bits: u8| rare * f64::from(bits + 1) + common / f64::from(1u32 << bits);
            let filter_bits = (0..=MAX_FILTER_BITS).min_by(|&a, &b| cost(a).total_cmp(&cost(b))).unwrap_or(0);
            bits += cost(filter_bits);
            chains.extend([fall as u8, filter_bits << 1 | u8::from(yes < no)]);
        }
    }
    put_slice(out, &chains)?;
    Ok((bits * OVERHEAD / 8.0) as usize)
}

/// [`Model::starts`] of a context that no candidate has.
const UNUSED: u32 = u32::MAX;

pub struct Model<'a> {
    /// For each context: its number, how many questions it asks, the last fall, and the questions.
    chains: &'a [u8],
    /// Where each context's chain is. Most patterns are short, and need only the first few levels'.
    starts: OnceLock<Box<[u32; CONTEXTS]>>,
}

impl<'a> Model<'a> {
    pub fn read(reader: &mut Reader<'a>) -> Result<Self, Damage> {
        Ok(Self { chains: reader.slice()?, starts: OnceLock::new() })
    }

    /// Chains that are wrong despite their checksum give only wrong answers.
    #[cold]
    fn find_starts(&self) -> Box<[u32; CONTEXTS]> {
        let (mut starts, mut at) = (Box::new([UNUSED; CONTEXTS]), 0);
        while let Some(&[context, asked]) = self.chains.get(at..at + 2)
            && let Some(start) = starts.get_mut(usize::from(context))
            && let end = at + 3 + 2 * usize::from(asked)
            && end <= self.chains.len()
        {
            (*start, at) = (at as u32, end);
        }
        starts
    }

    /// A context's questions, and the fall if every answer is no.
    #[inline(always)]
    fn chain(&self, context: usize) -> (impl Iterator<Item = Question>, u8) {
        let (questions, last) =
            match self.chains.get(self.starts.get_or_init(|| self.find_starts())[context] as usize..) {
                Some([_, asked, last, rest @ ..]) => (&rest[..2 * usize::from(*asked)], *last),
                _ => (&[][..], u8::MAX),
            };
        let question = |&[fall, layers]: &[u8; 2]| Question {
            fall,
            filter_bits: layers >> 1 & MAX_FILTER_BITS,
            rare_answer: layers & 1 != 0,
        };
        (questions.as_chunks().0.iter().map(question), last)
    }

    /// The questions that a candidate with this `fall` meets: each one's position and answer.
    #[inline(always)]
    pub fn path(&self, context: usize, fall: u8, mut each: impl FnMut(usize, Question, bool)) {
        for (position, question) in self.chain(context).0.enumerate() {
            each(position, question, question.fall == fall);
            if question.fall == fall {
                return;
            }
        }
    }

    #[inline(always)]
    pub fn decode(&self, context: usize, hash: u64, filters: &Ribbon, answers: &Ribbon) -> u8 {
        let (questions, last) = self.chain(context);
        let yes = |&(position, question): &(usize, Question)| {
            let key = key(hash, position);
            if filters.passes(key, question.filter_bits) { answers.answer(key) } else { !question.rare_answer }
        };
        questions.enumerate().find(yes).map_or(last, |(_, question)| question.fall)
    }
}
