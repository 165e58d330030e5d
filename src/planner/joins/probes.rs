//! Makes the probes of a nested loop follow the estimate of their join.
//!
//! The planner has one probe of a table for all outer sides, which finds the rows of an average key. The keys of a
//! pattern's matches may have many times as many, or far fewer.

use crate::pg::planner::{JoinKind, Pairing, Path, Relation, SavedPaths, Shape, cost_settings, operator_cost};
use crate::planner::join_notes::{JoinNotes, Makeup};
use crate::planner::path_notes::{Clock, CostChange, Probe};
use crate::planner::paths::{DOUBT, clock};
use crate::planner::price::PAGE_VISIT;
use crate::planner::statement::Statement;
use estimators::join::{JoinEstimate, places};

/// A probe whose rows are off by less than this factor is left as it is.
const TOLERATED_ERROR: f64 = 1.5;

fn is_off(factor: f64) -> bool {
    !(TOLERATED_ERROR.recip()..=TOLERATED_ERROR).contains(&factor)
}

/// A copy of a probe that stands for so many `lookups`, each of which finds other rows than the `expected` ones.
fn scaled<'p>(
    statement: &Statement,
    own: Path<'p>,
    [lookups, expected, found]: [f64; 3],
    rows: f64,
) -> Option<Path<'p>> {
    let (run, factor) = (own.total_cost() - own.startup_cost(), found / expected);
    let clocks = clock::of(statement, own).zip(clock::scaled(statement, own, factor));
    // The planner prices the first rows as if from disk. More rows add no more than their time. The run of partitions
    // includes a search of each one's index, which no number of rows changes.
    let timed = match clocks {
        Some((before, after)) => run + DOUBT * (after.run - before.run).max(0.0),
        None => run + DOUBT * (found - expected) * (PAGE_VISIT * operator_cost() + cost_settings().row),
    };
    let run = if clocks.is_some() || factor > 1.0 { timed.min(factor * run) } else { timed.max(factor * run) };
    let path = own.copy_with(lookups * own.startup_cost(), lookups * run, rows)?;
    let clock = clocks.map(|(_, after)| Clock { startup: lookups * after.startup, run: lookups * after.run });
    statement.paths.borrow_mut().clocks.insert(path.key(), clock);
    statement.note_path_charge(path, statement.path_charge(own) * lookups * factor);
    Some(path)
}

impl JoinNotes {
    /// The rows that an outer side has for each that the planner expects. A join with no pattern keeps its stock
    /// estimate, even where we know better.
    fn lookups_for_each(&mut self, outer: Relation, makeup: Makeup) -> f64 {
        let is_left_alone = !outer.is_base() && !self.has_pattern(outer);
        let found = is_left_alone.then(|| self.joins.rows(makeup.core)).flatten();
        found.map_or(1.0, |found| (found.rows * makeup.factor).max(1.0) / outer.rows())
    }

    /// What the estimates say of each of a pairing's probes that is by one equality.
    fn probes<'p>(
        &mut self,
        statement: &Statement,
        pairing: Pairing<'p>,
        counted: JoinEstimate,
    ) -> Option<Vec<Probe<'p>>> {
        let paths = Some(pairing.parameterized_paths()).filter(|paths| !paths.is_empty())?;
        let (outer, table) =
            (self.makeup(self.tables_of(pairing.outer))?, places(self.tables_of(pairing.inner)).next()?);
        let is_unique = paths.iter().all(|path| path.searches_whole_key());
        let partners = (!is_unique).then(|| self.joins.partners(outer.core, table)).flatten();
        let (table_rows, lookups) = (self.joins.table_rows(table), self.lookups_for_each(pairing.outer, outer));
        let passing = (pairing.join_kind() == JoinKind::Inner).then(|| counted.rows / pairing.outer.rows());
        let is_whole_join = pairing.conditions().len() == 1;
        let probe = |own: Path<'p>| {
            let (expected, found, rows) = if own.searches_whole_key() {
                Some((1.0, 1.0, own.rows())).filter(|_| is_off(lookups))?
            } else {
                let expected = (own.probed_share()? * table_rows).max(1.0);
                // The rows that pass are among those that are found.
                let found = partners.unwrap_or(expected).max(passing.unwrap_or(0.0) / lookups).max(1.0);
                let rows = passing.filter(|_| is_whole_join).unwrap_or(own.rows() * lookups * found / expected);
                (expected, found, rows.max(1.0))
            };
            let is_changed = [found / expected, rows / own.rows(), lookups].into_iter().any(is_off);
            let path = if is_changed { scaled(statement, own, [lookups, expected, found], rows)? } else { own };
            if is_changed {
                let lookups = Some(lookups).filter(|&own| is_off(own));
                self.scaled_probes.insert(path.id(), CostChange::Partners { rows: found, lookups });
            }
            Some(Probe { own, path, is_counted: partners.is_some() })
        };
        Some(paths.into_iter().filter_map(probe).collect())
    }

    /// The probes of a pairing, where we know their rows. If any is to be tried in the place of the planner's, it also
    /// gives the join's paths from before.
    pub fn review<'p>(
        &mut self,
        statement: &Statement,
        pairing: Pairing<'p>,
        counted: Option<JoinEstimate>,
    ) -> (Vec<Probe<'p>>, Option<SavedPaths>) {
        let is_open = self.reviews_probes && [JoinKind::Inner, JoinKind::Left].contains(&pairing.join_kind());
        let probes = counted.filter(|_| is_open).and_then(|counted| self.probes(statement, pairing, counted));
        let (probes, join) = (probes.unwrap_or_default(), pairing.join);
        let matters = |probe: &Probe| {
            let is_its_loop = |path: Path| {
                matches!(path.shape(), Shape::NestedLoop { outer, inner }
                    if outer.relation_id() == pairing.outer.id() && inner.without_memory().id() == probe.own.id())
            };
            let cost_of = |path: Path| if path.is_parameterized() { f64::INFINITY } else { path.total_cost() };
            let least = |paths: &mut dyn Iterator<Item = Path>| paths.map(cost_of).fold(f64::INFINITY, f64::min);
            let may_win = || {
                let cost = least(&mut pairing.outer.paths()) + pairing.outer.rows() * probe.path.total_cost();
                join.level.may_stop_early() || cost < least(&mut join.paths())
            };
            join.all_paths().any(is_its_loop) || (probe.path.total_cost() < probe.own.total_cost() && may_win())
        };
        let is_wanted =
            !join.level.is_trying_orders() && probes.iter().any(|probe| probe.is_scaled() && matters(probe));
        let before =
            is_wanted.then(|| self.saved_paths.remove(&join.id()).unwrap_or(Some(Default::default()))).flatten();
        (probes, before)
    }

    /// Keeps a join's paths for its next pairing.
    pub fn save_paths(&mut self, pairing: Pairing) {
        if self.reviews_probes && !pairing.join.level.is_trying_orders() {
            self.saved_paths.insert(pairing.join.id(), pairing.join.save_paths());
        }
    }
}
