//! Makes the probes of a nested loop follow the estimate of their join.
//!
//! The planner has one probe of a table for all outer sides, which finds the rows of an average key. The keys of a
//! pattern's matches may have many times as many, or far fewer.

use crate::pg::planner::{JoinKind, Pairing, Path, SavedPaths, Shape};
use crate::planner::join_notes::{Counted, JoinNotes};
use crate::planner::path_notes::{Clock, Probe};
use crate::planner::paths::clock;
use crate::planner::statement::Statement;
use estimators::join::places;

/// A probe whose rows are off by less than this factor is left as it is.
const TOLERATED_ERROR: f64 = 1.5;
/// About the nanoseconds that a look at a pairing takes, at one of its probes, and trying the pairing again.
const PAIRING_EFFORT: f64 = 300.0;
const PROBE_EFFORT: f64 = 2_000.0;
const REPLAY_EFFORT: f64 = 8_000.0;

fn is_off(factor: f64) -> bool {
    !(TOLERATED_ERROR.recip()..=TOLERATED_ERROR).contains(&factor)
}

impl JoinNotes {
    /// What the estimates say of each of a pairing's probes that is by one equality.
    fn probes<'p>(&mut self, statement: &Statement, pairing: Pairing<'p>, counted: Counted) -> Option<Vec<Probe<'p>>> {
        let paths = Some(pairing.parameterized_paths()).filter(|paths| !paths.is_empty())?;
        let (outer, table) =
            (self.makeup(self.tables_of(pairing.outer))?, places(self.tables_of(pairing.inner)).next()?);
        let is_unique = paths.iter().all(|path| path.searches_whole_key());
        let partners = (!is_unique).then(|| self.joins.partners(outer.core, table)).flatten();
        let table_rows = self.joins.table_rows(table);
        let passing = (pairing.join_kind() == JoinKind::Inner).then(|| counted.rows / pairing.outer.rows());
        self.probe_effort -= if is_unique { 0.0 } else { PROBE_EFFORT * paths.len() as f64 };
        let probe = |own: Path<'p>| {
            let expected = (own.probed_share().filter(|_| !own.searches_whole_key())? * table_rows).max(1.0);
            // The rows that pass are among those that are found.
            let found = partners.unwrap_or(expected).max(passing.unwrap_or(0.0)).max(1.0);
            let (factor, is_whole_join) = (found / expected, pairing.conditions().len() == 1);
            let rows = passing.filter(|_| is_whole_join).unwrap_or(own.rows() * factor).max(1.0);
            let is_changed = is_off(factor) || is_off(rows / own.rows());
            let (path, factor) = if is_changed { (own.scaled(factor, rows)?, factor) } else { (own, 1.0) };
            if is_changed {
                let clock = clock::of(statement, own).map(|clock| Clock { run: clock.run * factor, ..clock });
                statement.paths.borrow_mut().clocks.insert(path.key(), clock);
                statement.note_path_charge(path, statement.path_charge(own) * factor);
                self.scaled_probes.insert(path.id(), found);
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
        counted: Option<Counted>,
    ) -> (Vec<Probe<'p>>, Option<SavedPaths>) {
        self.probe_effort -= PAIRING_EFFORT;
        let is_open = self.probe_effort > 0.0 && [JoinKind::Inner, JoinKind::Left].contains(&pairing.join_kind());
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
        self.probe_effort -= if before.is_some() { REPLAY_EFFORT } else { 0.0 };
        (probes, before)
    }

    /// Keeps a join's paths for its next pairing.
    pub fn save_paths(&mut self, pairing: Pairing) {
        if self.probe_effort > 0.0 && !pairing.join.level.is_trying_orders() {
            self.saved_paths.insert(pairing.join.id(), pairing.join.save_paths());
        }
    }
}
