//! Reads a table's conditions into [`Condition`]s, whose leaves are [`Match`]es.
//!
//! A match is `SIDE OPERATOR TEXT`, as in `lower(title) LIKE '%fox%'`, and each of those parts has a
//! file here. No node of the planner's is kept.

mod operator;
mod side;
mod text;

pub use operator::{Operator, Syntax};
pub use side::Side;
pub use text::Text;

use super::scan::{Filter, Scan};
use crate::pg::node::{Kind, Node};
use crate::pg::planner::restrict::Question;
use crate::pg::planner::{Id, Level, Relation, Restriction};
use pgrx::pg_sys::{BoolExprType, NullTestType, Oid};
use std::cell::RefCell;
use std::hash::{DefaultHasher, Hash, Hasher};

/// Below this depth of AND, OR and NOT, patterns are estimated one by one. It bounds our recursion.
const MAX_DEPTH: usize = 32;

#[derive(Clone)]
pub enum Condition {
    /// A place in the scan's matches.
    Match(usize),
    Not(Box<Condition>),
    And(Vec<Condition>),
    Or(Vec<Condition>),
    /// The value that this entry summarizes is NULL.
    IsNull(usize),
    /// Anything else, with the matches that are somewhere in it.
    Other(Vec<usize>),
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
}

/// How the planner's question about a pattern is told from its others.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Key {
    Arguments(Id),
    /// For an element of an array the planner makes new arguments, so only their values tell.
    Element(u64),
}

impl Key {
    fn element(side: Side, operator: Oid, collation: Oid, text: &[u8]) -> Self {
        let mut hasher = DefaultHasher::new();
        (side.entry, side.fold as u8, side.trimmed, operator, collation, text).hash(&mut hasher);
        Self::Element(hasher.finish())
    }
}

impl Condition {
    /// The place of each match in it.
    pub fn matches(&self) -> Vec<usize> {
        match self {
            Self::Match(place) => vec![*place],
            Self::Not(inner) => inner.matches(),
            Self::And(parts) | Self::Or(parts) => parts.iter().flat_map(Self::matches).collect(),
            Self::IsNull(_) => Vec::new(),
            Self::Other(places) => places.clone(),
        }
    }
}

/// The operator, collation and two sides of a node that may be a pattern condition.
fn comparison(node: &Node) -> Option<(Oid, Oid, Node, Node)> {
    match node.kind() {
        Kind::Operator(call, &[left, right]) => Some((call.opno, call.inputcollid, left, right)),
        Kind::Array(call, &[left, right]) => Some((call.opno, call.inputcollid, left, right)),
        _ => None,
    }
    .filter(|&(operator, collation, ..)| Operator::may_be_attached(operator, collation))
}

/// The relations whose values a restriction may match against a pattern. It is quick where there are
/// none, for every query pays for it.
pub fn searched_relations<'p>(level: Level<'p>, restriction: Restriction) -> Vec<Relation<'p>> {
    let is_simple = |node: &Node| matches!(node.bare().kind(), Kind::Var(_) | Kind::Const(_) | Kind::Parameter(_));
    let searched = |node: &Node| level.relation_of(comparison(node)?.2.bare());
    let clause = restriction.clause();
    let mut found: Vec<_> = match clause.kind() {
        Kind::Operator(_, arguments) if arguments.iter().all(is_simple) => searched(&clause).into_iter().collect(),
        _ => clause.descendants().iter().filter_map(searched).collect(),
    };
    found.sort_unstable_by_key(|relation| relation.number());
    found.dedup_by_key(|relation| relation.number());
    found
}

/// Where in a restriction a node stands.
#[derive(Clone, Copy)]
struct Position<'a, 'p> {
    relation: Relation<'p>,
    depth: usize,
    /// If the planner is yet to ask about the node: the list of such matches, each with its pattern.
    unasked: Option<&'a RefCell<Vec<(usize, Node)>>>,
}

impl Scan {
    /// Looks at those of the table's own restrictions that are new. `asked` is the id of the question
    /// that the planner is waiting on, if any.
    pub fn recognise_restrictions(&mut self, relation: Relation, asked: Option<Id>) {
        let unasked = RefCell::default();
        let seen = std::mem::replace(&mut self.restrictions_seen, relation.restrictions().len());
        for restriction in relation.restrictions().skip(seen) {
            let unasked = restriction.selectivity().is_none().then_some(&unasked);
            self.recognise_restriction(restriction, Position { relation, depth: 0, unasked });
        }
        // Once the planner asks about one restriction of a local table, it asks about all, and would
        // run the functions in their patterns. A joint estimate needs the results now.
        if asked.is_some_and(|id| self.places.contains_key(&Key::Arguments(id))) && !relation.is_foreign() {
            for (place, pattern) in unasked.take() {
                self.matches[place].evaluate(relation.level, pattern);
            }
        }
    }

    /// The place of the filter for a condition that joins the table to others, if it has one.
    pub fn recognise_join_restriction(&mut self, relation: Relation, restriction: Restriction) -> Option<usize> {
        self.filter_place(restriction.id()).or_else(|| {
            self.recognise_restriction(restriction, Position { relation, depth: 0, unasked: None });
            self.filter_place(restriction.id())
        })
    }

    fn recognise_restriction(&mut self, restriction: Restriction, position: Position) {
        let condition = self.condition(restriction.clause(), position);
        if !matches!(&condition, Condition::Other(places) if places.is_empty()) {
            self.filters.push(Filter { restriction: restriction.id(), condition });
        }
    }

    fn condition(&mut self, node: Node, position: Position) -> Condition {
        let known = match node.kind() {
            Kind::Bool(kind, arguments) if position.depth < MAX_DEPTH => {
                let below = Position { depth: position.depth + 1, ..position };
                let mut parts: Vec<_> = arguments.iter().map(|&argument| self.condition(argument, below)).collect();
                match kind {
                    BoolExprType::AND_EXPR => Some(Condition::And(parts)),
                    BoolExprType::OR_EXPR => Some(Condition::Or(parts)),
                    _ => parts.pop().map(|inner| Condition::Not(Box::new(inner))),
                }
            }
            Kind::NullTest(test, argument) => self.side(position.relation, argument).map(|side| {
                let is_null = Condition::IsNull(side.entry);
                if test == NullTestType::IS_NULL { is_null } else { Condition::Not(Box::new(is_null)) }
            }),
            _ => self.pattern_condition(node, position),
        };
        known.unwrap_or_else(|| {
            let inside = Position { unasked: None, ..position };
            let found = node.descendants().into_iter().skip(1).filter_map(|node| self.pattern_condition(node, inside));
            Condition::Other(found.flat_map(|condition| condition.matches()).collect())
        })
    }

    /// `SIDE OPERATOR TEXT`, or the same with ANY or ALL of an array.
    fn pattern_condition(&mut self, node: Node, position: Position) -> Option<Condition> {
        let (operator, collation, left, right) = comparison(&node)?;
        let (relation, level) = (position.relation, position.relation.level);
        let side = self.side(relation, left)?;
        let operator = Operator::of(operator, collation).filter(Operator::is_attached)?;
        self.admit(relation, side.entry).ok()?;
        let Kind::Array(call, _) = node.kind() else {
            let key = Key::Arguments(node.arguments_id()?);
            let place = self.add(Some(key), side, operator, || Text::of(level, right));
            if let Some(unasked) = position.unasked {
                unasked.borrow_mut().push((place, right));
            }
            return Some(Condition::Match(place));
        };
        let element = |text: Text| {
            let key = text.bytes().map(|bytes| Key::element(side, operator.oid, collation, bytes));
            Condition::Match(self.add(key, side, operator, || text))
        };
        let parts: Vec<_> = Text::of_elements(level, right).into_iter().map(element).collect();
        (!parts.is_empty()).then_some(if call.useOr { Condition::Or(parts) } else { Condition::And(parts) })
    }

    /// The place of the match with this key, which is added if it is new.
    fn add(&mut self, key: Option<Key>, side: Side, operator: Operator, text: impl FnOnce() -> Text) -> usize {
        if let Some(&place) = key.and_then(|key| self.places.get(&key)) {
            return place;
        }
        self.places.extend(key.map(|key| (key, self.matches.len())));
        self.matches.push(Match { side, operator, text: text(), was_evaluated: false, assigned: None, given: None });
        self.matches.len() - 1
    }

    /// The place of the match that the planner asks about. The error says why there is none.
    pub fn recognise_question(&mut self, relation: Relation, question: &Question) -> Result<usize, String> {
        let place = match self.places.get(&Key::Arguments(question.id)) {
            Some(&place) => place,
            None => {
                let has_unusable = || self.entries.iter().any(|entry| entry.usable.is_err());
                let missing =
                    || if has_unusable() { "no usable summary: see the view like_stats" } else { "no summary" };
                let side = self.side(relation, question.left).ok_or_else(missing)?;
                self.admit(relation, side.entry)?;
                let text = Text::of(question.level, question.right);
                // The arguments may be in memory that is about to be used again, so they make no key.
                let key = text.bytes().map(|bytes| Key::element(side, question.operator, question.collation, bytes));
                match key.and_then(|key| self.places.get(&key).copied()) {
                    Some(place) => place,
                    None => {
                        let operator = Operator::of(question.operator, question.collation).ok_or("unknown operator")?;
                        self.add(None, side, operator, || text)
                    }
                }
            }
        };
        self.matches[place].evaluate(question.level, question.right);
        Ok(place)
    }
}
