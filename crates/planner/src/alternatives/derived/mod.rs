//! Derives a filter on one table from an OR whose arms are on several.
//!
//! For `o.number LIKE x OR u.email LIKE x`, the planner joins all rows and tests each pair. We let each arm be searched by
//! itself, in a *branch* that gives the TIDs of rows of `o`, and join only those rows:
//!
//! ```sql
//! o.ctid = ANY (ARRAY(SELECT o.ctid FROM orders o WHERE o.number LIKE x))
//! OR o.ctid = ANY (ARRAY(SELECT o.ctid FROM orders o, users u WHERE u.id = o.user_id AND u.email LIKE x))
//! ```
//!
//! # Why no result changes
//!
//! The query keeps all its conditions, so the filter could only do harm by turning away a row that is needed. Take any row
//! of the result.
//!
//! 1. The OR is among the [`facts`] that hold for each row, so one of its arms is true, with all its conjuncts. If one is
//!    EXISTS or IN, its subquery has found a row, of which that subquery's own facts hold.
//! 2. The filtered table is real in each row. From the arm and the join tree follow more real tables, and more facts.
//! 3. The arm's branch is an inner join of only those tables, under only those facts; see [`branches`]. They are the
//!    query's own expressions, with its operators and collations, and are read under its snapshot. So the real rows pass
//!    the branch, and the TID is in its array.
//! 4. A TID scan gives a row once, however many arrays name it. And no missing row of the filtered table can add one to
//!    the result, since no outer or anti join tests for its absence.
//!
//! A branch may test a condition on more rows than the query would. So it uses only those that are [`harmless`], and only
//! tables that no policy or barrier guards, with the rights that the query uses. Any other condition is left out, which can
//! only add TIDs. An arm with nothing left has no branch, and then the OR has no filter.
//!
//! # Why it is never much slower
//!
//! The filter is offered where our times say that it pays. Its node also has the plan without it, and runs that if the
//! branches pass their [`FilterLimits`].
//!
//! It all happens in a hook on the relation of all the level's tables, for the query that loads the library may have
//! passed any earlier one.

pub mod branches;
mod facts;
mod harmless;
mod joins;

use crate::costs::time::{self, nanoseconds};
use crate::costs::{charge, prices};
use crate::derivation::{Derivation, Refusal};
use crate::statement::Statement;
use branches::Branches;
use estimators::cost::filter::{
    FilterLimits, FilterTimes, is_rare_enough, is_worth_planning, tids_to_plan_for, time_of_planning,
};
use estimators::cost::{Time, switch::WalkBudget};
use pg::executor::switch::{Rule, Terms};
use pg::fault::{self, Stage};
use pg::planner::{DerivedFilter, Path, PlannerInfo, RelOptInfo, RestrictInfo, TidQuery, cost_settings};
use pg::settings;

/// The path that the planner would take for all of a level's rows, and the least time that any takes.
#[derive(Clone, Copy)]
struct Unfiltered<'p> {
    path: Path<'p>,
    time: f64,
}

/// Each of a level's restrictions that is an OR, once.
fn ors(level: PlannerInfo) -> Vec<RestrictInfo> {
    let mut all: Vec<_> = level.rels().filter(|rel| rel.is_base()).flat_map(RelOptInfo::all_restrictions).collect();
    all.retain(|restriction| !restriction.clause().arms().is_empty());
    let mut met = foldhash::HashSet::default();
    all.retain(|restriction| met.insert(restriction.id()));
    all
}

/// The ORs that a filter might be derived from, the rarest first.
pub fn ors_across_tables(level: PlannerInfo) -> Vec<RestrictInfo> {
    let mut ors = ors(level);
    ors.retain(|or| branches::is_across_tables(level, or.clause()));
    let selectivity = |or: &RestrictInfo| or.selectivity_in_any_join().unwrap_or(1.0);
    ors.sort_by(|a, b| selectivity(a).total_cmp(&selectivity(b)));
    ors
}

/// The planner's estimate for a subquery is only a guess.
fn known_selectivity(or: RestrictInfo) -> Option<f64> {
    if branches::has_subquery(or.clause()) { None } else { or.selectivity_in_any_join() }
}

/// Each TID is looked for in each of the filtered table's `leaves`.
fn check_rarity(or: RestrictInfo, leaves: usize) -> Result<(), Refusal> {
    let is_rare = known_selectivity(or).is_none_or(|selectivity| is_rare_enough(selectivity * leaves as f64));
    if is_rare || forced_limits().is_some() { Ok(()) } else { Err(Refusal::Common) }
}

/// A path's cost has each EXISTS run for each row, though the plan may hash it. How many rows are tested is not known, so
/// this takes all of the time to be spent on that. It errs on the short side.
fn with_hashing(statement: &Statement, level: PlannerInfo, time: f64) -> f64 {
    let (mut for_each_row, mut saved, mut startup) = (cost_settings().cpu_tuple_cost, 0.0, 0.0);
    for restriction in ors(level) {
        let hashing = restriction.hashing();
        for_each_row += charge::with_stock_cost(statement, restriction);
        (saved, startup) = (saved + hashing.saved_for_each_row, startup + hashing.startup_cost);
    }
    time.min(time * (1.0 - saved / for_each_row) + startup)
}

impl<'p> Unfiltered<'p> {
    fn of(statement: &Statement, whole: RelOptInfo<'p>) -> Result<Self, Refusal> {
        let paths = whole.whole_paths();
        let usable = || paths.iter().copied().filter(|path| !path.is_disabled());
        let path = usable().min_by(|a, b| a.total_cost().total_cmp(&b.total_cost())).ok_or(Refusal::Unsuitable)?;
        let time = usable().map(|path| time::of_path(statement, path).total()).fold(f64::INFINITY, f64::min);
        Ok(Self { path, time: with_hashing(statement, whole.level, time) })
    }

    /// The time that a filter could save. Under LIMIT, that is no more than a walk is expected to take.
    fn at_stake(self, statement: &Statement, or: RestrictInfo) -> f64 {
        let whole = self.path.rel();
        let (Some(wanted), Some(_)) = (whole.level.limit_on_joins(), known_selectivity(or)) else { return self.time };
        let walks = whole.paths().filter(|path| path.is_in_order() && !path.is_parameterized());
        walks.map(|path| time::of_path(statement, path).of_share(wanted / path.rows())).fold(self.time, f64::min)
    }
}

/// The limits that the tests of results ask for, in place of any judgement of times.
fn forced_limits() -> Option<FilterLimits> {
    let (most_tids, steps) = (settings::DEBUG_MOST_TIDS.get(), settings::DEBUG_SWITCH_AFTER.get());
    let branch_time = if steps >= 0 { f64::from(steps) * cost_settings().cpu_tuple_cost } else { f64::INFINITY };
    (most_tids >= 0).then_some(FilterLimits { branch_time, most_tids: most_tids.into() })
}

/// Plans the filter, and offers it if it pays.
fn plan<'p>(
    statement: &Statement,
    or: RestrictInfo<'p>,
    branches: &Branches<'p>,
    unfiltered: Unfiltered<'p>,
) -> Result<(), Refusal> {
    let plan_branch = |query: &TidQuery<'p>| {
        query
            .plan(branches.table.level)
            .filter(|path| path.suits_switch() && !path.is_disabled())
            .ok_or(Refusal::Unsuitable)
    };
    let paths: Vec<_> = branches.queries.iter().map(plan_branch).collect::<Result<_, _>>()?;
    let of_branches: f64 = paths.iter().map(|&path| time::of_path(statement, path).total()).sum();
    let (tids, prices) =
        (tids_to_plan_for(paths.iter().map(|path| path.rows()).sum()), prices::of_paths(statement, &paths));
    let filter = DerivedFilter::new(branches.table, paths);
    let filtered = joins::filtered_path(statement, &filter, or, tids).ok_or(Refusal::Unsuitable)?;
    fault::point(Stage::Derive);

    let of_joins = time::of_path(statement, filtered);
    let times = FilterTimes { unfiltered: unfiltered.time, branches: of_branches, joins: of_joins.total(), tids };
    let limits = forced_limits().or(times.limits(cost_settings().work_mem)).ok_or(Refusal::NotQuicker)?;
    let (rule, budget) = (Rule::Filter { most_tids: limits.most_tids }, WalkBudget::fixed(limits.branch_time));
    // Its cost is no larger a share of the other path's than its time is.
    let scale = if forced_limits().is_some() { 0.0 } else { (unfiltered.path.total_cost() / unfiltered.time).min(1.0) };
    let costs = Time { startup: scale * (of_branches + of_joins.startup), run: scale * of_joins.run };
    filter.offer(filtered, unfiltered.path, &Terms { rule, budget, prices, held_rows: f64::INFINITY }, costs);
    Ok(())
}

/// The search for one level's filter.
struct Deriver<'s, 'p> {
    statement: &'s Statement,
    whole: RelOptInfo<'p>,
    /// Whether the planner has tried all the ways to join the tables.
    has_all_paths: bool,
    /// The nanoseconds of planning for the ORs that have been tried.
    spent: f64,
}

impl<'p> Deriver<'_, 'p> {
    /// Refuses a query that is too quick for so much more `planning`.
    fn unfiltered(&self, planning: f64, or: RestrictInfo) -> Result<Unfiltered<'p>, Refusal> {
        let unfiltered = Unfiltered::of(self.statement, self.whole)?;
        let at_stake = nanoseconds(unfiltered.at_stake(self.statement, or));
        if !is_worth_planning(at_stake, self.spent + planning) && forced_limits().is_none() {
            return Err(Refusal::QuickQuery);
        }
        Ok(unfiltered)
    }

    /// The quicker checks come first.
    fn derive(&mut self, or: RestrictInfo<'p>) -> Derivation {
        let level = self.whole.level;
        check_rarity(or, 1)?;
        self.unfiltered(time_of_planning(1, 1), or)?;
        if !level.suits_derived_filter() {
            return Err(Refusal::Unsuitable);
        }
        let branches = Branches::of(level, or)?;
        check_rarity(or, branches.table.leaves().len())?;
        if !std::mem::replace(&mut self.has_all_paths, true) {
            level.try_remaining_pairs();
        }
        let planning = time_of_planning(branches.queries.len(), branches.leaves());
        let unfiltered = self.unfiltered(planning, or)?;
        if !unfiltered.path.suits_switch() {
            return Err(Refusal::Unsuitable);
        }
        self.spent += planning;
        self.statement.while_deriving(level, || plan(self.statement, or, &branches, unfiltered))?;
        Ok(branches.table.table_or_parent().expect("it is a table"))
    }
}

/// Looks for a filter, once, when the relation of all a level's tables has got its first paths.
pub fn offer(statement: &Statement, whole: RelOptInfo) {
    let level = whole.level;
    if statement.deriving().is_some() || !whole.has_paths() || !statement.begin_derivation(level) {
        return;
    }
    let mut deriver = Deriver { statement, whole, has_all_paths: whole.is_base(), spent: 0.0 };
    for (place, or) in ors_across_tables(level).into_iter().enumerate() {
        let derivation = deriver.derive(or);
        if place == 0 || derivation.is_ok() {
            statement.note_derivation(level, derivation);
        }
        if derivation.is_ok() {
            return;
        }
    }
}

/// What has come of a finished level's ORs. `None` if it has none across tables.
pub fn outcome(level: PlannerInfo) -> Option<Derivation> {
    let without_search = match Statement::of(level) {
        _ if !settings::DERIVED_FILTERS.get() => Refusal::Disabled,
        None => Refusal::NoSummary,
        Some(statement) => match statement.derivation(level) {
            Some(derivation) => return Some(derivation),
            None => Refusal::Unsuitable,
        },
    };
    (level.mode() == settings::Mode::On && !ors_across_tables(level).is_empty()).then_some(Err(without_search))
}
