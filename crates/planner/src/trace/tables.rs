//! The lines for one table: one for each restriction that has a pattern, and one for them all.

use super::line::{Line, Note, Origin};
use crate::clauses::{PatternNode, Text, obstacle, pattern_nodes};
use crate::reason::Reason;
use crate::selectivity::Patterns;
use crate::statement::Statement;
use crate::table::{IndexPrice, PricedIndex, SearchedTable};
use estimators::Source;
use pg::node::Form;
use pg::planner::{RelOptInfo, RestrictInfo};
use store::access;

fn sql_of(rel: RelOptInfo, restriction: RestrictInfo) -> String {
    rel.sql_of(restriction).unwrap_or_else(|| "(a condition that only EXPLAIN can show)".to_owned())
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
        Some(_) => (Origin::Summary(Source::Combined), reason.map(Note::PartlyStock)),
    }
}

fn origin_of_match(table: &SearchedTable, patterns: &Patterns, place: usize, is_asked_later: bool) -> Origin {
    let found = &patterns.clauses.matches[place];
    let reason = match &patterns.selectivities[place] {
        Ok(selectivity) => return Origin::Summary(selectivity.answer.estimate.source),
        Err(reason) => reason.clone(),
    };
    let may_be_asked_alone = matches!(reason, Reason::NotAsked) || found.text == Text::Unevaluated;
    match table.answered_alone(found.summary.entry) {
        Some(outcome) if may_be_asked_alone => outcome.clone().map_or_else(Origin::Stock, Origin::Summary),
        None if may_be_asked_alone && is_asked_later => Origin::Summary(Source::Combined),
        _ => Origin::Stock(reason),
    }
}

/// `None` for a restriction with no pattern.
fn of_restriction(rel: RelOptInfo, table: Option<&SearchedTable>, restriction: RestrictInfo) -> Option<Line> {
    let nodes = Some(pattern_nodes(restriction)).filter(|nodes| !nodes.is_empty())?;
    let is_fast = nodes.iter().any(PatternNode::is_fast);
    // A join condition may search other tables too.
    let is_here = |node: &PatternNode| rel.level.rel_of(node.searched).is_none_or(|searched| searched.id() == rel.id());
    let statistics = table.map(|table| &table.statistics);
    let obstacles = nodes.into_iter().filter(is_here).filter_map(|node| obstacle(statistics, rel, node));
    let (mut origins, mut estimate, mut has_parameter) =
        (obstacles.map(Origin::Stock).collect::<Vec<_>>(), None, false);
    if let Some(table) = table
        && let Some(patterns) = table.patterns.get()
    {
        // The planner asks about the arms of a join's OR only later, when it comes to the join.
        let is_asked_later = matches!(restriction.clause().form(), Form::Bool(..))
            && rel.join_restrictions().any(|other| other.id() == restriction.id());
        for place in patterns.clauses.places_in(restriction) {
            origins.push(origin_of_match(table, patterns, place, is_asked_later));
            estimate = estimate.or(patterns.selectivities[place].as_ref().ok().map(|found| found.answer.estimate));
            has_parameter |= patterns.clauses.matches[place].text == Text::Parameter;
        }
    }
    let (source, partly) = combined(origins);
    let charge = Statement::of(rel.level).and_then(|statement| statement.charge(restriction));
    let notes = [partly, is_fast.then_some(Note::FastMatching), charge.map(|charge| Note::Charged(charge.amount))];
    Some(Line {
        rte: rel.rte_id(),
        table: rel.table(),
        condition: sql_of(rel, restriction),
        rows: restriction.selectivity().map(|share| share * rel.tuples()),
        source,
        notes: notes.into_iter().flatten().collect(),
        estimate,
        has_parameter,
    })
}

/// Whether the current user could have EXPLAIN estimate this restriction by itself. Through a view or under row
/// security, it shows only what is made of all a table's restrictions together.
fn may_show_alone(rel: RelOptInfo, restriction: RestrictInfo) -> bool {
    let columns: Vec<_> =
        restriction.clause().descendants().into_iter().filter_map(|node| Some(node.column()?.1)).collect();
    rel.named_table().zip(rel.table()).is_some_and(|(named, leaf)| access::may_read_columns(named, leaf, &columns))
}

/// The changes to the costs of a table's paths.
fn cost_notes(rel: RelOptInfo, table: &SearchedTable) -> Vec<Note> {
    let (mut notes, rows) = (Vec::<Note>::new(), |selectivity: f64| (selectivity * rel.tuples()).max(1.0));
    for &PricedIndex { index, price, .. } in table.indexes.priced.borrow().iter() {
        let note = match price {
            IndexPrice::Prefix { selectivity, .. } => Note::Prefix { index, rows: rows(selectivity) },
            IndexPrice::Trigrams { has_trigram: false, .. } => Note::NoTrigram(index),
            IndexPrice::Trigrams { work, selectivity, .. } => Note::Trigrams { index, work, rows: rows(selectivity) },
        };
        if notes.iter().all(|known| known.to_string() != note.to_string()) {
            notes.push(note);
        }
    }
    if let Some(scans) = table.scans.get() {
        let surcharges = scans.surcharges.iter().filter(|surcharge| !surcharge.is_partial);
        notes.extend(surcharges.map(|surcharge| Note::Scattered { index: surcharge.index, amount: surcharge.amount }));
        notes.extend(scans.bitmap_discount.map(|share| Note::Bitmap { share }));
    }
    notes
}

/// The line for all of a table's restrictions, given those of the ones with a pattern.
fn of_whole(rel: RelOptInfo, table: Option<&SearchedTable>, parts: &[(Line, RestrictInfo)]) -> Line {
    let (mut source, mut notes) = (combined(parts.iter().map(|(line, _)| line.source.clone()).collect()).0, Vec::new());
    match table.and_then(|table| table.scans.get()).map(|scans| &scans.by_profile) {
        Some(Ok(estimate)) => {
            source = Origin::Profile(estimate.finding.ground);
            notes.extend((estimate.left_out > 0).then_some(Note::LeftOut(estimate.left_out)));
        }
        Some(Err(Reason::NothingBeside)) | None => {}
        Some(Err(_)) if matches!(source, Origin::Stock(_)) => {}
        Some(Err(reason)) => notes.push(Note::Independent(reason.clone())),
    }
    // Their numbers tell of single restrictions.
    if let Some(table) = table
        && rel.restrictions().all(|restriction| may_show_alone(rel, restriction))
    {
        notes.extend(cost_notes(rel, table));
    }
    let conditions: Vec<_> = rel.restrictions().map(|restriction| sql_of(rel, restriction)).collect();
    Line {
        rte: rel.rte_id(),
        table: rel.table(),
        condition: conditions.join(" AND "),
        rows: Some(rel.rows()),
        source,
        notes,
        estimate: parts.iter().find_map(|(line, _)| line.estimate),
        has_parameter: parts.iter().any(|(line, _)| line.has_parameter),
    }
}

pub fn lines(rel: RelOptInfo) -> Vec<Line> {
    // The restrictions of a parent are those of its partitions, which have lines of their own.
    if rel.is_dummy() || rel.children().next().is_some() {
        return Vec::new();
    }
    let (table, mut lines) = (Statement::of(rel.level).and_then(|statement| statement.table(rel)), Vec::new());
    let line_of = |restriction| of_restriction(rel, table.as_deref(), restriction);
    let parts: Vec<_> =
        rel.restrictions().filter_map(|restriction| Some((line_of(restriction)?, restriction))).collect();
    if !parts.is_empty() {
        let mut whole = of_whole(rel, table.as_deref(), &parts);
        for (line, restriction) in parts {
            if rel.restrictions().len() > 1 && may_show_alone(rel, restriction) {
                lines.push(line);
            } else {
                whole.notes.splice(0..0, line.notes);
            }
        }
        lines.push(whole);
    }
    let searches_here = |&restriction: &RestrictInfo| {
        let searched = pattern_nodes(restriction).into_iter().find_map(|node| rel.level.rel_of(node.searched));
        searched.is_some_and(|searched| searched.id() == rel.id())
    };
    lines.extend(
        rel.join_restrictions().filter(searches_here).filter_map(line_of).map(|line| Line { rows: None, ..line }),
    );
    lines
}
