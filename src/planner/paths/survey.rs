//! Asks a table's profile where the matches lie along each of its walks.
//!
//! A few matches show whether they are bunched. It takes many to show how long the first of them will be in coming,
//! so more are drawn only as far as the query is expected to take long.

use super::clock;
use crate::kinds::profile::TableProfile;
use crate::pg::fault::{self, Stage};
use crate::pg::node::{Form, Node};
use crate::pg::order::Order;
use crate::pg::planner::{Fit, Path, Relation, Restriction, Role, SortKey};
use crate::planner::path_notes::{Doubt, Outlook};
use crate::planner::price::nanoseconds;
use crate::planner::scan::Scan;
use crate::planner::statement::Statement;
use estimators::Span;
use estimators::profile::{Allowance, Course, Direction, Finding, Newcomers, Witnesses};
use pgrx::pg_sys;
use std::rc::Rc;

/// A walk whose end has not been seen is taken to be this many times as long as is expected. So a close call goes to
/// the plan whose worst case is bounded, and no walk that is as expected loses to a plan that is twice as slow.
pub const DOUBT: f64 = 1.5;
/// A count is in doubt if the evidence allows that it is this many times too high.
const LOOSE_COUNT: f64 = 3.0;

/// Rows are often deleted from the oldest on. This is the weight of that, and the correlation from which an index's
/// order is taken for that of age.
const CHANCE_OF_DELETED: f64 = 0.5;
const IN_ORDER_OF_AGE: f64 = 0.5;

/// Efforts are in about nanoseconds. No profile is asked about a walk that takes less than this to its end.
const SHORT_WALK: f64 = 200_000.0;
/// A first look wants this many witnesses. It spends this share of the time of finding all matches.
const FIRST_WITNESSES: f64 = 16.0;
const FIRST_SHARE: f64 = 0.02;
const FIRST_EFFORT: Span = Span { least: 20_000.0, most: 150_000.0 };
/// Each further look spends this share of the time that the query is now expected to take.
const FURTHER_SHARE: f64 = 0.025;
const FURTHER_EFFORT: Span = Span { least: 60_000.0, most: 2_000_000.0 };
const FURTHER_LOOKS: usize = 2;
/// What is drawn of the rows that an index is searched for.
const READ_ROWS: Allowance = Allowance { usual: 30_000, if_few_pass: 30_000, witnesses: 500.0 };

/// The mean share of a walk that is read for a share of the expected matches, if there may be any number fewer.
fn if_uncounted(share: f64) -> f64 {
    share * (1.0 - share.ln())
}

impl Outlook {
    /// The share of its rows that a walk reads for this share of its matches.
    pub fn share_read(&self, share: f64, finishes_ties: bool) -> f64 {
        let by_course = |course: &Course| {
            course.share_read(share, finishes_ties) * if course.is_sure_of(share) { 1.0 } else { self.margin }
        };
        let least = match self.doubt {
            _ if share >= 1.0 => 1.0,
            Doubt::None => 0.0,
            Doubt::Places => self.margin * share,
            Doubt::Count => if_uncounted(share),
            Doubt::Deleted => CHANCE_OF_DELETED,
        };
        self.course.as_ref().map_or(least, by_course).max(least).min(1.0)
    }
}

/// Whether it is a scan that does its work row by row: a sequential one, or one along a b-tree.
fn is_walk(path: Path) -> bool {
    path.is_sequential_scan() || path.index_search().is_some_and(|search| search.is_btree())
}

/// The column that gives a key's order. Where a collation sorts without regard to case, so does that of `lower(c)`.
fn sorted_column<'p>(key: &SortKey<'p>) -> Option<Node<'p>> {
    let ignores_case = || Some(Order::of(pg_sys::TEXTOID, key.collation)?.comparer()?.compare(b"a", b"B").is_lt());
    let column = match key.value.form() {
        Form::Function(call, &[text])
            if [pg_sys::F_LOWER_TEXT, pg_sys::F_UPPER_TEXT].contains(&call.funcid.to_u32()) =>
        {
            ignores_case()?.then_some(text.bare())?
        }
        _ => key.value,
    };
    let order = column.column().and_then(|_| Order::of(column.result_type(), column.collation()))?;
    (order.is_that_of(key.family) && column.collation() == key.collation).then_some(column)
}

/// What tells one walk from another: its order, and the restrictions that keep rows from being read.
struct Route<'p> {
    direction: Direction,
    column: Option<Node<'p>>,
    bounds: Vec<Restriction<'p>>,
}

impl Route<'_> {
    fn is_same(&self, other: &Self) -> bool {
        let id = |bound: &Restriction| bound.id();
        self.direction == other.direction && self.bounds.iter().map(id).eq(other.bounds.iter().map(id))
    }
}

struct Survey<'a, 'p> {
    statement: &'a Statement,
    scan: &'a mut Scan,
    relation: Relation<'p>,
    /// The share of the matches that is wanted, and the time of the quickest way to find them all.
    share: f64,
    time_of_all: f64,
    /// The effort of the latest look, once there has been one.
    effort: Option<f64>,
    /// How many of the latest route's bounds the profile cannot try.
    unknown_bounds: usize,
}

impl<'p> Survey<'_, 'p> {
    /// `None` if the profile does not know the walk's order, or the current user may not.
    fn route(&self, walk: Path<'p>, entry: usize) -> Option<Route<'p>> {
        let bounds: Vec<_> = self.relation.restrictions().filter(|&own| walk.role_of(own) != Role::Filter).collect();
        let Some(key) = walk.index_search().and_then(|search| search.sort_key()) else {
            let direction = Direction { column: None, is_descending: false, nulls_first: false };
            let has_moved = self.scan.usable(entry).has_moved;
            return (!has_moved).then_some(Route { direction, column: None, bounds });
        };
        let column = sorted_column(&key)?;
        let place = self.scan.open_column(self.relation, entry, column.column()?.1).ok()?;
        let direction =
            Direction { column: Some(place), is_descending: key.is_descending, nulls_first: key.nulls_first };
        Some(Route { direction, column: Some(column), bounds })
    }

    /// The rows that a walk reads, or `Some(None)` for all. `None` if it is not known where it starts.
    fn rows_read(&mut self, route: &Route<'p>) -> Option<Option<Finding>> {
        self.unknown_bounds = 0;
        if route.bounds.is_empty() {
            return Some(None);
        }
        // A range that is derived from a pattern holds other rows than the pattern does.
        (!route.bounds.iter().any(|&own| self.scan.has_pattern(own))).then_some(())?;
        let inquiry = self.scan.inquiry_about(self.relation, route.bounds.iter().copied()).ok()?;
        self.unknown_bounds = inquiry.others.len();
        let is_on_key = |own: &Restriction| {
            let key = route.column.and_then(Node::column);
            key.is_some() && own.clause().descendants().into_iter().any(|node| node.column() == key)
        };
        match () {
            () if inquiry.others.iter().any(is_on_key) => None,
            () if inquiry.covered.is_empty() => Some(None),
            () => self.scan.find(self.relation, inquiry, None, READ_ROWS).ok().map(Some),
        }
    }

    fn look(&mut self, effort: f64, witnesses: f64) {
        self.effort = Some(effort);
        let inquiry = self.scan.inquiry_about(self.relation, self.relation.restrictions()).ok();
        let inquiry = inquiry.filter(|inquiry| inquiry.covered.iter().any(|&own| self.scan.has_pattern(own)));
        self.scan.left_out = inquiry.as_ref().map_or(0, |inquiry| inquiry.others.len());
        let allowance = Allowance { usual: effort as u32, if_few_pass: effort as u32, witnesses };
        if let Some(finding) = inquiry.and_then(|inquiry| self.scan.find(self.relation, inquiry, None, allowance).ok())
        {
            self.scan.finding = Some(finding);
        }
    }

    fn lacks(&self, witnesses: f64) -> bool {
        let lacks = |own: &Witnesses| !own.is_complete && own.count() < witnesses;
        self.scan.finding.as_ref().is_none_or(|finding| lacks(&finding.witnesses))
    }

    /// Where the rows that have been added since the build lie in a walk's order.
    fn newcomers(&self, route: &Route, entry: usize) -> Option<Newcomers> {
        self.scan.finding.as_ref()?.new_rows?;
        let (usable, profile) = (self.scan.usable(entry), self.scan.table_profile(entry).profile());
        let change = self.scan.admit_profile(self.relation, entry).ok()?;
        let drift = usable.recent(&change, self.relation.pages()).drift;
        let beyond = |(column, place): (Node, usize)| {
            let mut comparer = Order::of(column.result_type(), column.collation())?.comparer()?;
            let new = TableProfile::new_column(&change, column)?;
            Some(new.shares_beyond(&profile.columns[place], |a, b| comparer.compare(a, b)))
        };
        let [below, above] =
            route.column.zip(route.direction.column).map_or(Some([0.0, 1.0]), beyond).unwrap_or_default();
        Some(Newcomers { share: drift.inserted / drift.rows_now().max(1.0), above, below })
    }

    /// `time` is that of the whole walk.
    fn course(&mut self, route: &Route<'p>, entry: usize, time: f64) -> Option<Course> {
        let read = self.rows_read(route)?;
        if self.effort.is_none() && self.lacks(FIRST_WITNESSES) {
            self.statement.inquiries.update(|count| count + usize::from(self.scan.finding.is_none()));
            self.look(FIRST_EFFORT.nearest(FIRST_SHARE * self.time_of_all), FIRST_WITNESSES);
        }
        let mut looks_left = FURTHER_LOOKS;
        loop {
            let (found, newcomers) = (self.scan.finding.as_ref()?, self.newcomers(route, entry).unwrap_or_default());
            let course =
                self.scan.table_profile(entry).profile().course(route.direction, found, read.as_ref(), newcomers);
            let read_share =
                course.as_ref().map_or(if_uncounted(self.share), |course| course.suspected_share(self.share));
            let effort = (FURTHER_SHARE * (read_share * time).min(self.time_of_all)).min(FURTHER_EFFORT.most);
            let is_worth_it = effort > FURTHER_EFFORT.least.max(2.0 * self.effort.unwrap_or(0.0));
            if looks_left == 0 || !is_worth_it || !self.lacks(Witnesses::needed_for(self.share)) {
                return course;
            }
            self.look(effort, Witnesses::needed_for(self.share));
            looks_left -= 1;
        }
    }

    /// Whether the walk starts at the oldest rows, and its matches are among as many of those as have gone.
    fn may_be_deleted(&self, walk: Path, course: &Course) -> Option<bool> {
        let change = self.scan.admit_profile(self.relation, self.scan.profile_entry().ok()?).ok()?;
        let (drift, search) = (change.rows(), walk.index_search());
        let is_from_oldest = || {
            let key = search.and_then(|search| Some((search.correlation(), search.is_backward(), search.sort_key()?)));
            key.is_none_or(
                |(correlation, is_backward, _)| if is_backward { -correlation } else { correlation } > IN_ORDER_OF_AGE,
            )
        };
        Some(course.was_within(drift.deleted / drift.rows_then().max(1.0)) && is_from_oldest())
    }

    fn outlook(&self, walk: Path, course: Option<Course>) -> Outlook {
        let is_loose = |rows: f64, likely: Span| LOOSE_COUNT * likely.least < rows;
        let is_uncounted = || match self.scan.finding.as_ref().filter(|_| matches!(self.scan.together, Some(Ok(_)))) {
            Some(finding) => finding.witnesses.count() == 0.0 && is_loose(finding.rows, finding.likely),
            None => self.scan.answers.iter().all(|(_, own)| is_loose(own.estimate.rows, own.estimate.likely)),
        };
        // For some values of an outer query, no row may pass.
        let is_by_outer_row = |own: Restriction| own.clause().has_outer_value() && walk.role_of(own) == Role::Filter;
        let doubt = match &course {
            _ if self.relation.restrictions().any(is_by_outer_row) => Doubt::Count,
            None if is_uncounted() => Doubt::Count,
            Some(course) if self.may_be_deleted(walk, course) == Some(true) => Doubt::Deleted,
            Some(_) if self.scan.left_out <= self.unknown_bounds => Doubt::None,
            _ => Doubt::Places,
        };
        // The errors of several partitions even out.
        Outlook { course, doubt, margin: if self.relation.parent().is_some() { 1.0 } else { DOUBT } }
    }
}

/// Gives an outlook to each walk that is long and may stop early, when this share of the table's matches is wanted.
pub fn note_outlooks(statement: &Statement, scan: &mut Scan, relation: Relation, share: f64) {
    let paths: Vec<_> = relation.all_paths().filter(|path| !path.is_parameterized()).collect();
    let is_early = |path: &Path| is_walk(*path) && path.fit() != Fit::None;
    if !paths.iter().any(is_early) || (paths.len() == 1 && relation.is_whole_level()) {
        return;
    }
    fault::point(Stage::Course);
    let time_of = |path: Path| nanoseconds(clock::whole(statement, path));
    let time_of_all = paths.iter().copied().map(time_of).fold(f64::INFINITY, f64::min);
    let may_ask = share < 1.0 && (scan.finding.is_some() || scan.may_ask_profile(relation, statement.inquiries.get()));
    let entry = may_ask.then(|| scan.profile_entry().ok()).flatten();
    let mut survey = Survey { statement, scan, relation, share, time_of_all, effort: None, unknown_bounds: 0 };
    // A walk has the outlook of any other on the same route, such as its parallel twin.
    let mut known: Vec<(Route, Rc<Outlook>)> = Vec::new();
    for walk in paths.into_iter().filter(is_early) {
        let time = time_of(walk);
        let route = entry.filter(|_| time >= SHORT_WALK).and_then(|entry| Some((survey.route(walk, entry)?, entry)));
        let outlook = route.map(|(route, entry)| {
            let place = known.iter().position(|own| own.0.is_same(&route)).unwrap_or_else(|| {
                let course = survey.course(&route, entry, time);
                known.push((route, Rc::new(survey.outlook(walk, course))));
                known.len() - 1
            });
            Rc::clone(&known[place].1)
        });
        let outlook = outlook.unwrap_or_else(|| Rc::new(survey.outlook(walk, None)));
        let mut notes = statement.paths.borrow_mut();
        if let Some(rows) = walk.fetched_rows().filter(|_| relation.level.wants_order() && !walk.is_partial()) {
            let (read, all) = notes.read_in_order.entry(relation.level.id()).or_default();
            (*read, *all) = (*read + rows * outlook.share_read(share, false), *all + rows);
        }
        notes.outlooks.insert(walk.key(), outlook);
    }
}
