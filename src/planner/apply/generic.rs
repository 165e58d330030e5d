//! Decides whether a prepared statement should run its generic plan, or plan each run anew.
//!
//! PostgreSQL decides by comparing costs, but the generic plan's cost rests on a guess at the pattern,
//! and says nothing of how bad the plan can get. So we work out its cost for the worst pattern, and
//! weigh the part that a better plan could save against the cost of planning.

use crate::pg::guard::has_stack_room;
use crate::pg::planner::ruling::Preference;
use crate::pg::planner::{Level, Path, Shape, operator_cost};
use crate::planner::price::{CACHED_FETCH, PLANNING};
use crate::planner::scan::Scan;
use crate::planner::statement::{Statement, Worst};

/// The multiple of the planning cost from which planning pays. With `k` times that cost at stake,
/// planning in vain is `1 + 1/k` times too slow, and not planning up to `k` times. This `k` makes
/// the two equal.
const BREAK_EVEN: f64 = 1.618;
/// Fewer rows than this are one row, for which any way to join is as good as another.
const SEVERAL_ROWS: f64 = 1.5;

fn worst_scan(statement: &Statement, path: Path) -> Worst {
    let mut worst = Worst {
        cost: path.total_cost(),
        rows: path.rows(),
        growth: 1.0,
        varies: false,
        at_stake: 0.0,
        is_certain: false,
    };
    let (scan, fetched) = (statement.scan(path.relation_id()), path.fetched_rows());
    let scan = scan.as_ref().map(|scan| scan.borrow());
    let parameters = scan.as_ref().and_then(|scan| scan.parameters.as_ref());
    let mut most_rows = f64::INFINITY;
    if let Some(fetched) = fetched {
        let is_search = parameters.is_some_and(|parameters| parameters.searches.contains(&path.id()));
        most_rows = if is_search { path.relation().table_rows().max(fetched) } else { fetched };
        // The planner prices a page as if it came from disk, while planning is priced by the clock.
        if let Some(index_cost) = path.index_cost() {
            // No plan can save the match on a single row.
            let charge = if most_rows < SEVERAL_ROWS { 0.0 } else { statement.path_charge(path) };
            let cached = index_cost + fetched * CACHED_FETCH * operator_cost() + charge;
            worst.cost = worst.cost.min(cached) * most_rows / fetched;
        }
        worst.is_certain = path.index_cost().is_none() || (path.searches_whole_key() && most_rows < SEVERAL_ROWS);
    }
    if let Some(parameters) = parameters {
        (worst.varies, worst.growth) = (true, parameters.growth);
        worst.rows = (path.rows() * parameters.growth).min(most_rows);
        // For `min()` and `max()` the planner has tried the walks in a level of their own.
        let is_twin = |other: &Scan| Some(other.table) == path.relation().table();
        let has_choice = |other: &Scan| is_twin(other) && other.parameters.as_ref().is_some_and(|own| own.has_choice);
        worst.at_stake = if parameters.has_choice || statement.any_scan(has_choice) { worst.cost } else { 0.0 };
    }
    worst
}

fn worst(statement: &Statement, path: Path) -> Worst {
    let shape = if has_stack_room() { path.shape() } else { Shape::Scan };
    let paths = shape.below();
    let below: Vec<_> = paths.iter().map(|&path| worst(statement, path)).collect();
    if below.is_empty() {
        return worst_scan(statement, path);
    }
    let sum = |part: fn(&Worst) -> f64| below.iter().map(part).sum::<f64>();
    let is_join = matches!(shape, Shape::NestedLoop { .. } | Shape::Join(_));
    let rows = match (&shape, &below[..]) {
        (_, [a, b]) if is_join => (path.rows() * a.growth * b.growth).min(a.rows * b.rows),
        (Shape::FirstRows(_), _) => path.rows(),
        _ => path.rows() * sum(|part| part.rows) / paths.iter().map(|path| path.rows()).sum::<f64>().max(1.0),
    };
    let growth =
        if is_join { rows / path.rows().max(1.0) } else { below.iter().map(|part| part.growth).fold(1.0, f64::max) };
    let (cost, at_stake) = match (&shape, &below[..]) {
        (&Shape::NestedLoop { outer, inner }, [first, second]) => {
            let loops = (path.total_cost() - outer.total_cost()).max(0.0) / inner.total_cost().max(f64::MIN_POSITIVE);
            let loops = loops * first.rows / outer.rows().max(1.0);
            (first.cost + loops * second.cost, first.at_stake + loops * second.at_stake)
        }
        _ => {
            // A LIMIT costs less than the path below it, but saves nothing if no row matches.
            let own = (path.total_cost() - paths.iter().map(|path| path.total_cost()).sum::<f64>()).max(0.0);
            let input_growth = below.iter().zip(&paths).map(|(part, path)| part.rows / path.rows().max(1.0));
            (sum(|part| part.cost) + own * input_growth.fold(1.0, f64::max), sum(|part| part.at_stake))
        }
    };
    // How many rows come from one side decides the order and the method of a join.
    let may_join_otherwise = is_join && below.iter().any(|part| part.varies && part.rows >= SEVERAL_ROWS);
    Worst {
        cost,
        rows,
        growth,
        varies: below.iter().any(|part| part.varies),
        at_stake: if may_join_otherwise { cost } else { at_stake },
        // A custom plan may leave out partitions, all of which the generic plan must lock.
        is_certain: below.iter().all(|part| part.is_certain) && (is_join || below.len() == 1),
    }
}

/// Works out a subplan's worst case while its cost still has our charges in it.
pub fn note_subplan(statement: &Statement, level: Level) {
    if let Some(path) = level.best_path() {
        let worst = worst(statement, path);
        statement.subplans.borrow_mut().insert(level.id(), worst);
    }
}

pub fn preference(statement: &Statement, top: Level) -> Preference {
    let best = statement.any_scan(|scan| scan.parameters.is_some()).then(|| top.best_path()).flatten();
    let Some(main) = best.map(|path| worst(statement, path)) else { return Preference::Neither };
    let mut all = main;
    for subplan in top.subplans() {
        let noted = statement.subplans.borrow().get(&subplan.level.id()).copied();
        let Some(own) = noted.or_else(|| Some(worst(statement, subplan.level.best_path()?))) else { continue };
        // The main plan may run it for each row, or be shaped by the number of its rows.
        let shapes_main = own.varies && (own.rows >= SEVERAL_ROWS || own.at_stake > 0.0 && !subplan.runs_once);
        all.at_stake += own.at_stake + if shapes_main { main.cost } else { 0.0 };
        all.cost += own.cost;
        all.is_certain &= own.is_certain && subplan.runs_once;
    }
    let allowance = BREAK_EVEN * PLANNING * operator_cost() * statement.planned_relations.get() as f64;
    match () {
        () if all.at_stake > allowance => Preference::Custom,
        () if all.is_certain && all.cost <= allowance => Preference::Generic,
        () => Preference::Neither,
    }
}
