//! Gives a join its rows.
//!
//! The estimator knows inner joins of plain equalities. Any other join is put as one of those times a factor, its
//! [`Makeup`], which is the same in whatever order the planner builds it.

use crate::join_estimates::{JoinEstimates, KnownJoin, Makeup, Semi};
use estimators::join::{Basis, JoinEstimate, TableSet, only, places};
use pg::planner::{JoinKind, JoinPair, RestrictInfo};

/// An outer, semi or anti join by one equality.
struct Special {
    /// The table on the left that has the key, and the one on the right.
    table: usize,
    other: usize,
    /// The mean partners of a row on the left, by us and by stock.
    fan_out: f64,
    stock_fan_out: f64,
    basis: Basis,
}

impl JoinEstimates {
    /// The keys that a semi join keeps may have any number of rows in the other tables of its class. So its share is
    /// taken from the largest of those in the core.
    fn settled(&mut self, makeup: Makeup) -> Makeup {
        let share_now = |semi: Semi| {
            let members = self.joins.graph.classes[semi.class].tables & makeup.core;
            let largest =
                places(members).max_by(|&a, &b| self.joins.table_rows(a).total_cmp(&self.joins.table_rows(b)))?;
            if members == only(largest) {
                return None;
            }
            let [share, _] = self.joins.matched(largest, semi.other, semi.first_share)?;
            let factor = Some(makeup.factor * share / semi.share).filter(|factor| factor.is_finite())?;
            Some(Makeup { factor, semi: Some(Semi { share, ..semi }), ..makeup })
        };
        makeup.semi.and_then(share_now).unwrap_or(makeup)
    }

    fn inner_makeup(&mut self, pair: JoinPair) -> Option<Makeup> {
        let [a, b] = [pair.outer, pair.inner].map(|side| self.makeup(self.tables_of(side)));
        let (a, b, mut derived, mut others) = (a?, b?, 0, Vec::new());
        for condition in pair.conditions() {
            match condition.class() {
                Some(class) => derived += self.place_of_class(class).map(|_| 1)?,
                None => others.push(condition),
            }
        }
        if self.joins.graph.classes_between(a.core, b.core).count() != derived {
            return None;
        }
        let factor = a.factor * b.factor * pair.share_passing(&others)?;
        Some(self.settled(Makeup { core: a.core | b.core, factor, semi: a.semi.or(b.semi) }))
    }

    /// The tables on the left and on the right that a special join's only condition compares.
    fn compared(&self, condition: RestrictInfo, [left, right]: [TableSet; 2]) -> Option<[usize; 2]> {
        let members = match condition.class() {
            Some(class) => self.joins.graph.classes[self.place_of_class(class)?].tables,
            None => self.set_of(condition.as_equality()?.values.iter().map(|value| value.0.relid())),
        };
        let first =
            |side: TableSet| places(members & side & self.joins.searched()).chain(places(members & side)).next();
        Some([first(left)?, first(right)?])
    }

    fn special(&mut self, pair: JoinPair, [left, right]: [Makeup; 2]) -> Option<Special> {
        let conditions: Vec<_> = pair.conditions().filter(|&condition| !pair.filters_result(condition)).collect();
        let ([condition], true) = (&conditions[..], self.has_pattern(pair.join)) else { return None };
        let named = self.set_of(pair.least_sides()[0].iter().copied());
        let [table, other] = self.compared(*condition, [left.core & named, right.core])?;
        let (tables, graph) = (only(table) | right.core, &self.joins.graph);
        if graph.classes_between(only(table), right.core).count() != 1 {
            return None;
        }
        let (stock_rows, each) = (graph.stock_rows(tables), right.factor / graph.rows[table]);
        let JoinEstimate { rows, basis, .. } = self.joins.rows(tables)?;
        Some(Special { table, other, fan_out: rows * each, stock_fan_out: stock_rows * each, basis })
    }

    /// The rows that a special join gives for each on its left. The planner's own number is `stock`.
    fn special_factor(&mut self, kind: JoinKind, special: &Special, right: Makeup, stock: f64) -> f64 {
        let Special { table, other, fan_out, stock_fan_out, .. } = *special;
        let stock_matched = match kind {
            JoinKind::Semi => stock,
            JoinKind::Anti => 1.0 - stock,
            JoinKind::Left | JoinKind::Full | JoinKind::Inner => stock_fan_out,
        };
        let stock_matched = stock_matched.clamp(0.0, 1.0);
        let seen = right.is_only(other).then(|| self.joins.matched(table, other, stock_matched)).flatten();
        let [matched, unmatched] = seen.unwrap_or_else(|| {
            // As if each of the partners that stock has missed were one more chance of a match.
            let matched =
                (1.0 - (1.0 - stock_matched).powf(fan_out / stock_fan_out.max(f64::MIN_POSITIVE))).min(fan_out);
            // More partners are no evidence that few rows have none.
            [matched, 1.0 - matched.min(stock_matched)]
        });
        match kind {
            JoinKind::Semi => matched,
            JoinKind::Anti => unmatched,
            JoinKind::Left | JoinKind::Full | JoinKind::Inner if seen.is_some() => (fan_out + unmatched).max(1.0),
            JoinKind::Left | JoinKind::Full | JoinKind::Inner => fan_out.max(1.0),
        }
    }

    /// Our rows for a special join, if we have any, and its makeup.
    fn special_join(&mut self, pair: JoinPair) -> Option<(Option<JoinEstimate>, Option<Makeup>)> {
        let (kind, sides) = (pair.join_kind(), pair.left_and_right()?);
        let left = self.makeup(self.tables_of(sides[0]))?;
        let (right, stock) = (self.makeup(self.tables_of(sides[1])), pair.join.rows() / sides[0].rows());
        let filters: Vec<_> = pair.conditions().filter(|&condition| pair.filters_result(condition)).collect();
        let found = right.and_then(|right| Some((self.special(pair, [left, right])?, right)));
        let Some(((special, right), passing)) = found.zip(pair.share_passing(&filters).filter(|share| *share > 0.0))
        else {
            return Some((None, (kind != JoinKind::Full).then_some(Makeup { factor: left.factor * stock, ..left })));
        };
        let factor = passing * self.special_factor(kind, &special, right, stock / passing);
        let rows = sides[0].rows() * factor;
        let estimate = |rows| Some(JoinEstimate { rows, basis: special.basis.max(Basis::Sample) });
        if kind == JoinKind::Full {
            let stock_matched = (special.stock_fan_out * sides[0].rows() / sides[1].rows()).min(1.0);
            let are_tables = sides.iter().all(|side| side.is_base());
            let of_right =
                are_tables.then(|| self.joins.matched(special.other, special.table, stock_matched)).flatten();
            let rows = of_right.map(|shares| rows + passing * shares[1] * sides[1].rows());
            return Some((rows.and_then(estimate), None));
        }
        let class = pair.conditions().find_map(|condition| self.place_of_class(condition.class()?));
        let semi = if kind == JoinKind::Semi && right.is_only(special.other) { class } else { None };
        let semi = semi.map(|class| Semi { class, other: special.other, first_share: factor, share: factor });
        // Where its left has rows that round to 1, only the makeup has the true number.
        let makeup = self.settled(Makeup { core: left.core, factor: left.factor * factor, semi: left.semi.or(semi) });
        Some((estimate(self.rows_of(makeup).map_or(rows, |estimate| estimate.rows)), Some(makeup)))
    }

    fn rows_of(&mut self, makeup: Makeup) -> Option<JoinEstimate> {
        let (graph, is_by_semi) =
            (&self.joins.graph, makeup.semi.is_some() && makeup.core & self.joins.searched() == 0);
        let by_stock = (is_by_semi && !graph.has_circle(makeup.core)).then(|| graph.stock_rows(makeup.core));
        let by_stock = by_stock.map(|rows| JoinEstimate { rows, basis: Basis::Sample });
        let found = self.joins.rows(makeup.core).or(by_stock)?;
        let basis = if makeup.factor == 1.0 { found.basis } else { found.basis.max(Basis::Sample) };
        Some(JoinEstimate { rows: found.rows * makeup.factor, basis })
    }

    fn note(&mut self, pair: JoinPair) -> KnownJoin {
        let (special, makeup) = match pair.join_kind() {
            JoinKind::Inner => (None, self.inner_makeup(pair)),
            _ => self.special_join(pair).unwrap_or_default(),
        };
        let found = self.is_wanted(pair.join).then(|| special.or_else(|| self.rows_of(makeup?))).flatten();
        let found = found.filter(|found| found.rows.is_finite());
        let own_ratio = found.map_or(1.0, |found| pair.join.rows() / found.rows.max(1.0));
        let stock_ratio = own_ratio * self.stock_ratio(pair.outer) * self.stock_ratio(pair.inner);
        KnownJoin { makeup, counted: found, stock_ratio }
    }

    /// Gives the join of a pair its rows, if we know better than the planner.
    pub fn impose(&mut self, pair: JoinPair) {
        let (join, tables) = (pair.join, self.tables_of(pair.join));
        let known = self.by_tables.get(&tables).copied();
        if join.is_join_of_partitions() {
            // Its share of the whole join is the mean of those that its partitions have of their tables.
            let shares: Vec<_> =
                join.members().map(|member| (member.rows() / member.top_parent().rows()).min(1.0)).collect();
            let share = shares.iter().sum::<f64>() / shares.len().max(1) as f64;
            if let Some(whole) = known.and_then(|note| note.counted) {
                join.set_join_rows(whole.rows * share);
            }
            return;
        }
        // What could not be made of one pair may be of the next.
        let note = known.filter(|note| note.makeup.is_some() || note.counted.is_some()).unwrap_or_else(|| {
            let note = self.note(pair);
            self.by_tables.insert(tables, note);
            note
        });
        if let Some(counted) = note.counted {
            join.set_join_rows(counted.rows);
        }
    }
}
