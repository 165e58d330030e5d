//! Describes each pattern condition of a level, whether or not it has a summary, and counts it.

use crate::pg::node::{Form, Node};
use crate::pg::planner::{Level, Relation, Restriction};
use crate::pg::table::Class;
use crate::pg::{self, compat, encoding, rights};
use crate::planner::matches::{Operator, Syntax};
use crate::planner::recognise::{PatternNode, pattern_node};
use crate::store::outline::Outline;
use crate::store::records::Records;
use crate::store::records::sightings::{Barrier, Occasion, Pattern, Place, Search};
use estimators::Handle;
use pgrx::pg_sys::{self, BoolExprType, NodeTag, Oid};

/// These bound the work for one table.
const MAX_DEPTH: usize = 16;
const MAX_PATTERNS: usize = 64;
/// The first bytes of a pattern tell enough.
const PATTERN_BYTES: usize = 200;
/// A plan with a kind of scan that is turned off costs far more than this, and no other does.
const MOST_COST: f64 = 1e9;

/// The searches of one table that the query names.
struct Reader<'p> {
    relation: Relation<'p>,
    barrier: Option<Barrier>,
    patterns_left: usize,
    searches: Vec<Search>,
}

fn handle(operator: Operator, text: &[u8]) -> Handle {
    let text = encoding::decode(&text[..text.len().min(PATTERN_BYTES)]);
    match operator.syntax {
        Syntax::Like => Handle::of_like(&text, operator.ignores_case),
        Syntax::Regex => Handle::of_regex(&text, operator.ignores_case),
        Syntax::Prefix => Handle::Prefix,
        Syntax::Substring => Handle::Trigram,
    }
}

fn has_subquery(node: Node) -> bool {
    node.descendants().iter().any(|part| matches!(part.tag(), NodeTag::T_SubPlan | NodeTag::T_AlternativeSubPlan))
}

impl<'p> Reader<'p> {
    /// Whether a node reads this table; and whether it reads any other.
    fn reads(&self, node: Node) -> (bool, bool) {
        let number = self.relation.number();
        let add = |found: (bool, bool), part: Node| {
            part.column().map_or(found, |column| (found.0 || column.0 == number, found.1 || column.0 != number))
        };
        match node.bare().form() {
            Form::Var(_) | Form::Const(_) | Form::Parameter(_) => add((false, false), node.bare()),
            _ => node.descendants().into_iter().fold((false, false), add),
        }
    }

    fn search(&self, node: Node<'p>, found: PatternNode<'p>, place: Place) -> Option<Search> {
        let (operator, is_list) = (found.operator, matches!(node.form(), Form::Array(..)));
        let (searched, pattern) = match (self.reads(found.searched), self.reads(found.pattern)) {
            ((false, false), (true, false)) => (found.pattern, Pattern::OwnRow),
            ((false, _) | (_, true), _) => return None,
            (_, (true, _)) => (found.searched, Pattern::OwnRow),
            (_, (_, true)) => (found.searched, Pattern::OtherTable),
            _ if found.pattern.tag() != NodeTag::T_Const && found.pattern.has_outer_value() => {
                (found.searched, Pattern::OtherTable)
            }
            _ => {
                let text = (!is_list).then(|| found.pattern.bare().constant_bytes().flatten()).flatten();
                let given =
                    if operator.syntax == Syntax::Prefix { Pattern::Known(Handle::Prefix) } else { Pattern::Given };
                (found.searched, text.map_or(given, |text| Pattern::Known(handle(operator, &text))))
            }
        };
        let is_negative = operator.negated || matches!(node.form(), Form::Array(call, _) if !call.useOr);
        // The constants of a pattern that is made of a column are a pattern's text too.
        let searched =
            if searched.id() == found.pattern.id() { Outline::unknown(searched) } else { Outline::of(searched) };
        let is_plain = matches!(searched.core(), Outline::Column(_) | Outline::Unknown(_));
        let is_starts_with =
            matches!(node.form(), Form::Function(call, _) if call.funcid.to_u32() == pg_sys::F_STARTS_WITH);
        Some(Search {
            searched,
            operator: operator
                .oid
                .map(Oid::to_u32)
                .or((is_starts_with && compat::HAS_PREFIX_SUPPORT).then_some(compat::PREFIX_OPERATOR)),
            collation: operator.collation.to_u32(),
            pattern,
            place: if is_negative { Place::Negative } else { place },
            barrier: self.barrier,
            author: (!is_plain).then(|| pg::current_user().to_u32()),
        })
    }

    fn read(&mut self, node: Node<'p>, place: Place, depth: usize) {
        match node.form() {
            _ if self.patterns_left == 0 || depth > MAX_DEPTH => {}
            Form::Bool(connective, parts) => {
                let place = match connective {
                    BoolExprType::NOT_EXPR => Place::Negative,
                    BoolExprType::OR_EXPR if place == Place::Open && has_subquery(node) => Place::BesideSubquery,
                    BoolExprType::OR_EXPR if place == Place::Open && self.reads(node).1 => Place::AcrossTables,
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

fn searches_of(relation: Relation, table: Oid) -> Vec<Search> {
    let barrier = match () {
        () if relation.named_table().is_none() => Some(Barrier::RowSecurity),
        () if relation.reader() == pg::current_user() || rights::may_select_table(table, pg::current_user()) => None,
        () => Some(Barrier::View),
    };
    let mut reader = Reader { relation, barrier, patterns_left: MAX_PATTERNS, searches: Vec::new() };
    for clause in relation.restrictions().chain(relation.join_restrictions()).map(Restriction::clause) {
        reader.read(clause, Place::Open, 0);
    }
    reader.searches
}

/// Whether a table is one to advise on, and the query may read it. The server checks that only after planning, and
/// a role must not plant advice on what is none of its business.
fn is_welcome(relation: Relation, table: Oid, columns: &[i16]) -> bool {
    let may_select = |&column: &i16| rights::may_select_column(table, column, relation.reader());
    Class::of(table).is_some_and(|class| !class.is_temporary())
        && (rights::may_select_table(table, relation.reader())
            || (!columns.is_empty() && columns.iter().all(may_select)))
}

pub fn record(level: Level, records: &Records) {
    let is_named = |relation: &Relation| relation.parent().is_none_or(|parent| parent.table_or_parent().is_none());
    let tables = || {
        let all = level.relations().filter(is_named).filter_map(|own| Some((own, own.table_or_parent()?)));
        all.filter(|(relation, table)| !pg::is_built_in(*table) && !relation.is_empty())
    };
    let join_cost = (!level.has_one_relation()).then(|| level.best_path()).flatten().map(|path| path.total_cost());
    let mut is_searched = false;
    for (relation, table) in tables() {
        let cost = relation.least_cost().min(join_cost.unwrap_or(MOST_COST)).min(MOST_COST);
        let is_alone = join_cost.is_none() && relation.restrictions().len() == 1;
        for search in searches_of(relation, table) {
            let columns = || search.searched.columns();
            let occasion = Occasion { cost, is_alone, has_partial_index: relation.has_partial_index_on(columns) };
            records.sight(table, Some(&search), occasion, || is_welcome(relation, table, &columns()));
            is_searched |= search.wants_summary();
        }
    }
    let Some(cost) = join_cost.filter(|_| is_searched) else { return };
    let occasion = Occasion { cost: cost.min(MOST_COST), ..Occasion::default() };
    for (relation, table) in tables().filter(|table| table.0.is_joined()) {
        records.sight(table, None, occasion, || is_welcome(relation, table, &[]));
    }
}
