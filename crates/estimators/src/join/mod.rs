//! Estimates the joins of tables of which some have a pattern.
//!
//! The caller describes the tables and their equalities as a [`Graph`], and what is stored of each table as a [`JoinSide`].
//! [`Joins::new`] does all the reading at once: from each of a few tables, which [`forest`] chooses, it follows some
//! of the matching [`rows`] through a [`tree`] of the others, with a [`reader`] for each. After that, any set of the
//! tables can be asked about, in any order.
//!
//! The estimate for a set is stock's, times a *lift* for each table that a tree has reached. That is the table's
//! [`fan_out`] over the one that stock expects, weighed as a [`belief`]. For a join that keeps or drops rows by whether
//! they have any partner, [`matched`] has the share that do.

mod belief;
mod fan_out;
mod forest;
mod graph;
mod matched;
mod reader;
mod rows;
mod side;
mod tree;

pub use graph::{EquivalenceClass, Graph, MAX_TABLES, TableSet, only, places};
pub use side::{CommonKeys, JoinSide, Leaf, Member};

use crate::Span;
use belief::{Belief, STOCK_DOUBT};
use fan_out::Steps;
use std::collections::BTreeMap;
use tree::JoinTree;

/// That no row was seen does not show that there is none. A share is at least this part of the most that is likely.
const UNSEEN_PART: f64 = 0.1;
/// A join that is in doubt, or in which no row was seen, gets at least the root of stock's rows, within these limits.
const FEW_ROWS: (f64, f64) = (2.0, 10.0);

/// What an estimate rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Basis {
    /// Every row of each table that might be in the join was followed.
    Exact,
    /// The matches' keys were counted in samples of the other tables, ours or ANALYZE's.
    Sample,
    /// Some were counted in a sketch too.
    Sketch,
}

impl Basis {
    pub fn name(self) -> &'static str {
        match self {
            Self::Exact => "join exact",
            Self::Sample => "join sample",
            Self::Sketch => "join sketch",
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct JoinEstimate {
    pub rows: f64,
    pub basis: Basis,
}

/// A tree, with what has been worked out of it.
struct Followed {
    tree: JoinTree,
    /// By a step and those before it.
    lifts_of_steps: BTreeMap<(usize, Steps), Belief>,
}

pub struct Joins {
    pub graph: Graph,
    searched: TableSet,
    /// For each table: the share of its rows that pass, and the share that its profiles know nothing of.
    shares: Vec<f64>,
    unknown_shares: Vec<f64>,
    trees: Vec<Followed>,
    /// By two tables: the share of the first's rows that were seen to have a partner in the second.
    matched: BTreeMap<(usize, usize), Option<matched::Share>>,
}

impl Followed {
    /// The steps that can be taken within a set. Of the tables in `covered` they reach one at most, and stop there.
    fn steps_in(&self, set: TableSet, covered: TableSet) -> (Steps, TableSet) {
        let (mut steps, mut tables, mut open): (Steps, TableSet, Steps) = (0, 0, 0);
        for (place, step) in self.tree.steps.iter().enumerate() {
            let (own, is_covered) = (only(step.table), covered & only(step.table) != 0);
            let is_reached =
                if place == 0 { !is_covered } else { open & 1 << step.from != 0 && step.counted.is_some() };
            if is_reached && set & own != 0 && !(is_covered && tables & covered != 0) {
                (steps, tables) = (steps | 1 << place, tables | own);
                open |= u8::from(!is_covered) << place;
            }
        }
        (steps, tables)
    }

    fn tables_of(&self, steps: Steps) -> TableSet {
        places(steps.into()).map(|place| only(self.tree.steps[place].table)).sum()
    }

    /// The fan-out into a step, as a multiple of stock's.
    fn lift_of_step(&mut self, (graph, shares): (&Graph, &[f64]), step: usize, earlier: Steps) -> Belief {
        if let Some(&known) = self.lifts_of_steps.get(&(step, earlier)) {
            return known;
        }
        let (table, tables) = (self.tree.steps[step].table, self.tables_of(earlier));
        let stock = graph.stock_rows(tables | only(table)) / graph.stock_rows(tables).max(f64::MIN_POSITIVE);
        let unfiltered = stock / shares[table];
        let lift = self.tree.fan_out(step, earlier, unfiltered, shares[table]).over(stock);
        self.lifts_of_steps.insert((step, earlier), lift);
        lift
    }

    /// That of the join of some steps.
    fn lift(&mut self, known: (&Graph, &[f64]), steps: Steps) -> Belief {
        let last = steps.max(1).ilog2() as usize;
        if last == 0 {
            return Belief::ONE;
        }
        let earlier = steps & !(1 << last);
        self.lift(known, earlier).times(self.lift_of_step(known, last, earlier))
    }
}

impl Joins {
    /// `sides` are those of the graph's tables. It takes about `effort`, in the units of [`crate::Effort`]. The same
    /// tables and classes in the same order always give the same estimates.
    pub fn new(graph: Graph, sides: &[JoinSide], effort: u32) -> Self {
        let shares: Vec<_> =
            graph.rows.iter().zip(sides).map(|(rows, side)| rows / side.table_rows.max(*rows)).collect();
        let searched = (0..sides.len()).filter(|&table| sides[table].is_searched()).map(only).sum();
        let trees = forest::grow(&graph, sides, &shares, effort);
        let trees = trees.into_iter().map(|tree| Followed { lifts_of_steps: BTreeMap::new(), tree }).collect();
        Self {
            graph,
            searched,
            shares,
            unknown_shares: sides.iter().map(JoinSide::unknown_share).collect(),
            trees,
            matched: BTreeMap::new(),
        }
    }

    /// The tables with a pattern whose matches can be followed; none if no rows have been followed at all.
    pub fn searched(&self) -> TableSet {
        if self.trees.is_empty() { 0 } else { self.searched }
    }

    /// Whether the very rows that pass a table's conditions have been followed, and not just some that are like them.
    pub fn is_followed(&self, table: usize) -> bool {
        let mut roots = self.trees.iter().map(|followed| &followed.tree.steps[0]);
        roots.any(|root| root.table == table && root.followed.rows.iter().any(|row| row.chance >= 1.0))
    }

    /// A table's rows before any condition.
    pub fn table_rows(&self, table: usize) -> f64 {
        self.graph.rows[table] / self.shares[table]
    }

    fn unknown_share(&self, set: TableSet) -> f64 {
        1.0 - places(set).map(|table| 1.0 - self.unknown_shares[table]).product::<f64>()
    }

    /// The least lift that the changes to a set's tables leave. Their new rows may be spread over all keys, or may all
    /// belong to the matches, as new orders do to new customers. It is halfway between those.
    fn lift_of_changes(&self, set: TableSet) -> f64 {
        let (spread, rarest) =
            (self.unknown_share(set), places(set).map(|table| self.shares[table]).fold(1.0, f64::min));
        (spread * (spread / rarest).min(1.0)).sqrt()
    }

    /// A lift from the profiles of a set's tables, with what has changed since.
    fn as_of_now(&self, lift: Belief, set: TableSet) -> Belief {
        let lift = lift.diluted(self.unknown_share(set));
        Belief { value: lift.value.max(self.lift_of_changes(set)), ..lift }
    }

    /// The rows of the inner join of a set; `None` if nothing is known of it beyond what stock knows.
    pub fn rows(&mut self, set: TableSet) -> Option<JoinEstimate> {
        let (mut lift, mut covered, mut edges, mut basis) = (Belief::ONE, 0, 0, Basis::Sample);
        // The tree that takes away the most doubt goes first, and the others add the tables that it has not reached.
        loop {
            let known = (&self.graph, &self.shares[..]);
            let candidates = self.trees.iter_mut().filter_map(|candidate| {
                let (steps, tables) = Some(candidate.steps_in(set, covered)).filter(|found| found.0 > 1)?;
                let lift = candidate.lift(known, steps);
                let doubt = |table: usize| if known.1[table] < 1.0 { 2.0 * STOCK_DOUBT } else { STOCK_DOUBT };
                let taken = places(steps.into()).map(|place| &candidate.tree.steps[place]).skip(1);
                let (stock_doubt, is_sketched) =
                    taken.fold((0.0, false), |sum, step| (sum.0 + doubt(step.table), sum.1 || step.is_sketched));
                Some((stock_doubt - lift.doubt, lift, tables, is_sketched))
            });
            let Some((_, own, tables, is_sketched)) = candidates.reduce(|a, b| if b.0 > a.0 { b } else { a }) else {
                break;
            };
            (lift, covered, edges) = (lift.times(own), covered | tables, edges + tables.count_ones() - 1);
            basis = basis.max(if is_sketched { Basis::Sketch } else { Basis::Sample });
        }
        if covered == 0 || self.graph.has_circle(set) {
            return None;
        }
        let (lift, is_whole) = (self.as_of_now(lift, covered), edges + 1 == set.count_ones());
        let (stock, is_close) = (self.graph.stock_rows(set), is_whole && lift.is_close());
        let rows = Some(lift.tempered(stock)).filter(|rows| rows.is_finite())?;
        // The planner stakes all on a join of one row, and a plan for a few is seldom slower.
        let least = if is_close && rows >= 0.5 { 0.0 } else { stock.sqrt().clamp(FEW_ROWS.0, FEW_ROWS.1).min(stock) };
        let basis = if is_whole && lift.doubt == 0.0 && rows >= least { Basis::Exact } else { basis };
        Some(JoinEstimate { rows: rows.max(least), basis })
    }

    /// The shares of a table's rows that have a partner in `other`, and that have none. `stock` is the first by stock.
    pub fn matched(&mut self, table: usize, other: usize, stock: f64) -> Option<[f64; 2]> {
        let (rows, width) = (self.graph.rows[table], |share: &matched::Share| share.likely.most - share.likely.least);
        let of_tree = |Followed { tree, .. }: &Followed| match tree.steps[0].table {
            root if root == table => tree.root_matched_in(other, self.shares[other]),
            root if root == other => tree.matched_in_root(table, rows, self.shares[table]),
            _ => None,
        };
        let find = || self.trees.iter().filter_map(of_tree).min_by(|a, b| width(a).total_cmp(&width(b)));
        let found = (*self.matched.entry((table, other)).or_insert_with(find))?;
        let (unknown, whole) = (self.unknown_share(only(table) | only(other)), Span { least: 0.0, most: 1.0 });
        let likely = found.likely.within(whole).times(1.0 - unknown).plus(whole.times(unknown));
        let share = likely.nearest(found.share.min(1.0) * (1.0 - unknown) + stock * unknown);
        let share = share.max(stock * self.lift_of_changes(only(table) | only(other)));
        let both = [(share, likely, stock), (1.0 - share, likely.complement(1.0), 1.0 - stock)];
        let tempered = |(share, likely, stock): (f64, Span, f64)| {
            let share = share.max(likely.most * UNSEEN_PART);
            (likely.times(rows).temper(share * rows, || stock * rows) / rows).min(1.0)
        };
        Some(both.map(tempered)).filter(|shares| shares.iter().all(|share| share.is_finite()))
    }
}
