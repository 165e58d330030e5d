//! Tries patterns on values, for the estimators and for the executor.
//!
//! Each branch of a pattern becomes an [`outline`]: its [`stretch`]es, which are searched for one after another with
//! vector instructions. That decides any LIKE pattern. For the rest of a regular expression there is an [`automaton`].
//! A [`list`] tries many branches in one pass.
//!
//! Two types are built on those. The estimators' [`Matcher`] tries a whole predicate on sampled values, and folds them by
//! a summary's alphabet. The executor's [`Search`] folds by the [`Cases`] that it has learned from the server, mostly
//! without making a copy, and gives no answer where it is not certain.
//!
//! ```
//! use estimators::Pattern;
//! use estimators::matching::{Charset, Goal, Search, Text};
//!
//! let patterns = vec![Pattern::like("%f_x%").unwrap(), Pattern::like("wolf%").unwrap()];
//! let goal = Goal { patterns, needs_all: false, charset: Charset::Utf8, is_regex: false, poll: || () };
//! let mut search = Search::new(goal, None);
//! assert_eq!(search.matches(Text::new("red föx".as_bytes())), Some(true));
//! assert_eq!(search.matches(Text::new("grey wolf".as_bytes())), Some(false));
//! ```

mod automaton;
mod byte_set;
mod cases;
mod list;
mod outline;
mod predicate;
mod search;
mod stretch;
mod text;

pub use cases::{CaseRules, Cases, Sigma};
pub(crate) use predicate::Matcher;
pub use search::{Goal, Search};
pub use text::{Charset, PADDING, Text};

use crate::Alphabet;

/// Whether a value matches. Of several answers, OR takes the greatest and AND the least.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Verdict {
    No,
    Maybe,
    Yes,
}

/// What matching needs beside the pattern and the value.
#[derive(Clone, Copy)]
struct Context<'a> {
    charset: Charset,
    /// It says which characters are in a named class.
    alphabet: &'a Alphabet,
    /// It is called now and then in a long value, and may unwind.
    poll: fn(),
}

/// So many steps of a loop pass between polls.
const POLL_STEPS: usize = 1 << 12;
