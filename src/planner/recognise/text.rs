//! The right side of a pattern condition, as far as it is known while planning.

use super::{Match, Operator, Syntax};
use crate::cache::entry::Usable;
use crate::pg::node::{Kind, Node};
use crate::pg::planner::Level;
use crate::text::{collation, encoding};
use estimators::{Fold, MAX_PATTERN_BYTES, Pattern, Predicate};
use pgrx::pg_sys::{NodeTag, ParamKind};

/// The length that the planner supposes of an array that it does not know.
const UNKNOWN_ARRAY_LENGTH: usize = 10;

#[derive(Clone, PartialEq)]
pub enum Text {
    /// In the server's encoding.
    Known(Box<[u8]>),
    Null,
    /// It will be known once the stable functions in it have been run.
    Unevaluated,
    /// It depends on a parameter of a generic plan, so a custom plan would know it.
    Parameter,
    /// No plan knows it: it comes from a row, a subquery or a volatile function.
    Unknown,
}

impl Text {
    fn of_bytes(bytes: Option<&[u8]>) -> Self {
        bytes.map_or(Self::Null, |bytes| Self::Known(bytes.into()))
    }

    /// It runs no function.
    pub fn of(level: Level, node: Node) -> Self {
        if let Some(bytes) = node.bare().constant_bytes() {
            return Self::of_bytes(bytes);
        }
        let mut has_parameter = false;
        for part in node.descendants() {
            match (part.kind(), part.tag()) {
                (Kind::Parameter(parameter), _) if parameter.paramkind == ParamKind::PARAM_EXTERN => {
                    has_parameter = true
                }
                (_, NodeTag::T_Param | NodeTag::T_Var | NodeTag::T_PlaceHolderVar | NodeTag::T_SubPlan) => {
                    return Self::Unknown;
                }
                _ => {}
            }
        }
        match () {
            () if node.has_volatile_function() => Self::Unknown,
            () if has_parameter && !level.knows_parameters() => Self::Parameter,
            () => Self::Unevaluated,
        }
    }

    /// The same for each element of an array.
    pub fn of_elements(level: Level, array: Node) -> Vec<Self> {
        let array = array.bare_array();
        match array.kind() {
            Kind::List(elements) => elements.iter().map(|&element| Self::of(level, element)).collect(),
            Kind::Const(_) => array.constant_elements().into_iter().flatten().map(Self::of_bytes).collect(),
            _ => vec![Self::of(level, array); UNKNOWN_ARRAY_LENGTH],
        }
    }

    pub fn bytes(&self) -> Option<&[u8]> {
        if let Self::Known(bytes) = self { Some(bytes) } else { None }
    }
}

impl Match {
    /// Runs the stable functions in the pattern, which is `node`, if there are any left to run.
    pub fn evaluate(&mut self, level: Level, node: Node) {
        if self.text == Text::Unevaluated {
            let value = level.evaluate(node);
            self.text = value.as_ref().and_then(Node::constant_bytes).map_or(Text::Unknown, Text::of_bytes);
            self.was_evaluated = true;
        }
    }

    /// `None` if the pattern is not known, too long, invalid, or of doubtful meaning.
    pub fn predicate(&self, usable: &Usable) -> Option<Predicate> {
        let Operator { collation, syntax, ignores_case, negated, .. } = self.operator;
        let depends_on_collation = ignores_case || syntax == Syntax::Regex;
        if !collation::is_deterministic(collation) || (depends_on_collation && collation != usable.collation) {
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
