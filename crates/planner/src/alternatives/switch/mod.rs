//! Chooses the plan of a level that wants only its first rows.
//!
//! A *walk* gives its rows as it finds them, so it is quick if the matches come early and very slow if they do not.
//! Nothing that is known beforehand tells which. So the walk goes under a plan switch, which tries it within a
//! [`WalkBudget`] and otherwise runs the *bounded* plan: the one that takes the least time for all rows.

pub mod unknown;

use crate::costs::added::stock_costs;
use crate::costs::prices;
use crate::costs::time::{self, nanoseconds};
use crate::selectivity::rows::likely_stock_rows;
use crate::statement::Statement;
use estimators::cost::{Time, switch::WalkBudget};
use pg::executor::switch::{Rule, Terms};
use pg::fault::{self, Stage};
use pg::planner::{FinalPaths, Path};
use pg::settings;

/// A switch is not worth making for fewer nanoseconds than this.
const LEAST_AT_STAKE: f64 = 100_000.0;

#[derive(Clone, Copy)]
struct Candidate<'p> {
    path: Path<'p>,
    time: Time,
    /// The rows that are wanted, as a multiple of all that it is expected to give.
    wanted: f64,
}

impl Candidate<'_> {
    fn expected_time(&self) -> f64 {
        self.time.of_share(self.wanted)
    }
}

/// What a path's tables have in the way of patterns on summarized columns.
struct PathSearches {
    are_known: bool,
    /// The rows that stock probably expects, as a multiple of ours.
    stock_rows: f64,
    /// Whether such a table is read whole, which takes as long however few rows match.
    has_sequential_scan: bool,
}

impl PathSearches {
    /// `None` if it has none.
    fn of(statement: &Statement, path: Path) -> Option<Self> {
        if path.without_filter().is_some() {
            return Some(Self { are_known: true, stock_rows: 1.0, has_sequential_scan: false });
        }
        let (mut are_known, mut has_sequential_scan) = (true, false);
        // For each table that the query names: stock's rows and ours, over all its partitions.
        let mut tables = foldhash::HashMap::<_, (f64, f64)>::default();
        for part in path.descendants().into_iter().filter(|part| part.children().is_empty()) {
            let Some(table) = statement.table(part.rel()) else { continue };
            let Some(patterns) = table.patterns.get().filter(|found| !found.clauses.matches.is_empty()) else {
                continue;
            };
            are_known &= !patterns.clauses.matches.iter().any(|found| found.text.comes_at_run_time());
            has_sequential_scan |= part.is_sequential_scan();
            let (stock, ours) = tables.entry(part.rel().top_parent().id()).or_default();
            // Fewer matches in an optional table do not make fewer rows.
            *stock +=
                if part.rel().is_optional() { part.rel().rows() } else { likely_stock_rows(patterns, part.rel()) };
            *ours += part.rel().rows();
        }
        let stock_rows = tables.values().map(|(stock, ours)| stock / ours.max(1.0)).product();
        (!tables.is_empty()).then_some(Self { are_known, stock_rows, has_sequential_scan })
    }

    /// What stock probably charges for a plan, at its own costs and rows.
    fn stock_cost(&self, statement: &Statement, plan: Candidate) -> f64 {
        let (rows, ungrouped) = (plan.path.rows(), plan.path.ungrouped());
        let joins = statement.joins(ungrouped.level).and_then(Result::ok);
        let ratio = self.stock_rows * joins.map_or(1.0, |joins| joins.borrow().stock_ratio(ungrouped));
        // Fewer matches need not make fewer groups.
        let stock_rows = (ungrouped.rows().max(rows) * ratio).min(rows * ratio.max(1.0));
        stock_costs(statement, plan.path).of_share(plan.wanted * rows / stock_rows)
    }

    fn would_stock_walk(&self, statement: &Statement, walk: Candidate, bounded: Candidate) -> bool {
        let share_of_work = if self.has_sequential_scan { 1.0 } else { self.stock_rows.min(1.0) };
        self.stock_cost(statement, walk) < share_of_work * self.stock_cost(statement, bounded)
    }

    /// The most promising walk. If the patterns are not known, it is the one that stock would take.
    fn best_walk<'p>(&self, statement: &Statement, plans: &[Candidate<'p>]) -> Option<Candidate<'p>> {
        // A derived filter finds all matches first.
        let ranked = plans.iter().filter(|plan| plan.path.without_filter().is_none()).map(|&plan| {
            let time = if self.are_known { plan.expected_time() } else { self.stock_cost(statement, plan) };
            // A parallel plan cannot be stopped, so it is judged by the work of all its processes.
            let processes = plan.path.descendants().into_iter().map(Path::processes).fold(1.0, f64::max);
            // One that does most of its work before its first row is only another bounded plan.
            (plan.time.startup > plan.time.run, processes * time, plan)
        });
        ranked.min_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1))).map(|best| best.2)
    }
}

/// In the order of their times for all rows.
fn candidates<'p>(statement: &Statement, choice: FinalPaths<'p>, paths: &[Path<'p>]) -> Vec<Candidate<'p>> {
    let (level, mut all) = (choice.level(), Vec::new());
    let needs_all = level.has_window_of_all();
    for &path in paths {
        let wanted = if needs_all { f64::INFINITY } else { level.wanted_rows(path.rows()) / path.rows().max(1.0) };
        all.push(Candidate { path, time: time::of_path(statement, path), wanted });
    }
    all.sort_by(|a, b| a.time.total().total_cmp(&b.time.total()));
    all
}

/// Whether the planner and the executor would cope with a switch over the two.
fn can_switch([walk, bounded]: [Path; 2]) -> bool {
    !walk.has_gather() && walk.suits_switch() && bounded.suits_switch() && walk.rel().level.is_repeatable()
}

/// Chooses between a walk and a plan with a derived filter. That plan is far quicker than any other of stock's, so the walk
/// gets the larger budget. But the pattern may turn out common, and then the walk has only to beat the `unfiltered` path.
fn choose_over_filter(statement: &Statement, choice: FinalPaths, [walk, bounded]: [Candidate; 2], unfiltered: Path) {
    let (pair, wanted) = ([walk.path, bounded.path], choice.level().knows_wanted_rows().then_some(walk.wanted));
    if walk.time.startup > walk.time.run || !can_switch(pair) {
        return;
    }
    let stock_walks = walk.path.cost_of_share(walk.wanted.min(1.0)) < unfiltered.total_cost();
    let without_filter = WalkBudget::new(walk.time, None, time::of_path(statement, unfiltered).total(), stock_walks);
    let terms = Terms {
        rule: Rule::BudgetOverFilter { without_filter },
        budget: WalkBudget::new(walk.time, wanted, bounded.expected_time(), true),
        prices: prices::of_paths(statement, &[walk.path]),
        held_rows: choice.held_rows(),
    };
    choice.take_switch(pair, &terms, &[]);
}

pub fn choose(statement: &Statement, choice: FinalPaths) {
    let (level, mut paths) = (choice.level(), choice.paths());
    paths.retain(|path| !path.is_disabled());
    if !settings::PLAN_SWITCH.get() || paths.len() < 2 {
        return;
    }
    let mut others = candidates(statement, choice, &paths);
    let bounded = others.remove(0);
    let Some(searched) = PathSearches::of(statement, bounded.path) else { return };
    let Some(walk) = searched.best_walk(statement, &others) else { return };
    fault::point(Stage::Switch);
    let (pair, held_rows) = ([walk.path, bounded.path], choice.held_rows());
    let (unknown_patterns, searches) = unknown::patterns(statement, bounded.path);
    let rule = |after| if unknown_patterns.is_empty() { Rule::Budget } else { Rule::ScaledBudget { after, searches } };
    let forced_steps = settings::DEBUG_SWITCH_AFTER.get();
    if forced_steps >= 0 && can_switch(pair) {
        let (budget, prices) = (WalkBudget::fixed(forced_steps.into()), prices::of_steps());
        let over_filter =
            bounded.path.without_filter().map(|_| Rule::BudgetOverFilter { without_filter: budget.scaled(2.0) });
        let rule = over_filter.unwrap_or_else(|| rule(0.0));
        return choice.take_switch(pair, &Terms { rule, budget, prices, held_rows }, &unknown_patterns);
    }
    if let Some(unfiltered) = bounded.path.without_filter() {
        return choose_over_filter(statement, choice, [walk, bounded], unfiltered);
    }

    let wanted = (searched.are_known && level.knows_wanted_rows()).then_some(walk.wanted);
    let stock_walks = searched.would_stock_walk(statement, walk, bounded);
    let time_to_beat = if !stock_walks {
        // Too large a budget is the loss here, and the planner's cost may be the better of the two judgements.
        bounded.expected_time().min(bounded.path.cost_of_share(bounded.wanted.min(1.0)))
    } else if searched.has_sequential_scan {
        // Matches that come late in the walk may come late in a sequential scan too.
        bounded.time.total()
    } else {
        bounded.expected_time()
    };
    let budget = WalkBudget::new(walk.time, wanted, time_to_beat, stock_walks);
    let least_at_stake = LEAST_AT_STAKE / nanoseconds(1.0);
    if walk.time.total() < least_at_stake {
        return;
    }
    let is_favourite = stock_walks && walk.expected_time() < bounded.expected_time();
    let is_hopeless = !is_favourite && unknown_patterns.is_empty() && budget.least - walk.time.startup < least_at_stake;
    if is_hopeless {
        choice.take(bounded.path);
    } else if can_switch(pair) {
        let (rule, prices) = (rule(least_at_stake), prices::of_paths(statement, &[walk.path]));
        choice.take_switch(pair, &Terms { rule, budget, prices, held_rows }, &unknown_patterns);
    } else if wanted.is_some() {
        // Nothing would bound the loss, so the only bet that is made is one which stock would make too.
        choice.take(if is_favourite { walk.path } else { bounded.path });
    }
}
