//! Reads one table's profiles for a join: the rows that pass its conditions, and the partners of given keys.

use super::rows::{Drawer, Drawn, FollowedRow, NO_KEY, Partners};
use super::side::{CommonKeys, JoinSide, Leaf};
use crate::effort::{Effort, step_cost};
use crate::profile::{Allowance, Column, FoundKeys, KeyMap, Sieve};

/// A test of rows may overrun its share of the effort by this factor before it is given up.
const OVERTIME: u32 = 2;
/// A heavy key is looked for among the matches only if it has at most this many sampled rows there. With more, the
/// witnesses will not have missed it.
const FEW_ROWS_OF_A_KEY: usize = 2;
/// ANALYZE samples so many rows by default.
const ANALYZED_ROWS: f64 = 30_000.0;
/// A key that it has not listed is given at least the partners that stock expects, over this.
const UNLISTED_FACTOR: f64 = 3.0;

/// The sampled rows of each leaf that have some keys.
pub struct KeyLookup<'a>(Vec<FoundKeys<'a>>);

pub struct SideReader<'a> {
    pub side: &'a JoinSide<'a>,
    /// Those that pass its conditions.
    rows: f64,
    /// One for each leaf that has a selection, once they are needed. The inner `None` if any cannot be made.
    sieves: Option<Option<Vec<Option<Sieve<'a>>>>>,
    /// For a table that rows are followed from.
    pub witnesses: Option<Drawn>,
    /// Whether more effort would find no more of them.
    are_all_drawn: bool,
}

/// The partners of some keys by what ANALYZE has found. `by_stock` is the number that stock expects of any key.
pub fn common_partners(
    common: &CommonKeys,
    keys: &[u32],
    table_rows: f64,
    by_stock: f64,
) -> (Vec<Partners>, Vec<bool>) {
    let shares: KeyMap<f64> = common.shares.iter().copied().collect();
    // A key that is not listed may have come since.
    let of_another = (common.share_of_another * table_rows).max(by_stock / UNLISTED_FACTOR).min(by_stock);
    let partners = |key| {
        let listed = shares.get(key).map(|share| share * table_rows);
        let variance = listed.unwrap_or(0.0) * (table_rows / ANALYZED_ROWS).max(1.0);
        (Partners { rows: listed.unwrap_or(of_another), variance, ..Partners::default() }, listed.is_none())
    };
    keys.iter().map(partners).unzip()
}

impl<'a> SideReader<'a> {
    pub fn new(side: &'a JoinSide<'a>, rows: f64) -> Self {
        Self { side, rows, sieves: None, witnesses: None, are_all_drawn: false }
    }

    fn column(&self, class: usize, leaf: usize) -> &'a Column<'a> {
        let columns = self.side.columns(class).expect("a table is only joined by a class that it has the keys of");
        &self.side.leaves[leaf].profile.columns[columns[leaf]]
    }

    /// The rows of the table for each of a leaf's first so many.
    fn scale(&self, leaf: usize, among: u32) -> f64 {
        self.side.leaves[leaf].profile.table_rows as f64 / f64::from(among.max(1))
    }

    pub fn key_of(&self, class: usize, row: &FollowedRow) -> Option<u32> {
        self.column(class, row.leaf).join_key(row.number)
    }

    /// Draws about so many of the rows that pass. Returns about how much of the effort that took.
    pub fn draw_witnesses(&mut self, wanted: f64, effort: u32) -> u32 {
        let mut spent = 0;
        let of_leaves = self.side.leaves.iter().map(|leaf| leaf.rows).sum::<f64>().max(1.0);
        let (mut drawn, mut are_all_drawn) = (Drawn { rows: Vec::new(), resolution: 1.0 }, true);
        for (place, leaf) in self.side.leaves.iter().enumerate() {
            let Leaf { profile, selection: Some(selection), recent, .. } = leaf else { return spent };
            let (share, known) = (leaf.rows / of_leaves, leaf.finding.as_ref());
            let known = known
                .filter(|finding| finding.witnesses.is_complete || finding.witnesses.count() >= share * wanted / 2.0);
            let usual = (share * f64::from(effort)) as u32;
            let allowance = Allowance { usual, if_few_pass: usual, witnesses: share * wanted };
            let found = if known.is_none() { profile.estimate(selection, recent, None, allowance) } else { None };
            spent += found.as_ref().map_or(0, |found| found.witnesses.effort);
            let both = found.iter().chain(&leaf.finding).map(|found| &found.witnesses);
            let Some(own) = both.max_by(|a, b| a.count().total_cmp(&b.count())) else { return spent };
            let resolution = own.resolution.max(1.0);
            let row = |&(number, weight): &(u32, f64)| {
                let stands_for = weight.max(resolution);
                FollowedRow {
                    leaf: place,
                    number,
                    key: NO_KEY,
                    stands_for,
                    chance: weight / stands_for * leaf.share_of_others,
                }
            };
            drawn.rows.extend(own.rows.iter().map(row));
            // A leaf that was given up before its first row stands for no more than it has.
            drawn.resolution =
                drawn.resolution.max(if own.resolution > 0.0 || own.is_complete { resolution } else { leaf.rows });
            are_all_drawn &= own.is_complete;
        }
        (self.witnesses, self.are_all_drawn) = (Some(drawn), are_all_drawn);
        spent
    }

    fn sieves(&mut self, effort: &mut Effort) -> Option<&mut [Option<Sieve<'a>>]> {
        let leaves = &self.side.leaves;
        let make = |leaf: &'a Leaf<'a>| match &leaf.selection {
            Some(selection) => Sieve::new(leaf.profile, selection, &mut Effort::default()).map(Some),
            None => Some(None),
        };
        let make_all = || {
            effort.spend(leaves.len() as u32 * step_cost::SIEVE);
            leaves.iter().map(make).collect()
        };
        self.sieves.get_or_insert_with(make_all).as_deref_mut()
    }

    /// Gives some rows their chances, and leaves out those with none. `None` if the effort runs out.
    fn sift(&mut self, mut rows: Vec<FollowedRow>, effort: &mut Effort) -> Option<Vec<FollowedRow>> {
        let (leaves, sieves) = (&self.side.leaves, self.sieves(effort)?);
        let mut overtime = Effort::new(effort.left().saturating_mul(OVERTIME).max(Effort::FOR_EACH_PATTERN));
        let granted = overtime.left();
        for rows in rows.chunk_by_mut(|a, b| a.leaf == b.leaf) {
            let (leaf, numbers) = (rows[0].leaf, rows.iter().map(|row| row.number).collect::<Vec<_>>());
            let chances = match &mut sieves[leaf] {
                Some(sieve) => sieve.chances(&numbers, &mut overtime)?,
                None => vec![1.0; rows.len()],
            };
            rows.iter_mut().zip(chances).for_each(|(row, chance)| row.chance = chance * leaves[leaf].share_of_others);
        }
        effort.spend(granted - overtime.left());
        rows.retain(|row| row.chance > 0.0);
        Some(rows)
    }

    /// How many of each leaf's first rows can be tried, and how many rows in all for this effort; `None` if none.
    fn capacity(&mut self, effort: &mut Effort) -> Option<(Vec<u32>, f64)> {
        let (leaves, sieves) = (&self.side.leaves, self.sieves(effort)?);
        let among = leaves
            .iter()
            .zip(&*sieves)
            .map(|(leaf, sieve)| sieve.as_ref().map_or(leaf.profile.sampled_rows, Sieve::among));
        let each = effort.left() / leaves.len() as u32;
        let affordable = |sieve: &Option<Sieve>| {
            sieve.as_ref().map_or(f64::from(each / step_cost::SAMPLED_ROW), |sieve| sieve.affordable_rows(each))
        };
        Some((among.collect(), sieves.iter().map(affordable).sum::<f64>())).filter(|own| own.1 >= 1.0)
    }

    /// About the `most` of its witnesses. A few would miss the rows that have most of the partners, so the rows with
    /// `heavy` keys, by their classes and from the heaviest down, are tried by themselves.
    pub fn witnesses_with(&mut self, heavy: &[(usize, Vec<u32>)], most: f64, effort: &mut Effort) -> Drawn {
        let mut drawn = self.witnesses.clone().unwrap_or_default();
        let is_whole = self.are_all_drawn && drawn.rows.len() as f64 <= most;
        let apart = (!is_whole && !heavy.is_empty()).then(|| self.rows_with(heavy, effort)).flatten();
        let passing = apart.clone().and_then(|apart| self.sift(apart, effort));
        let (apart, passing) = apart.zip(passing).unwrap_or_default();
        drawn.rows.retain(|row| {
            apart.binary_search_by_key(&(row.leaf, row.number), |other| (other.leaf, other.number)).is_err()
        });
        // Together they stand for the table's estimate, which may rest on more than they do.
        let [of_heavy, of_others] =
            [&passing, &drawn.rows].map(|rows| rows.iter().map(FollowedRow::weight).sum::<f64>());
        let factor = (self.rows - of_heavy).max(self.rows / 2.0) / of_others.max(f64::MIN_POSITIVE);
        if !self.are_all_drawn {
            drawn.rows.iter_mut().for_each(|row| row.stands_for = (row.stands_for * factor).max(1.0));
        }
        drawn.thin(most, FollowedRow::weight);
        drawn.rows.extend(passing);
        drawn
    }

    fn rows_with(&mut self, heavy: &[(usize, Vec<u32>)], effort: &mut Effort) -> Option<Vec<FollowedRow>> {
        let (among, affordable) = self.capacity(effort)?;
        let mut rows = Vec::new();
        for (class, keys) in heavy {
            let keys = &keys[..keys.len().min((affordable as usize).div_ceil(heavy.len()))];
            for (leaf, &among) in among.iter().enumerate() {
                let found = self.column(*class, leaf).find(keys, among, effort);
                let stands_for = self.scale(leaf, among);
                let few = (0..keys.len()).map(|key| found.rows(key)).filter(|rows| rows.len() <= FEW_ROWS_OF_A_KEY);
                let few = if found.among == among { Some(few) } else { None };
                let all = few.into_iter().flatten().flatten();
                rows.extend(all.map(|number| FollowedRow { leaf, number, key: NO_KEY, stands_for, chance: 1.0 }));
            }
        }
        rows.sort_unstable_by_key(|row| (row.leaf, row.number));
        rows.dedup_by_key(|row| (row.leaf, row.number));
        Some(rows)
    }

    /// The keys in a class that have far more of the table's rows than others do.
    pub fn heaviest(&self, class: usize) -> Vec<u32> {
        let Some(member) = self.side.member(class) else { return Vec::new() };
        let largest = (0..member.columns.len()).max_by_key(|&leaf| self.side.leaves[leaf].profile.table_rows);
        match largest {
            Some(leaf) => self.column(class, leaf).sketch().heaviest().collect(),
            None => member.common.shares.iter().map(|common| common.0).collect(),
        }
    }

    /// How many of the table's rows have the key of a random one of them, leaving out the [`Self::heaviest`] keys.
    pub fn rows_of_a_heavy_key(&self, class: usize) -> f64 {
        (0..self.side.leaves.len()).map(|leaf| self.column(class, leaf).sketch().rows_with_a_rows_key()).sum()
    }

    pub fn look_up(&self, class: usize, keys: &[u32], effort: &mut Effort) -> KeyLookup<'a> {
        let (leaves, all) = (&self.side.leaves, effort.left());
        let find = |leaf: usize| {
            let find =
                |effort: &mut Effort| self.column(class, leaf).find(keys, leaves[leaf].profile.sampled_rows, effort);
            effort.lend(all / 2 / leaves.len() as u32, find)
        };
        KeyLookup((0..leaves.len()).map(find).collect())
    }

    /// Whether [`Self::count`] does.
    pub fn reads_sketch(&self, class: usize, lookup: &KeyLookup) -> bool {
        let mut leaves = lookup.0.iter().enumerate();
        leaves
            .any(|(leaf, found)| self.scale(leaf, found.among) > 1.0 && self.column(class, leaf).sketch().has_counts())
    }

    /// The rows with each key before any condition, by the sample and the sketch, each as far as it is sure.
    /// Also gives what a row that was missed stands for.
    pub fn count(&self, class: usize, keys: &[u32], lookup: &KeyLookup, effort: &mut Effort) -> (Vec<Partners>, f64) {
        let (mut counted, growth, mut resolution) = (vec![Partners::default(); keys.len()], self.side.growth(), 1.0f64);
        for (leaf, found) in lookup.0.iter().enumerate() {
            let (scale, sketch) = (self.scale(leaf, found.among), self.column(class, leaf).sketch());
            resolution = resolution.max(scale);
            effort.spend(if scale > 1.0 { keys.len() as u32 * step_cost::SKETCH_LOOKUP } else { 0 });
            for (place, (&key, partners)) in keys.iter().zip(&mut counted).enumerate() {
                let seen = found.rows(place).len() as f64;
                let (mut rows, mut variance) = (seen * scale, seen * scale * (scale - 1.0).max(0.0));
                if let Some(sketched) = (scale > 1.0).then(|| sketch.count(key)).flatten() {
                    let of_sample = (scale - 1.0) * sketched.typical_rows.max(1.0);
                    let weight = of_sample / (of_sample + sketched.variance);
                    rows += weight * (sketched.rows - rows);
                    variance = weight.powi(2) * sketched.variance + (1.0 - weight).powi(2) * variance;
                }
                partners.rows += growth * rows;
                partners.variance += growth.powi(2) * variance;
                partners.seen += seen;
                partners.chance_of_any = partners.seen.min(1.0);
            }
        }
        (counted, resolution)
    }

    /// The partners that pass. They are drawn in proportion to the importance of their keys, up to any given number.
    pub fn partners(
        &mut self,
        (class, places): (usize, &KeyMap<u32>),
        lookup: &KeyLookup,
        wanted: (&[f64], Option<f64>),
        effort: &mut Effort,
    ) -> Option<Drawn> {
        let witnesses = self.witnesses_among(class, places);
        let at_hand = if self.are_all_drawn { witnesses } else { None };
        let mut drawn = at_hand.or_else(|| {
            let tried = self.try_partners(lookup, wanted, effort);
            let is_finer = |drawn: &Drawn| tried.as_ref().is_none_or(|tried| drawn.resolution < tried.resolution);
            self.witnesses
                .as_ref()
                .filter(|drawn| is_finer(drawn))
                .and_then(|_| self.witnesses_among(class, places))
                .or(tried)
        })?;
        let growth = self.side.growth();
        drawn.rows.iter_mut().for_each(|row| row.chance *= growth.min(1.0));
        drawn.rows.iter_mut().for_each(|row| row.stands_for *= growth.max(1.0));
        Some(drawn)
    }

    /// The witnesses that have one of some keys.
    fn witnesses_among(&self, class: usize, places: &KeyMap<u32>) -> Option<Drawn> {
        let Drawn { rows, resolution } = self.witnesses.as_ref()?;
        let with_key = |row: &FollowedRow| Some(FollowedRow { key: *places.get(&self.key_of(class, row)?)?, ..*row });
        Some(Drawn { rows: rows.iter().filter_map(with_key).collect(), resolution: *resolution })
    }

    fn try_partners(
        &mut self,
        lookup: &KeyLookup,
        (importance, most): (&[f64], Option<f64>),
        effort: &mut Effort,
    ) -> Option<Drawn> {
        let (among, affordable) = self.capacity(effort)?;
        let among: Vec<_> = among.into_iter().zip(&lookup.0).map(|(among, found)| among.min(found.among)).collect();
        let groups = lookup.0.iter().zip(&among).enumerate().flat_map(|(leaf, (found, &among))| {
            (0..importance.len()).map(move |key| (leaf, key, found.count_among(key, among)))
        });
        let groups: Vec<_> = groups.filter(|group| group.2 > 0).collect();
        let weight = |&(leaf, key, _): &(usize, usize, usize)| importance[key] * self.scale(leaf, among[leaf]);
        let mut drawer =
            Drawer::new(groups.iter().map(|group| (group.2 as f64, weight(group))), most.unwrap_or(affordable));
        let (mut rows, mut all, mut all_drawn) = (Vec::new(), 0.0, 0.0);
        for group @ &(leaf, key, size) in &groups {
            let (count, each) = drawer.draw(size, weight(group));
            let stands_for = each * self.scale(leaf, among[leaf]);
            let row = |number| FollowedRow { leaf, number, key: key as u32, stands_for, chance: 1.0 };
            rows.extend(lookup.0[leaf].rows(key).take(count).map(row));
            all += weight(group) * size as f64;
            all_drawn += if each.is_finite() { importance[key] * size as f64 / each } else { 0.0 };
        }
        let coarsest = (0..among.len()).map(|leaf| self.scale(leaf, among[leaf])).fold(1.0, f64::max);
        let resolution = if all_drawn > 0.0 { coarsest.max(all / all_drawn) } else { coarsest };
        effort.spend(rows.len() as u32 * step_cost::SAMPLED_ROW);
        Some(Drawn { rows: self.sift(rows, effort)?, resolution })
    }
}
