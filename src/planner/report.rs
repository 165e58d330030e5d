//! Notes, for `explain_like_stats`, what the planner has made of each condition that has a pattern.
//!
//! Only the statement that was asked about is noted. A function that is run while it is planned may plan queries of
//! its own, with other rights, and EXPLAIN would show nothing of those.

use super::matches::Text;
use super::path_notes::CostChange;
use super::reason::Reason;
use super::recognise::{PatternNode, pattern_nodes, reason_without_scan};
use super::scan::Scan;
use super::statement::Statement;
use crate::pg::node::Form;
use crate::pg::planner::{Id, Level, Path, Relation, Restriction, hooks};
use crate::pg::{backend_local, settings};
use crate::store::access;
use estimators::{join::Basis, profile::Ground};
use pgrx::pg_sys::Oid;
use std::collections::HashSet;
use std::fmt::{self, Display};

/// Where an estimate has come from.
#[derive(Clone)]
pub enum Origin {
    Summary(estimators::Source),
    Profile(Ground),
    Join(Basis),
    Stock(Reason),
}

pub enum Note {
    /// What was added to the cost of testing one row.
    Charged(f64),
    /// Why conditions on several columns were not estimated together.
    Independent(Reason),
    /// How many of the table's restrictions the profile could not try.
    LeftOut(usize),
    /// Why some of a condition's patterns have the stock estimate.
    PartlyStock(Reason),
    FastMatching,
    Cost(CostChange),
    /// Whether a prepared statement keeps custom plans.
    Prepared(bool),
}

/// One condition, all those of one table, or one join.
pub struct Line {
    /// The [`Relation::entry_id`].
    pub entry: Option<Id>,
    pub table: Option<Oid>,
    pub condition: String,
    /// `None` for a join condition.
    pub rows: Option<f64>,
    pub source: Origin,
    pub notes: Vec<Note>,
    has_parameter: bool,
}

impl Display for Origin {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Summary(source) => out.write_str(source.name()),
            Self::Profile(ground) => out.write_str(ground.name()),
            Self::Join(basis) => out.write_str(basis.name()),
            Self::Stock(reason) => write!(out, "stock: {reason}"),
        }
    }
}

impl Display for Note {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Charged(amount) => write!(out, "matching costs {amount:.4} more for each row"),
            Self::Independent(reason) => write!(out, "combined as stock combines them: {reason}"),
            Self::LeftOut(1) => write!(out, "1 condition is not in the profile, and keeps its own estimate"),
            Self::LeftOut(count) => {
                write!(out, "{count} conditions are not in the profile, and keep their own estimates")
            }
            Self::PartlyStock(reason) => write!(out, "a pattern has the stock estimate: {reason}"),
            Self::FastMatching => write!(out, "fast matching is used"),
            Self::Cost(change) => change.fmt(out),
            Self::Prepared(true) => write!(out, "a prepared statement keeps custom plans"),
            Self::Prepared(false) => write!(out, "PostgreSQL chooses between custom and generic plans"),
        }
    }
}

backend_local! {
    /// The depth of the planning that is reported on, and its lines so far.
    static REPORT: Option<(u32, Vec<Line>)>;
}

/// The lines of the planning that `plan` starts, whose [`hooks::depth`] is `depth`.
pub fn during(depth: u32, plan: impl FnOnce()) -> Vec<Line> {
    /// Puts the outer report back, after an error too.
    struct Outer(Option<(u32, Vec<Line>)>);
    impl Drop for Outer {
        fn drop(&mut self) {
            REPORT.with(|report| report.replace(self.0.take()));
        }
    }
    let _outer = Outer(REPORT.with(|report| report.replace(Some((depth, Vec::new())))));
    plan();
    REPORT.with(|report| report.take()).unwrap_or_default().1
}

pub fn is_wanted() -> bool {
    REPORT.with(|report| report.borrow().as_ref().is_some_and(|report| report.0 == hooks::depth()))
}

fn with_lines(change: impl FnOnce(&mut Vec<Line>)) {
    REPORT.with(|report| report.borrow_mut().as_mut().map(|report| change(&mut report.1)));
}

/// Adds the verdict on a generic plan to the lines that have a parameter in a pattern.
pub fn note_ruling(prefers_custom_plans: bool) {
    with_lines(|lines| {
        lines
            .iter_mut()
            .filter(|line| line.has_parameter)
            .for_each(|line| line.notes.push(Note::Prepared(prefers_custom_plans)));
    });
}

/// Notes a change to the costs of a join, on the last line of each of its level's tables.
pub fn note_join(join: Relation, change: &CostChange) {
    let is_noted = |line: &Line| line.notes.iter().any(|note| matches!(note, Note::Cost(own) if own == change));
    with_lines(|lines| {
        for entry in join.level.relations().filter_map(Relation::entry_id) {
            let line = lines.iter_mut().rfind(|line| line.entry == Some(entry)).filter(|line| !is_noted(line));
            line.into_iter().for_each(|line| line.notes.push(Note::Cost(change.clone())));
        }
    });
}

/// Why a join has no estimate of ours, or else what that rests on.
fn join_source(join: Relation) -> Origin {
    let Some(statement) = Statement::of(join.level) else {
        return Origin::Stock(if settings::ENABLED.get() { Reason::NoSummary } else { Reason::Disabled });
    };
    let Some(joins) = statement.joins_of(join.level) else { return Origin::Stock(Reason::HiddenJoin) };
    let joins = joins.borrow();
    let notes = match &*joins {
        Ok(notes) => notes,
        Err(reason) => return Origin::Stock(reason.clone()),
    };
    let tables = notes.tables_of(join);
    if !notes.by_tables.contains_key(&tables) {
        return Origin::Stock(Reason::HiddenJoin);
    }
    let is_plain = notes.makeup(tables).is_some_and(|own| own.factor == 1.0 && !notes.joins.graph.has_circle(own.core));
    let reason = if is_plain { Reason::NoJoinKeys } else { Reason::OtherJoin };
    notes.counted(join).map_or(Origin::Stock(reason), |counted| Origin::Join(counted.basis))
}

/// The joins in a level's best path, each after those below it.
fn chosen_joins(level: Level) -> Vec<Relation> {
    let (all, mut joins) = (level.joins().map(Relation::id).collect::<HashSet<_>>(), Vec::<Relation>::new());
    for path in level.best_path().into_iter().flat_map(Path::descendants).rev() {
        // Such steps as a sort belong to the same relation as the join below them.
        if all.contains(&path.relation_id()) && joins.iter().all(|join| join.id() != path.relation_id()) {
            joins.push(path.relation());
        }
    }
    joins
}

/// Notes the joins of a finished level that have a table with a pattern. Without our estimates it notes all that were
/// considered, since another plan may be chosen with them.
pub fn note_joins(level: Level) {
    let mut entries = HashSet::new();
    with_lines(|lines| entries.extend(lines.iter().filter_map(|line| line.entry)));
    let searched = level.relations().filter(|own| own.entry_id().is_some_and(|entry| entries.contains(&entry)));
    let searched: Vec<_> = searched.collect();
    let joins = if settings::ENABLED.get() { chosen_joins(level) } else { level.joins().collect() };
    let line = |join: Relation| {
        let entry = searched.iter().find(|own| join.includes(own.topmost().number()))?.entry_id();
        let names: Vec<_> = join.numbers().filter_map(|number| level.relation(number)?.alias()).collect();
        let (condition, source, rows) = (names.join(" JOIN "), join_source(join), Some(join.rows()));
        Some(Line { entry, table: None, condition, rows, source, notes: Vec::new(), has_parameter: false })
    };
    let joins: Vec<_> = joins.into_iter().filter_map(line).collect();
    with_lines(|lines| lines.extend(joins));
}

fn sql_of(relation: Relation, restriction: Restriction) -> String {
    relation.sql_of(restriction).unwrap_or_else(|| "(a condition that only EXPLAIN can show)".to_owned())
}

/// The source of an estimate that is made of these, with a note if only some of them are ours.
fn combined(mut origins: Vec<Origin>) -> (Origin, Option<Note>) {
    let reason =
        origins.iter().find_map(|origin| if let Origin::Stock(reason) = origin { Some(reason.clone()) } else { None });
    origins.retain(|origin| !matches!(origin, Origin::Stock(_)));
    let is_same = |other: &Origin| other.to_string() == origins[0].to_string();
    match origins.first() {
        None => (Origin::Stock(reason.unwrap_or(Reason::NotAsked)), None),
        Some(first) if origins.iter().all(is_same) => (first.clone(), reason.map(Note::PartlyStock)),
        Some(_) => (Origin::Summary(estimators::Source::Combined), reason.map(Note::PartlyStock)),
    }
}

/// `None` for a restriction with no pattern.
fn line_of(relation: Relation, restriction: Restriction, scan: Option<&Scan>) -> Option<Line> {
    let nodes = Some(pattern_nodes(restriction)).filter(|nodes| !nodes.is_empty())?;
    let is_fast = nodes.iter().any(PatternNode::is_fast);
    let places =
        scan.as_ref().and_then(|scan| Some(scan.filters[scan.filter_place(restriction.id())?].condition.matches()));
    // A join condition may search other tables too, of which this one's scan knows nothing.
    let is_here =
        |node: &PatternNode| relation.level.relation_of(node.searched).is_none_or(|own| own.id() == relation.id());
    let reasons = nodes.into_iter().filter(is_here).filter_map(|node| match scan {
        Some(scan) => scan.obstacle(relation, node),
        None => Some(reason_without_scan(relation, node)),
    });
    let mut origins: Vec<_> = reasons.map(Origin::Stock).collect();
    let matches = || scan.iter().flat_map(|scan| places.iter().flatten().map(|&place| &scan.matches[place]));
    // The planner asks about the arms of a join's OR only later, when it comes to the join.
    let is_asked_later = matches!(restriction.clause().form(), Form::Bool(..))
        && relation.join_restrictions().any(|own| own.id() == restriction.id());
    origins.extend(matches().map(|found| match found.outcome.clone() {
        Some(outcome) => outcome.map_or_else(Origin::Stock, Origin::Summary),
        None if found.text.bytes().is_none() => Origin::Stock(Reason::UnknownPattern),
        None if is_asked_later => Origin::Summary(estimators::Source::Combined),
        None => Origin::Stock(Reason::NotAsked),
    }));
    let (source, partly) = combined(origins);
    let statement = Statement::of(relation.level);
    let charge = statement.as_ref().map_or(0.0, |statement| statement.charge_of(restriction).amount);
    let notes = [partly, is_fast.then_some(Note::FastMatching), (charge > 0.0).then_some(Note::Charged(charge))];
    Some(Line {
        entry: relation.entry_id(),
        table: relation.table(),
        condition: sql_of(relation, restriction),
        rows: restriction.selectivity().map(|share| share * relation.table_rows()),
        source,
        notes: notes.into_iter().flatten().collect(),
        has_parameter: matches().any(|found| found.text == Text::Parameter),
    })
}

/// Whether the current user could have EXPLAIN estimate this restriction by itself. Through a view or under row
/// security, it shows only what is made of all a table's restrictions together.
fn may_show_alone(relation: Relation, restriction: Restriction) -> bool {
    let columns: Vec<_> =
        restriction.clause().descendants().into_iter().filter_map(|node| Some(node.column()?.1)).collect();
    relation
        .named_table()
        .zip(relation.table())
        .is_some_and(|(named, leaf)| access::may_read_columns(named, leaf, &columns))
}

/// Notes a relation whose paths have been made. `scan` is its own, if it has one.
pub fn note_relation(relation: Relation, scan: Option<&Scan>) {
    // The restrictions of a parent are those of its partitions, which have lines of their own.
    if relation.is_empty() || relation.children().next().is_some() {
        return;
    }
    let own_line = |restriction| Some((line_of(relation, restriction, scan)?, restriction));
    let mut own: Vec<_> = relation.restrictions().filter_map(own_line).collect();
    let searches_here = |restriction: &Restriction| {
        let relations =
            pattern_nodes(*restriction).into_iter().filter_map(|node| relation.level.relation_of(node.searched));
        relations.take(1).any(|searched| searched.id() == relation.id())
    };
    let joins: Vec<_> = relation.join_restrictions().filter(searches_here).filter_map(own_line).collect();

    let mut whole = None;
    if !own.is_empty() {
        let (mut source, mut notes) = (combined(own.iter().map(|line| line.0.source.clone()).collect()).0, Vec::new());
        match scan.and_then(|scan| Some(scan.together.clone()?.map(|ground| (ground, scan.left_out)))) {
            Some(Ok((ground, left_out))) => {
                source = Origin::Profile(ground);
                notes.extend((left_out > 0).then_some(Note::LeftOut(left_out)));
            }
            Some(Err(Reason::NothingBeside)) | None => {}
            Some(Err(reason)) => {
                notes.extend((!matches!(source, Origin::Stock(_))).then_some(Note::Independent(reason)))
            }
        }
        let (has_parameter, is_only) =
            (own.iter().any(|line| line.0.has_parameter), relation.restrictions().len() == 1);
        for (line, _) in own.extract_if(.., |line| is_only || !may_show_alone(relation, line.1)) {
            notes.splice(0..0, line.notes);
        }
        // Their numbers tell of single restrictions.
        let may_show_costs = relation.restrictions().all(|restriction| may_show_alone(relation, restriction));
        if let Some(statement) = Statement::of(relation.level).filter(|_| may_show_costs) {
            notes.extend(statement.paths.borrow().changes_to(relation).iter().cloned().map(Note::Cost));
        }
        let conditions: Vec<_> = relation.restrictions().map(|restriction| sql_of(relation, restriction)).collect();
        let (table, condition, rows) = (relation.table(), conditions.join(" AND "), Some(relation.rows()));
        whole = Some(Line { entry: relation.entry_id(), table, condition, rows, source, notes, has_parameter });
    }
    let joins = joins.into_iter().map(|line| Line { rows: None, ..line.0 });
    with_lines(|lines| lines.extend(own.into_iter().map(|line| line.0).chain(whole).chain(joins)));
}
