//! Tries patterns on values, for the estimators and for the executor.
//!
//! Each branch of a pattern becomes an [`outline`]: its [`stretch`]es, which are searched for one after another with
//! vector instructions. That decides any LIKE pattern. For the rest of a regular expression there is an [`automaton`].
//! A [`list`] tries many branches in one pass.
//!
//! Two types are built on those. The estimators' [`Matcher`] tries a whole predicate on sampled values, and folds them by
//! a summary's alphabet. The executor's [`Search`] folds by the [`Cases`] that it has learned from the server, mostly
//! without making a copy, and gives no answer where it is not certain. A [`Pace`] tells whether it is worth using.
//!
//! ```
//! use estimators::Pattern;
//! use estimators::matching::{Charset, Goal, Haystack, Search};
//!
//! let patterns = vec![Pattern::like("%f_x%").unwrap(), Pattern::like("wolf%").unwrap()];
//! let goal = Goal { patterns, needs_all: false, charset: Charset::Utf8, is_regex: false, poll: || () };
//! let mut search = Search::new(goal, None);
//! assert_eq!(search.matches(&Haystack::new("red föx".as_bytes())), Some(true));
//! assert_eq!(search.matches(&Haystack::new("grey wolf".as_bytes())), Some(false));
//! ```

mod automaton;
mod byte_set;
mod cases;
mod list;
mod outline;
mod pace;
mod predicate;
mod search;
mod stretch;
mod text;

pub use cases::{CaseRules, Cases, Sigma};
pub use pace::{Pace, Turn};
pub(crate) use predicate::Matcher;
pub use search::{Goal, Search};
pub use text::{Charset, Haystack, PADDING};

use crate::Alphabet;
use std::cell::Cell;

/// Whether a value matches. Of several answers, OR takes the greatest and AND the least.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum MatchVerdict {
    No,
    Maybe,
    Yes,
}

/// What matching needs beside the pattern and the value.
struct Context<'a> {
    charset: Charset,
    /// It says which characters are in a named class.
    alphabet: &'a Alphabet,
    /// It is called now and then in a long value, and may unwind.
    poll: fn(),
    /// The work that searching for stretches has taken on this value, and that at which it gives up.
    steps: Cell<usize>,
    most_steps: usize,
}

impl<'a> Context<'a> {
    #[inline(always)]
    fn new(charset: Charset, alphabet: &'a Alphabet, poll: fn(), most_steps: usize) -> Self {
        Self { charset, alphabet, poll, steps: Cell::new(0), most_steps }
    }

    #[inline(always)]
    fn spend(&self, steps: usize) {
        let before = self.steps.replace(self.steps.get() + steps);
        if before / POLL_STEPS != self.steps.get() / POLL_STEPS {
            (self.poll)();
        }
    }

    /// If so, the verdict on this value means nothing.
    #[inline(always)]
    fn has_given_up(&self) -> bool {
        self.steps.get() > self.most_steps
    }
}

/// So many steps of a loop pass between polls.
const POLL_STEPS: usize = 1 << 12;
