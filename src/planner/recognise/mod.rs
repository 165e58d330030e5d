//! Reads a table's conditions into [`Condition`]s, whose leaves are [`Match`]es.
//!
//! A match is `SIDE OPERATOR TEXT`, as in `lower(title) LIKE '%fox%'`, and each of those parts has a
//! file here. A [`call`] of a function that searches is read into the same parts. No node of the
//! planner's is kept beyond the call in which it was read.

mod call;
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
use call::Call;
use estimators::Effort;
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
    /// The planner does not ask about a call. This is the id of its node.
    Call(Id),
}

impl Key {
    fn element(side: Side, operator: Oid, collation: Oid, text: &[u8]) -> Self {
        let mut hasher = DefaultHasher::new();
        (side, operator, collation, text).hash(&mut hasher);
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

/// The value that a node may search, by an operator or a function.
fn searched(node: &Node) -> Option<Node> {
    comparison(node).map(|found| found.2).or_else(|| Some(Call::of(*node)?.searched))
}

/// The relations whose values a restriction may match against a pattern. It is quick where there are
/// none, for every query pays for it.
pub fn searched_relations<'p>(level: Level<'p>, restriction: Restriction) -> Vec<Relation<'p>> {
    let is_simple = |node: &Node| matches!(node.bare().kind(), Kind::Var(_) | Kind::Const(_) | Kind::Parameter(_));
    let searched = |node: &Node| level.relation_of(searched(node)?.bare());
    let clause = restriction.clause();
    let mut found: Vec<_> = match clause.kind() {
        Kind::Operator(_, arguments) if arguments.iter().all(is_simple) => searched(&clause).into_iter().collect(),
        _ => clause.descendants().iter().filter_map(searched).collect(),
    };
    found.sort_unstable_by_key(|relation| relation.number());
    found.dedup_by_key(|relation| relation.number());
    found
}

/// The planner's nodes for a match that has just been read.
#[derive(Clone, Copy)]
pub struct Nodes {
    /// The match's place in the scan.
    pub place: usize,
    /// The value that an operator searches; or for a call, the whole condition.
    pub subject: Node,
    /// The pattern, if the planner is yet to ask about it.
    unasked: Option<Node>,
}

/// Where in a restriction a node stands.
#[derive(Clone, Copy)]
struct Position<'a, 'p> {
    relation: Relation<'p>,
    depth: usize,
    /// Whether the planner is yet to ask about the node.
    is_unasked: bool,
    found: &'a RefCell<Vec<Nodes>>,
}

impl Scan {
    /// Looks at those of the table's own restrictions that are new, and returns the nodes of their
    /// matches. `asked` is the id of the question that the planner is waiting on, if any.
    pub fn recognise_restrictions(&mut self, relation: Relation, asked: Option<Id>) -> Vec<Nodes> {
        let found = RefCell::default();
        let seen = std::mem::replace(&mut self.restrictions_seen, relation.restrictions().len());
        for restriction in relation.restrictions().skip(seen) {
            let is_unasked = restriction.selectivity().is_none();
            self.recognise_restriction(restriction, Position { relation, depth: 0, is_unasked, found: &found });
        }
        let found = found.into_inner();
        // Once the planner asks about one restriction of a local table, it asks about all, and would
        // run the functions in their patterns. A joint estimate needs the results now.
        if asked.is_some_and(|id| self.places.contains_key(&Key::Arguments(id))) && !relation.is_foreign() {
            for (place, pattern) in found.iter().filter_map(|nodes| Some((nodes.place, nodes.unasked?))) {
                self.matches[place].evaluate(relation.level, pattern);
            }
        }
        found
    }

    /// The place of the filter for a condition that joins the table to others, if it has one.
    pub fn recognise_join_restriction(&mut self, relation: Relation, restriction: Restriction) -> Option<usize> {
        self.filter_place(restriction.id()).or_else(|| {
            self.recognise_restriction(
                restriction,
                Position { relation, depth: 0, is_unasked: false, found: &RefCell::default() },
            );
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
            Kind::NullTest(test, argument) => {
                self.side(position.relation, argument).filter(|side| !side.null_as_empty).map(|side| {
                    let is_null = Condition::IsNull(side.entry);
                    if test == NullTestType::IS_NULL { is_null } else { Condition::Not(Box::new(is_null)) }
                })
            }
            _ => self.pattern_condition(node, position),
        };
        known.unwrap_or_else(|| {
            let inside = Position { is_unasked: false, ..position };
            let found = node.descendants().into_iter().skip(1).filter_map(|node| self.pattern_condition(node, inside));
            Condition::Other(found.flat_map(|condition| condition.matches()).collect())
        })
    }

    /// The side of a condition, if we may estimate it.
    fn admitted_side(&mut self, relation: Relation, node: Node, operator: Operator) -> Option<Side> {
        let side = self.side(relation, node).filter(|_| operator.is_attached())?;
        self.admit(relation, side.entry).ok().map(|()| side)
    }

    fn call_condition(&mut self, node: Node, position: Position) -> Option<Condition> {
        let Call { searched, pattern, operator } = Call::of(node).filter(|_| position.relation.is_plain_table())?;
        let side = self.admitted_side(position.relation, searched, operator)?;
        let place = self.add(Some(Key::Call(node.id())), side, operator, || Text::of(position.relation.level, pattern));
        position.found.borrow_mut().push(Nodes { place, subject: node, unasked: None });
        Some(Condition::Match(place))
    }

    /// `SIDE OPERATOR TEXT`, the same with ANY or ALL of an array, or a call.
    fn pattern_condition(&mut self, node: Node, position: Position) -> Option<Condition> {
        let Some((oid, collation, left, right)) = comparison(&node) else { return self.call_condition(node, position) };
        let (operator, level) = (Operator::of(oid, collation)?, position.relation.level);
        let side = self.admitted_side(position.relation, left, operator)?;
        let found = |place, unasked| {
            position.found.borrow_mut().push(Nodes { place, subject: left, unasked });
            Condition::Match(place)
        };
        let Kind::Array(call, _) = node.kind() else {
            let place = self.add(Some(Key::Arguments(node.arguments_id()?)), side, operator, || Text::of(level, right));
            return Some(found(place, position.is_unasked.then_some(right)));
        };
        let element = |text: Text| {
            let key = text.bytes().map(|bytes| Key::element(side, oid, collation, bytes));
            found(self.add(key, side, operator, || text), None)
        };
        let parts: Vec<_> = Text::of_elements(level, right).into_iter().map(element).collect();
        (!parts.is_empty()).then_some(if call.useOr { Condition::Or(parts) } else { Condition::And(parts) })
    }

    /// The place of the match with this key, which is added if it is new.
    fn add(&mut self, key: Option<Key>, side: Side, operator: Operator, text: impl FnOnce() -> Text) -> usize {
        if let Some(&place) = key.and_then(|key| self.places.get(&key)) {
            return place;
        }
        self.effort.grant(2 * Effort::FOR_EACH_PATTERN);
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
