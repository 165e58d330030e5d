//! Puts a level's candidates to its model, and lists what its two ribbons must hold for them.
//!
//! Nearly all candidates give the common answer to their first question and meet no other. Those are dealt with in
//! loops that have no branch.

use super::levels::Batch;
use super::model::{self, Model, Question};
use super::ribbon::{Proposal, Ribbon, RibbonEntry, sieve};
use crate::error::Built;
use crate::input::workspace::{filled, push};

/// What the candidates of one class meet.
#[derive(Clone, Copy, Default)]
struct ContextClass {
    /// Whether any of their answers is held by a filter.
    is_filtered: bool,
    is_asked: bool,
    is_asked_again: bool,
    /// For the first question, without its key.
    first: Proposal,
}

pub struct Questions<'a> {
    model: &'a Model<'a>,
    falls: usize,
    classes: Vec<ContextClass>,
}

fn is_filtered(question: Question, answer: bool) -> bool {
    answer == question.rare_answer && question.filter_bits > 0
}

/// The keys that a filter holds are sure to pass it.
fn proposal(question: Question, answer: bool) -> Proposal {
    Proposal::new(if answer == question.rare_answer { 0 } else { question.filter_bits }, answer)
}

impl<'a> Questions<'a> {
    /// `tally` has the number of candidates in each class.
    pub fn new(model: &'a Model<'a>, tally: &[u64], falls: usize) -> Self {
        let mut classes = vec![ContextClass::default(); tally.len()];
        for (number, class) in classes.iter_mut().enumerate().filter(|&(number, _)| tally[number] > 0) {
            model.path(number / falls, (number % falls) as u8, |position, question, answer| {
                class.is_filtered |= is_filtered(question, answer);
                (class.is_asked, class.is_asked_again) = (true, position > 0);
                if position == 0 {
                    class.first = proposal(question, answer);
                }
            });
        }
        Self { model, falls, classes }
    }

    /// Calls `each` with the key, the position and the answer of all that the candidates of the `chosen` classes meet.
    #[inline(always)]
    fn ask(
        &self,
        batch: &Batch,
        chosen: impl Fn(ContextClass) -> bool,
        mut each: impl FnMut(u64, usize, Question, bool) -> Built<()>,
    ) -> Built<()> {
        let (mut places, mut count) = (filled(0, batch.classes.len() + 1)?, 0);
        for (place, &class) in (0u32..).zip(&batch.classes) {
            places[count] = place;
            count += usize::from(chosen(self.classes[usize::from(class)]));
        }
        let mut outcome = Ok(());
        for place in places[..count].iter().map(|&place| place as usize) {
            let (class, falls) = (batch.classes[place], self.falls as u16);
            self.model.path((class / falls).into(), (class % falls) as u8, |position, question, answer| {
                if let Err(error) = each(model::key(batch.hashes[place], position), position, question, answer) {
                    outcome = Err(error);
                }
            });
        }
        outcome
    }

    pub fn filter_entries(&self, batch: &Batch, found: &mut Vec<RibbonEntry>) -> Built<()> {
        self.ask(
            batch,
            |class| class.is_filtered,
            |key, _, question, answer| {
                if is_filtered(question, answer) {
                    push(found, RibbonEntry::filter(key, question.filter_bits))
                } else {
                    Ok(())
                }
            },
        )
    }

    /// An answer is stored for each key that passes its filter.
    pub fn answer_entries(&self, batch: &Batch, filters: &Ribbon, found: &mut Vec<RibbonEntry>) -> Built<()> {
        let (mut proposals, mut count) = (filled(Proposal::default(), 2 * batch.classes.len() + 1)?, 0);
        for (&hash, &class) in batch.hashes.iter().zip(&batch.classes) {
            let class = self.classes[usize::from(class)];
            proposals[count] = class.first.with_key(hash);
            count += usize::from(class.is_asked);
        }
        proposals.truncate(count);
        self.ask(
            batch,
            |class| class.is_asked_again,
            |key, position, question, answer| match position {
                0 => Ok(()),
                _ => push(&mut proposals, proposal(question, answer).with_key(key)),
            },
        )?;
        sieve(filters, proposals, found)
    }
}
