//! The first stage: finds the patterns on summarized values in a table's restrictions.
//!
//! The [`reader`] turns each restriction into a [`Condition`], a plain tree whose leaves are [`Match`]es. A match is a
//! [`side`], an [`operator`] or a [`call`], and a [`text`]. `docs/code.md` says where a new form of condition goes.
//! [`obstacle()`] says why a pattern is no match. No node of the planner's is kept beyond the call in which it was read.

pub mod call;
mod obstacle;
mod operator;
mod pattern;
mod reader;
mod side;
mod text;

pub use obstacle::{PatternNode, obstacle, pattern_node, pattern_nodes};
pub use operator::Operator;
pub use pattern::{Match, predicate_of};
pub use side::Side;
pub use text::Text;

use super::reason::Reason;
use super::stake;
use super::statistics::{self, TableStatistics};
use call::Call;
use estimators::condition::Condition;
use operator::attached_operands;
use pattern::MatchKey;
use pg::node::{Form, Node};
use pg::planner::question::Question;
use pg::planner::{Id, PlannerInfo, RelOptInfo, RestrictInfo};
use reader::ClauseReader;
use std::cell::Cell;
use std::collections::HashMap;
use store::cache::entry::Entry;

thread_local! {
    /// Set when a pattern is met, with or without a summary, and cleared as a statement's planning ends. It spares other
    /// statements a second look at their conditions.
    pub static HAS_MET_PATTERN: Cell<bool> = const { Cell::new(false) };
}

/// The restrictions of one table that say something of a summarized value.
#[derive(Default)]
pub struct Clauses {
    /// Each is on a summary that may be used. The conditions know them by their places here.
    pub matches: Vec<Match>,
    places: HashMap<MatchKey, usize>,
    /// By the id of the restriction.
    conditions: HashMap<Id, Condition>,
}

impl Clauses {
    /// Reads a table's own restrictions and its join conditions. With `may_evaluate`, it runs the stable functions in the
    /// patterns that the planner is yet to ask about. Also returns what each match searches; for a call, the whole condition.
    pub fn read<'p>(statistics: &TableStatistics, rel: RelOptInfo<'p>, may_evaluate: bool) -> (Self, Vec<Node<'p>>) {
        let mut reader = ClauseReader::new(statistics, rel);
        for restriction in rel.restrictions() {
            reader.read(restriction, may_evaluate && restriction.selectivity().is_none());
        }
        for restriction in rel.join_restrictions() {
            reader.read(restriction, false);
        }
        (reader.clauses, reader.subjects)
    }

    pub fn read_one<'p>(statistics: &TableStatistics, rel: RelOptInfo<'p>, restriction: RestrictInfo<'p>) -> Self {
        let mut reader = ClauseReader::new(statistics, rel);
        reader.read(restriction, false);
        reader.clauses
    }

    pub fn condition(&self, restriction: RestrictInfo) -> Option<&Condition> {
        self.conditions.get(&restriction.id())
    }

    /// The places of the matches in a restriction.
    pub fn places_in(&self, restriction: RestrictInfo) -> Vec<usize> {
        self.condition(restriction).map_or(Vec::new(), Condition::matches)
    }

    /// The entry of the summary that a match is on, if its pattern is known.
    pub fn entry_of(&self, place: usize) -> Option<usize> {
        self.matches[place].text.bytes().map(|_| self.matches[place].summary.entry)
    }

    pub fn place_of_call(&self, node: Node) -> Option<usize> {
        self.places.get(&MatchKey::Call(node.id())).copied()
    }

    /// The place of the match that the planner asks about.
    pub fn place_of_question(
        &self,
        statistics: &TableStatistics,
        rel: RelOptInfo,
        question: &Question,
    ) -> Option<usize> {
        if let Some(&place) = self.places.get(&MatchKey::Arguments(question.id)) {
            return Some(place);
        }
        let (side, text) = (Side::of(statistics, rel, question.left)?, question.right.bare().constant_bytes()??);
        self.places.get(&MatchKey::element(side, question.operator, question.collation, &text)).copied()
    }

    /// The places of the matches that `node` is: its own, or one for each element of its array.
    pub fn places_of(&self, statistics: &TableStatistics, rel: RelOptInfo, node: Node) -> Option<Vec<usize>> {
        let (oid, collation, left, right) = attached_operands(&node)?;
        if let Some(id) = node.arguments_id() {
            return Some(vec![*self.places.get(&MatchKey::Arguments(id))?]);
        }
        let side = Side::of(statistics, rel, left)?;
        let place = |text: Text| self.places.get(&MatchKey::element(side, oid, collation, text.bytes()?)).copied();
        Text::of_elements(rel.level, right).into_iter().map(place).collect()
    }
}

/// The pattern of a question as a match, when it is applied to `searched`. The error says why it is none.
pub fn of_question(
    statistics: &TableStatistics,
    rel: RelOptInfo,
    searched: Node,
    question: &Question,
) -> Result<Match, Reason> {
    let side = Side::of(statistics, rel, searched).ok_or(Reason::NoSummary)?;
    let operator = Operator::of(question.operator, question.collation).ok_or(Reason::NotUnderstood)?;
    Ok(Match::new(statistics.admit(rel, side.entry)?, side, operator, Text::of(question.level, question.right)))
}

/// Whether a question shows that the planner is working out the table's rows, and so will ask about all of its restrictions.
/// Before that it asks about the parts of a join condition, to see whether they are worth deriving a restriction from. For an
/// element of an array it makes new arguments, so only the operator tells.
pub fn is_about_restriction(rel: RelOptInfo, question: &Question) -> bool {
    let is_asked_about = |node: &Node| match node.form() {
        Form::Array(array, _) => array.opno == question.operator,
        _ => node.arguments_id() == Some(question.id),
    };
    let has_it = |restriction: RestrictInfo| restriction.clause().descendants().iter().any(is_asked_about);
    rel.restrictions().any(|restriction| restriction.selectivity().is_none() && has_it(restriction))
        && !rel.join_restrictions().any(has_it)
}

/// Whether there is any pattern in it, with a summary or without.
pub fn has_pattern(restriction: RestrictInfo) -> bool {
    !pattern_nodes(restriction).is_empty()
}

/// Whether a table is joined, and an index, such as one of trigrams, has the operator of a pattern in its restrictions.
pub fn can_start_join_by_pattern(rel: RelOptInfo) -> bool {
    let is_indexed = |node: &Node| {
        attached_operands(node).is_some_and(|(oid, collation, left, _)| rel.has_index_for(oid, collation, left))
    };
    rel.top_parent().is_joined()
        && rel.restrictions().any(|restriction| restriction.clause().descendants().iter().any(is_indexed))
}

/// Whether `searched` is a plain column that no summary reads. That is common, and quick to tell.
pub fn is_unsummarized_column(rel: RelOptInfo, searched: Node) -> bool {
    let Some((_, number)) = searched.bare().column() else { return false };
    let lacks_it = |entry: &Entry| entry.usable().is_ok_and(|usable| !usable.target.columns.contains(&number));
    statistics::of_leaf(rel).is_some_and(|leaf| leaf.summaries().all(lacks_it))
}

/// The relation whose summarized value a node may search, by an operator or a function.
fn searched_rel<'p>(level: PlannerInfo<'p>, node: &Node) -> Option<RelOptInfo<'p>> {
    let searched = match attached_operands(node) {
        Some((_, _, left, _)) => left,
        None => Call::of(*node)?.searched,
    };
    let rel = level.rel_of(searched.bare());
    if rel.is_some_and(stake::is_left_to_stock) {
        return None;
    }
    HAS_MET_PATTERN.set(true);
    rel.filter(|&rel| !is_unsummarized_column(rel, searched))
}

/// Those of a whole restriction. It is quick where there are none, for every query pays for it.
pub fn searched_rels<'p>(level: PlannerInfo<'p>, restriction: RestrictInfo) -> Vec<RelOptInfo<'p>> {
    let is_simple = |node: &Node| matches!(node.bare().form(), Form::Var(_) | Form::Const(_) | Form::Parameter(_));
    let clause = restriction.clause();
    let mut found: Vec<_> = match clause.form() {
        Form::Operator(_, arguments) if arguments.iter().all(is_simple) => Vec::from_iter(searched_rel(level, &clause)),
        _ => clause.descendants().iter().filter_map(|node| searched_rel(level, node)).collect(),
    };
    found.sort_unstable_by_key(|rel| rel.relid());
    found.dedup_by_key(|rel| rel.relid());
    found
}

/// Whether any of a relation's own restrictions may search a summarized value.
pub fn has_own_pattern(rel: RelOptInfo) -> bool {
    rel.restrictions().any(|restriction| !searched_rels(rel.level, restriction).is_empty())
}
