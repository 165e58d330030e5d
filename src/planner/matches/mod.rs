//! One pattern condition on a summarized target, as plain data.
//!
//! A [`Match`] is `SIDE OPERATOR TEXT`, as in `lower(title) LIKE '%fox%'`. A [`call`] of a function that
//! searches is read into the same parts. Its pattern is parsed once, when it is first needed.

pub mod call;
mod operator;
mod text;

pub use crate::pg::patterns::Syntax;
pub use operator::Operator;
pub use text::Text;

use super::reason::Reason;
use crate::pg::node::Node;
use crate::pg::planner::{Id, Level};
use crate::pg::{collation, encoding};
use estimators::condition::Test;
use estimators::{Fold, MAX_PATTERN_BYTES, Pattern, Predicate, Source};
use pgrx::pg_sys::Oid;
use std::cell::OnceCell;
use std::hash::{DefaultHasher, Hash, Hasher};

/// What a summary is of, perhaps folded.
#[derive(Clone, Copy, PartialEq, Hash, serde::Serialize, serde::Deserialize)]
pub struct Side {
    /// Which of the table's entries.
    pub entry: usize,
    pub fold: Fold,
    /// Whether the padding of a `char(n)` is taken off.
    pub trimmed: bool,
    /// Whether NULL is replaced by the empty string, as in `coalesce(c, '')`.
    pub null_as_empty: bool,
}

pub struct Match {
    pub side: Side,
    pub operator: Operator,
    pub text: Text,
    /// Whether we have run the functions in the pattern, which must then not be run again.
    pub was_evaluated: bool,
    /// The selectivity that it must get for its group's joint estimate to come out.
    pub assigned: Option<f64>,
    /// The selectivity that the planner was given, if it was ours.
    pub given: Option<f64>,
    /// Stock's, if a plan switch may need it.
    pub stock: Option<f64>,
    /// Which estimator has answered for it, or why none has, once it has been asked about.
    pub outcome: Option<Result<Source, Reason>>,
    /// The pattern, once it has been parsed.
    test: OnceCell<Option<Test>>,
}

/// How the planner's question about a pattern is told from its others.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Key {
    Arguments(Id),
    /// For an element of an array the planner makes new arguments, so only their values tell.
    Element(u64),
    /// The planner does not ask about a call. This is the id of its node.
    Call(Id),
}

impl Key {
    pub fn element(side: Side, operator: Oid, collation: Oid, text: &[u8]) -> Self {
        let mut hasher = DefaultHasher::new();
        (side, operator, collation, text).hash(&mut hasher);
        Self::Element(hasher.finish())
    }
}

impl Match {
    pub fn new(side: Side, operator: Operator, text: Text) -> Self {
        Self {
            side,
            operator,
            text,
            was_evaluated: false,
            assigned: None,
            given: None,
            stock: None,
            outcome: None,
            test: OnceCell::new(),
        }
    }

    /// Runs the stable functions in the pattern, which is `node`, if there are any left to run.
    pub fn evaluate<'p>(&mut self, level: Level<'p>, node: Node<'p>) {
        if self.text == Text::Unevaluated {
            let value = level.evaluate(node);
            self.text = value.and_then(Node::constant_bytes).map_or(Text::Unknown, Text::of_bytes);
            self.was_evaluated = true;
        }
    }

    /// `None` if the pattern is not known, too long, invalid, or of doubtful meaning.
    /// `own_collation` is that of the summary's target.
    pub fn test(&self, own_collation: Oid) -> Option<&Test> {
        let parse = || {
            let predicate = self.predicate(own_collation)?;
            Some(Test { on_null: self.side.null_as_empty.then(|| predicate.matches_empty()), predicate })
        };
        self.text.bytes().and_then(|_| self.test.get_or_init(parse).as_ref())
    }

    fn predicate(&self, own_collation: Oid) -> Option<Predicate> {
        let Operator { collation, syntax, ignores_case, negated, .. } = self.operator;
        let depends_on_collation = ignores_case || syntax == Syntax::Regex;
        if !collation::is_deterministic(collation) || (depends_on_collation && collation != own_collation) {
            return None;
        }
        let text = encoding::decode(self.text.bytes().filter(|bytes| bytes.len() <= MAX_PATTERN_BYTES)?);
        let (pattern, fold) = match (syntax, ignores_case, self.side.fold) {
            (Syntax::Like, true, Fold::Upper) => return None,
            (Syntax::Like, true, _) => (Pattern::like(&collation::fold(&text, Fold::Lower, collation)?)?, Fold::Lower),
            (Syntax::Like, false, fold) => (Pattern::like(&text)?, fold),
            (Syntax::Prefix, _, fold) => (Pattern::prefix(&text)?, fold),
            (Syntax::Substring, _, fold) => (Pattern::substring(&text)?, fold),
            (Syntax::Regex, _, fold) => {
                (Pattern::regex(&text, ignores_case, &|c| collation::case_variants(c, collation))?, fold)
            }
        };
        let matches = Predicate::Match(if self.side.trimmed { pattern.for_padded()? } else { pattern }, fold);
        Some(if negated { Predicate::Not(Box::new(matches)) } else { matches })
    }
}
