//! One pattern condition on a summarized value, as plain data.

use super::{Operator, Side, Text};
use crate::statistics::Admitted;
use estimators::condition::Test;
use estimators::{Fold, MAX_PATTERN_BYTES, Pattern, Predicate};
use pg::node::Node;
use pg::patterns::{Matching, Syntax};
use pg::planner::question::{Evaluated, Question};
use pg::planner::{Id, PlannerInfo};
use pg::{collation, encoding};
use pgrx::pg_sys::Oid;
use std::cell::OnceCell;
use std::hash::{DefaultHasher, Hash, Hasher};

/// `SIDE OPERATOR TEXT`, as in `lower(title) LIKE '%fox%'`.
pub struct Match {
    pub summary: Admitted,
    pub side: Side,
    pub operator: Operator,
    pub text: Text,
    /// Whether we have run the functions in the pattern, which must then not be run again.
    was_evaluated: bool,
    /// The pattern is parsed once, when it is first needed.
    test: OnceCell<Option<Test>>,
}

/// How the planner's question about a pattern is told from its others.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum MatchKey {
    Arguments(Id),
    /// For an element of an array the planner makes new arguments, so only their values tell.
    Element(u64),
    /// The planner does not ask about a call. This is the id of its node.
    Call(Id),
}

impl MatchKey {
    pub fn element(side: Side, operator: Oid, collation: Oid, text: &[u8]) -> Self {
        let mut hasher = DefaultHasher::new();
        (side, operator, collation, text).hash(&mut hasher);
        Self::Element(hasher.finish())
    }
}

impl Match {
    pub fn new(summary: Admitted, side: Side, operator: Operator, text: Text) -> Self {
        Self { summary, side, operator, text, was_evaluated: false, test: OnceCell::new() }
    }

    pub fn is_call(&self) -> bool {
        self.operator.oid.is_none()
    }

    /// Runs the stable functions in the pattern, which is `node`, if there are any left to run.
    pub fn evaluate<'p>(&mut self, level: PlannerInfo<'p>, node: Node<'p>) {
        if self.text == Text::Unevaluated {
            let value = level.evaluate(node);
            self.text = value.and_then(Node::constant_bytes).map_or(Text::Unknown, Text::of_bytes);
            self.was_evaluated = true;
        }
    }

    /// Gives the stock function any value that came of that.
    pub fn pass_on(&self, question: &Question) {
        if self.was_evaluated {
            question.pass_on(match &self.text {
                Text::Known(bytes) => Evaluated::Text(bytes),
                Text::Null => Evaluated::Null,
                _ => Evaluated::NotConstant,
            });
        }
    }

    /// `None` if the pattern is not known, or has no [predicate](predicate_of).
    pub fn test(&self) -> Option<&Test> {
        let text = self.text.bytes()?;
        let parse = || {
            let predicate = predicate_of(self.side, self.operator, text, self.summary.usable.target.collation)?;
            Some(Test { on_null: self.side.null_as_empty.then(|| predicate.matches_empty()), predicate })
        };
        self.test.get_or_init(parse).as_ref()
    }
}

/// `None` if the pattern is too long, invalid, or of doubtful meaning for a summary that was built under this collation.
pub fn predicate_of(side: Side, operator: Operator, text: &[u8], summarys_collation: Oid) -> Option<Predicate> {
    let Operator { collation, matching: Matching { syntax, ignores_case, negated }, .. } = operator;
    let depends_on_collation = ignores_case || syntax == Syntax::Regex;
    let is_doubtful =
        !collation::is_deterministic(collation) || (depends_on_collation && collation != summarys_collation);
    if is_doubtful || text.len() > MAX_PATTERN_BYTES {
        return None;
    }
    let text = encoding::decode(text);
    let (pattern, fold) = match (syntax, ignores_case, side.fold) {
        (Syntax::Like, true, Fold::Upper) => return None,
        (Syntax::Like, true, _) => (Pattern::like(&collation::fold(&text, Fold::Lower, collation)?)?, Fold::Lower),
        (Syntax::Like, false, fold) => (Pattern::like(&text)?, fold),
        (Syntax::Prefix, _, fold) => (Pattern::prefix(&text)?, fold),
        (Syntax::Substring, _, fold) => (Pattern::substring(&text)?, fold),
        (Syntax::Regex, _, fold) => {
            (Pattern::regex(&text, ignores_case, &|c| collation::case_variants(c, collation))?, fold)
        }
    };
    let matches = Predicate::Match(if side.trimmed { pattern.for_padded()? } else { pattern }, fold);
    Some(if negated { Predicate::Not(Box::new(matches)) } else { matches })
}
