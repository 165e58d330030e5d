//! How a candidate's bucket is found: a chain of yes/no questions for each context.
//!
//! The answer is the candidate's *fall*: how many buckets it lies below its rarer parent. The
//! buckets of the parents and of their overlap nearly determine it, so each such context asks
//! about its commonest fall first. A question has two layers: a filter that holds the keys on its
//! rarer side, and a stored bit for each key that passes the filter.

use super::ribbon::{MAX_FILTER_BITS, OVERHEAD, Ribbon};
use crate::error::Damage;
use crate::format::{Reader, put_number};
use crate::{GOLDEN, mix};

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

/// "Is the fall this one?" The last question of a chain is not asked: its answer is yes.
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

pub struct Model {
    /// Where each context's chain starts, and where the last one ends.
    starts: [u16; CONTEXTS + 1],
    questions: Vec<Question>,
}

impl Model {
    /// Chooses the chains and their filters' rates from the number of candidates with each fall,
    /// `falls` numbers for each context. Also returns the bytes that the level will take.
    pub fn fit(tally: &[u64], falls: usize) -> (Self, usize) {
        let mut model = Self { starts: [0; CONTEXTS + 1], questions: Vec::new() };
        let (mut bits, mut used) = (0.0, 0);
        for (context, counts) in tally.chunks(falls).enumerate() {
            let mut order: Vec<_> = (0..falls).filter(|&fall| counts[fall] > 0).collect();
            order.sort_by_key(|&fall| std::cmp::Reverse(counts[fall]));
            used += usize::from(!order.is_empty());
            let mut no: u64 = counts.iter().sum();
            for fall in order {
                let yes = counts[fall];
                no -= yes;
                let (rare, common) = (yes.min(no) as f64, yes.max(no) as f64);
                let cost = |bits: u8| rare * f64::from(bits + 1) + common / f64::from(1u32 << bits);
                let filter_bits = (0..=MAX_FILTER_BITS).min_by(|&a, &b| cost(a).total_cmp(&cost(b))).unwrap_or(0);
                bits += cost(filter_bits);
                model.questions.push(Question { fall: fall as u8, filter_bits, rare_answer: yes < no });
            }
            model.starts[context + 1] = model.questions.len() as u16;
        }
        let bytes = (bits * OVERHEAD / 8.0) as usize + 2 * model.questions.len() + used;
        (model, bytes)
    }

    #[inline(always)]
    fn chain(&self, context: usize) -> &[Question] {
        &self.questions[self.starts[context].into()..self.starts[context + 1].into()]
    }

    /// The questions that a candidate with this `fall` meets: each one's position and answer.
    #[inline(always)]
    pub fn path(&self, context: usize, fall: u8, mut each: impl FnMut(usize, Question, bool)) {
        let chain = self.chain(context);
        for (position, &question) in chain[..chain.len() - 1].iter().enumerate() {
            each(position, question, question.fall == fall);
            if question.fall == fall {
                return;
            }
        }
    }

    #[inline(always)]
    pub fn decode(&self, context: usize, hash: u64, filters: &Ribbon, answers: &Ribbon) -> u8 {
        let Some((last, asked)) = self.chain(context).split_last() else { return u8::MAX };
        let yes = |&(position, question): &(usize, &Question)| {
            let key = key(hash, position);
            if filters.passes(key, question.filter_bits) { answers.answer(key) } else { !question.rare_answer }
        };
        asked.iter().enumerate().find(yes).map_or(last.fall, |(_, question)| question.fall)
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        let used = || (0..CONTEXTS).filter(|&context| !self.chain(context).is_empty());
        put_number(out, used().count() as u64);
        for context in used() {
            let chain = self.chain(context);
            out.extend([context as u8, chain.len() as u8, chain[chain.len() - 1].fall]);
            for question in &chain[..chain.len() - 1] {
                out.extend([question.fall, question.filter_bits << 1 | u8::from(question.rare_answer)]);
            }
        }
    }

    pub fn read(reader: &mut Reader) -> Result<Self, Damage> {
        let mut model = Self { starts: [0; CONTEXTS + 1], questions: Vec::new() };
        let mut next = 0;
        for _ in 0..reader.number::<u8>()? {
            let (context, len, last) = (usize::from(reader.byte()?), reader.byte()?, reader.byte()?);
            if !(next..CONTEXTS).contains(&context) {
                return Err(Damage::Malformed);
            }
            model.starts[next..=context].fill(model.questions.len() as u16);
            for _ in 1..len {
                let (fall, layers) = (reader.byte()?, reader.byte()?);
                model.questions.push(Question {
                    fall,
                    filter_bits: layers >> 1 & MAX_FILTER_BITS,
                    rare_answer: layers & 1 != 0,
                });
            }
            model.questions.push(Question { fall: last, filter_bits: 0, rare_answer: false });
            next = context + 1;
        }
        model.starts[next..].fill(model.questions.len() as u16);
        Ok(model)
    }
}
