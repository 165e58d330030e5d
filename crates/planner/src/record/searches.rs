//! Describes each pattern condition of a table, whether or not it has a summary.

use crate::clauses::{Operator, PatternNode, pattern_node};
use estimators::Handle;
use pg::collation::is_in_words;
use pg::node::{Form, Node};
use pg::patterns::Syntax;
use pg::planner::{Id, RelOptInfo, RestrictInfo};
use pg::{compat, encoding, rights};
use pgrx::pg_sys::{self, BoolExprType, NodeTag, Oid};
use store::outline::Outline;
use store::records::sightings::{Barrier, PatternOrigin, Position, SearchShape, signature_of};

/// These bound the work for one table.
const MAX_DEPTH: usize = 16;
const MAX_PATTERNS: usize = 64;
/// The first bytes of a pattern tell enough.
const PATTERN_BYTES: usize = 200;

/// The searches in one restriction.
pub struct RestrictionSearches<'p> {
    pub restriction: RestrictInfo<'p>,
    pub searches: Vec<SearchShape>,
}

/// Reads those of a table that the query names.
struct SearchReader<'p> {
    rel: RelOptInfo<'p>,
    barrier: Option<Barrier>,
    patterns_left: usize,
    searches: Vec<SearchShape>,
}

fn handle(operator: Operator, text: &[u8]) -> Handle {
    let text = encoding::decode(&text[..text.len().min(PATTERN_BYTES)]);
    match operator.matching.syntax {
        Syntax::Like => Handle::of_like(&text, operator.matching.ignores_case, is_in_words),
        Syntax::Regex => Handle::of_regex(&text, operator.matching.ignores_case, is_in_words),
        Syntax::Prefix => Handle::Prefix,
        Syntax::Substring => Handle::Trigram,
    }
}

impl<'p> SearchReader<'p> {
    /// Whether a node reads this table; and whether it reads any other.
    fn reads(&self, node: Node) -> (bool, bool) {
        let number = self.rel.relid();
        let add = |found: (bool, bool), part: Node| {
            part.column().map_or(found, |column| (found.0 || column.0 == number, found.1 || column.0 != number))
        };
        match node.bare().form() {
            Form::Var(_) | Form::Const(_) | Form::Parameter(_) => add((false, false), node.bare()),
            _ => node.descendants().into_iter().fold((false, false), add),
        }
    }

    fn search(&self, node: Node<'p>, found: PatternNode<'p>, place: Position) -> Option<SearchShape> {
        let (operator, is_list) = (found.operator, matches!(node.form(), Form::Array(..)));
        let text = (!is_list).then(|| found.pattern.bare().constant_bytes().flatten()).flatten();
        let (searched, pattern) = match (self.reads(found.searched), self.reads(found.pattern)) {
            ((false, false), (true, false)) => (found.pattern, PatternOrigin::OwnRow),
            ((false, _) | (_, true), _) => return None,
            (_, (true, _)) => (found.searched, PatternOrigin::OwnRow),
            (_, (_, true)) => (found.searched, PatternOrigin::OtherTable),
            _ if found.pattern.tag() != NodeTag::T_Const && found.pattern.has_outer_value() => {
                (found.searched, PatternOrigin::OtherTable)
            }
            _ => {
                let given = if operator.matching.syntax == Syntax::Prefix {
                    PatternOrigin::Known(Handle::Prefix)
                } else {
                    PatternOrigin::Given
                };
                (found.searched, text.as_ref().map_or(given, |text| PatternOrigin::Known(handle(operator, text))))
            }
        };
        let is_unselective = operator.matching.negated
            || matches!(node.form(), Form::Array(call, _) if !call.useOr)
            || text.is_some_and(|text| text.iter().all(|&byte| byte == b'%'));
        let is_starts_with =
            matches!(node.form(), Form::Function(call, _) if call.funcid.to_u32() == pg_sys::F_STARTS_WITH);
        Some(SearchShape {
            // The constants of a pattern that is made of a column are a pattern's text too.
            searched: if searched.id() == found.pattern.id() {
                Outline::unknown(searched)
            } else {
                Outline::of(searched)
            },
            signature: signature_of(searched),
            operator: operator
                .oid
                .map(Oid::to_u32)
                .or((is_starts_with && compat::HAS_PREFIX_SUPPORT).then_some(compat::PREFIX_OPERATOR)),
            collation: operator.collation.to_u32(),
            pattern,
            place: if is_unselective { Position::Unselective } else { place },
            barrier: self.barrier,
        })
    }

    /// Whether an index could serve a condition on this table, once its patterns have theirs.
    fn may_be_served(&self, node: Node<'p>, depth: usize) -> bool {
        let is_served = |&part: &Node<'p>| self.may_be_served(part, depth + 1);
        match node.form() {
            _ if depth > MAX_DEPTH => true,
            Form::Bool(BoolExprType::AND_EXPR, parts) => parts.iter().any(is_served),
            Form::Bool(BoolExprType::OR_EXPR, parts) => parts.iter().take(MAX_PATTERNS).all(is_served),
            form => pattern_node(node).map_or_else(
                || self.rel.may_have_index_for(|| Outline::unknown(node).columns(), matches!(form, Form::NullTest(..))),
                |found| !found.operator.matching.negated,
            ),
        }
    }

    /// The place of the patterns in an OR.
    fn place_under(&self, node: Node<'p>, depth: usize) -> Position {
        let (parts, number) = (node.descendants(), self.rel.relid());
        if parts.iter().any(|part| part.is_subplan())
            || parts.iter().filter_map(|part| part.column()).any(|column| column.0 != number)
        {
            Position::AcrossTables
        } else if self.may_be_served(node, depth) {
            Position::Open
        } else {
            Position::BesideUnindexed
        }
    }

    fn read(&mut self, node: Node<'p>, place: Position, depth: usize) {
        match node.form() {
            _ if self.patterns_left == 0 || depth > MAX_DEPTH => {}
            Form::Bool(connective, parts) => {
                let place = match connective {
                    BoolExprType::NOT_EXPR => Position::Unselective,
                    BoolExprType::OR_EXPR if place == Position::Open => self.place_under(node, depth),
                    _ => place,
                };
                parts.iter().for_each(|&part| self.read(part, place, depth + 1));
            }
            _ => {
                let Some(found) = pattern_node(node) else { return };
                self.patterns_left -= 1;
                let search = self.search(node, found, place).filter(|search| !self.searches.contains(search));
                self.searches.extend(search);
            }
        }
    }
}

/// `with_filter` are the ORs each of whose arms could be searched by itself.
pub fn of_table<'p>(rel: RelOptInfo<'p>, table: Oid, with_filter: &[Id]) -> Vec<RestrictionSearches<'p>> {
    let barrier = if rel.named_table().is_none() {
        Some(Barrier::RowSecurity)
    } else if rel.view_owner().is_some() && !rights::may_select_table(table, pg::current_user()) {
        Some(Barrier::View)
    } else {
        None
    };
    let (mut reader, mut all) =
        (SearchReader { rel, barrier, patterns_left: MAX_PATTERNS, searches: Vec::new() }, Vec::new());
    for restriction in rel.all_restrictions() {
        if with_filter.contains(&restriction.id()) {
            restriction.clause().arms().iter().for_each(|&arm| reader.read(arm, Position::Open, 1));
        // A policy's own pattern gets no estimate of ours, and nothing keeps it from an index.
        } else if barrier != Some(Barrier::RowSecurity) || rel.is_behind_policy(restriction) {
            reader.read(restriction.clause(), Position::Open, 0);
        }
        all.push(RestrictionSearches { restriction, searches: std::mem::take(&mut reader.searches) });
    }
    // The planner takes what it can out of an OR across tables, and an index may serve that.
    let searches = || all.iter().flat_map(|own| &own.searches);
    if searches().any(|search| search.place == Position::AcrossTables) {
        let open: Vec<_> =
            searches().filter(|search| search.place == Position::Open).map(|search| search.searched.clone()).collect();
        for own in &mut all {
            own.searches.retain(|search| search.place != Position::AcrossTables || !open.contains(&search.searched));
        }
    }
    all.retain(|own| !own.searches.is_empty());
    all
}
