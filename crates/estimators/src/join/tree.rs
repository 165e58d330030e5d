//! Follows the rows that match a table's patterns through a join.
//!
//! From that table, the *root*, the classes lead to the others in *steps*. Each step looks up the keys of the rows that
//! have reached an earlier one. The result holds no reference to any profile.

use super::graph::{Graph, Set, only, places};
use super::reader::{Reader, common_partners};
use super::rows::{Drawn, NO_KEY, Partners, Row};
use super::side::Side;
use crate::effort::{Effort, cost};
use crate::profile::KeyMap;

/// Rows are followed from at most this many tables with a pattern, and as many without one that have so few rows.
const MOST_TREES: usize = 4;
const FEW_NAMED_ROWS: f64 = 16.0;
/// Beyond the first tree, one step is planned for this much effort.
const STEP_EFFORT: u32 = 15_000;
/// A tree has at most this many tables, since the sets of them grow with a power of that.
const MOST_STEPS: usize = 8;
/// At least so many rows go on from a step.
const LEAST_FOLLOWED: f64 = 16.0;
/// Where a table meets itself in a class, each sampled row finds itself, and that counts for too much. It does little
/// harm if the row stands for no more than this.
const FINE_SAMPLE: f64 = 4.0;

/// The partners of each key that a step was reached by.
pub struct Counts {
    pub by_key: Vec<Partners>,
    /// What a row that was missed stands for.
    pub resolution: f64,
}

#[derive(Default)]
pub struct Step {
    pub table: usize,
    /// The earlier step that it is reached from, and the class that leads here. They mean nothing for the root.
    pub from: usize,
    pub class: usize,
    /// For each of that step's rows, the place of its key.
    pub key_places: Vec<u32>,
    /// Before the table's conditions; `None` for the root, and for a step that was not reached.
    pub counted: Option<Counts>,
    /// Whether each of those counts is only a guess, if any is.
    pub are_guessed: Vec<bool>,
    /// After them, if they were tried.
    pub passing: Option<Counts>,
    /// The passing rows that later steps go on from.
    pub followed: Drawn,
}

pub struct Tree {
    /// Each comes after the one that it is reached from.
    pub steps: Vec<Step>,
}

fn is_repeated(sides: &[Side], class: usize, table: usize, earlier: Set) -> bool {
    let first = |table: usize| Some((sides[table].leaves.first()?.profile, sides[table].columns(class)?[0]));
    let Some((profile, column)) = first(table) else { return false };
    let is_same = |other| first(other).is_some_and(|other| std::ptr::eq(profile, other.0) && column == other.1);
    profile.table_rows as f64 > FINE_SAMPLE * f64::from(profile.sampled_rows) && places(earlier).any(is_same)
}

impl Tree {
    /// The trees to be followed, the most telling first. `shares` are those of each table's rows that pass.
    pub fn all_planned(graph: &Graph, sides: &[Side], shares: &[f64], effort: u32) -> Vec<Self> {
        // The rows at every step grow with the share that the first table passes.
        let mut roots: Vec<_> = (0..sides.len()).filter(|&table| sides[table].is_root()).collect();
        roots.sort_by(|&a, &b| shares[a].total_cmp(&shares[b]));
        let (searched, others): (Vec<_>, Vec<_>) = roots.into_iter().partition(|&root| sides[root].is_searched());
        let mut ends = 0;
        let deep = searched.into_iter().filter_map(|root| {
            let tree = Some(Self::planned(graph, sides, root, ends)).filter(|tree| tree.steps.len() > 1)?;
            ends |= only(root);
            Some(tree)
        });
        let mut trees: Vec<_> = deep.take(MOST_TREES).collect();
        // A few rows that are chosen by name, such as a category, may have any number of partners. One step finds that.
        let named = others.into_iter().filter(|&root| graph.rows[root] <= crate::k(5, FEW_NAMED_ROWS));
        let short = named.map(|root| Self::planned(graph, sides, root, !0)).filter(|tree| tree.steps.len() > 1);
        let most = if trees.is_empty() { 0 } else { MOST_TREES };
        trees.extend(short.take(most));
        Self::cut_to(&mut trees, graph, effort / crate::k(8, STEP_EFFORT.into()) as u32);
        trees
    }

    /// Leaves all trees but the first with so many `steps` between them. Those from their roots matter most.
    fn cut_to(trees: &mut Vec<Self>, graph: &Graph, steps: u32) {
        let Some((_, others)) = trees.split_first_mut() else { return };
        let mut left = steps as usize;
        let mut afford = |wanted: usize| {
            let granted = wanted.min(left);
            left -= granted;
            granted
        };
        // Those of a root with few rows take next to nothing.
        let near = |tree: &Self| match tree.next_steps(0).count() {
            all if graph.rows[tree.steps[0].table] <= LEAST_FOLLOWED && steps > crate::k(3, 0.0) as u32 => all,
            all => afford(all),
        };
        let near: Vec<_> = others.iter().map(near).collect();
        for (tree, near) in others.iter_mut().zip(near) {
            tree.steps.truncate(1 + near + afford(tree.steps.len() - 1 - near));
        }
        trees.retain(|tree| tree.steps.len() > 1);
    }

    /// The steps from `root`, the nearest first, and none of them taken yet. They do not go on from the tables in `ends`.
    fn planned(graph: &Graph, sides: &[Side], root: usize, ends: Set) -> Self {
        let (mut steps, mut reached) = (vec![Step { table: root, ..Step::default() }], only(root));
        let mut from = 0;
        while let Some(&Step { table: own, class: entered_by, .. }) = steps.get(from) {
            let goes_on = from == 0 || (ends & only(own) == 0 && sides[own].columns(entered_by).is_some());
            let onward = sides[own].members.iter().filter(|member| goes_on && !member.columns.is_empty());
            for class in onward.map(|member| member.class).filter(|&class| from == 0 || class != entered_by) {
                for table in places(graph.classes[class].tables & !reached) {
                    let member = sides[table].member(class);
                    let is_known = member.is_some_and(|own| !own.columns.is_empty() || !own.common.shares.is_empty());
                    if is_known && steps.len() < MOST_STEPS && !is_repeated(sides, class, table, reached) {
                        steps.push(Step { table, from, class, ..Step::default() });
                        reached |= only(table);
                    }
                }
            }
            from += 1;
        }
        Self { steps }
    }

    /// The places of the steps that are reached from one.
    pub fn next_steps(&self, from: usize) -> impl Iterator<Item = usize> {
        (from + 1..self.steps.len()).filter(move |&next| self.steps[next].from == from)
    }

    /// How many sets of its tables are joined to a step through it and later ones.
    fn sets_from(&self, step: usize) -> u32 {
        self.next_steps(step).map(|next| 1 + self.sets_from(next)).product()
    }

    /// How many of a step's rows can go on, if each later step may take this effort. Half of that is for trying rows.
    pub fn capacity(&self, step: usize, sides: &[Side], effort: u32) -> f64 {
        let leaves = self.next_steps(step).map(|next| sides[self.steps[next].table].leaves.len()).max().unwrap_or(0);
        let of_row = cost::FOLLOWED_ROW + cost::ROW_IN_A_SET * self.sets_from(0) + cost::KEY_LOOKUP * leaves as u32;
        f64::from(effort / 2 / of_row).max(LEAST_FOLLOWED)
    }

    /// Takes all steps, each with an equal part of the effort and whatever the earlier ones have left.
    pub fn follow(&mut self, graph: &Graph, sides: &[Side], readers: &mut [Reader], whole: &mut Effort) {
        let effort = whole.left() / (self.steps.len() as u32 - 1);
        let heavy = self.next_steps(0).map(|next| &self.steps[next]);
        let heavy = heavy.map(|step| (step.class, readers[step.table].heaviest(step.class)));
        let heavy: Vec<_> = heavy.filter(|own| !own.1.is_empty()).collect();
        let mut spare = Effort::new(effort / 2);
        let drawn = readers[self.steps[0].table].witnesses_with(&heavy, self.capacity(0, sides, effort), &mut spare);
        // For each step, the rows of the join up to there that each of its rows stands for.
        let mut weights = vec![drawn.rows.iter().map(Row::weight).collect::<Vec<_>>()];
        self.steps[0].followed = drawn;
        let is_tried = sides[self.steps[0].table].is_searched();
        for place in 1..self.steps.len() {
            spare.grant(effort);
            let onward =
                self.next_steps(place).next().map(|_| self.capacity(place, sides, effort.max(spare.left() / 2)));
            let (earlier, [step, ..]) = self.steps.split_at_mut(place) else { break };
            let own =
                step.take(graph, readers, (&earlier[step.from], &weights[step.from]), (is_tried, onward), &mut spare);
            weights.push(own);
        }
        whole.spend(whole.left().saturating_sub(spare.left()));
    }
}

impl Step {
    /// Looks up the keys of the rows of an earlier step, which have these weights. The table's conditions are tried on
    /// the partners if it `is_tried`. If later steps go on from here, it keeps `onward` rows for them, and returns their weights.
    fn take(
        &mut self,
        graph: &Graph,
        readers: &mut [Reader],
        (from, weights): (&Step, &[f64]),
        (is_tried, onward): (bool, Option<f64>),
        effort: &mut Effort,
    ) -> Vec<f64> {
        let (mut keys, mut importance, mut places) = (Vec::new(), Vec::new(), KeyMap::default());
        places.reserve(weights.len());
        for (row, weight) in from.followed.rows.iter().zip(weights) {
            let place = readers[from.table].key_of(self.class, row).map_or(NO_KEY, |key| {
                let place = *places.entry(key).or_insert(keys.len() as u32);
                if place as usize == keys.len() {
                    keys.push(key);
                    importance.push(0.0);
                }
                importance[place as usize] += weight;
                place
            });
            self.key_places.push(place);
        }
        effort.spend(weights.len() as u32 * cost::FOLLOWED_ROW);
        let reader = &mut readers[self.table];
        let side = reader.side;
        if weights.is_empty() {
            return Vec::new();
        } else if let Some(member) = side.member(self.class).filter(|member| member.columns.is_empty()) {
            let by_stock = graph.classes[self.class].stock_share(from.table, self.table) * side.table_rows;
            let by_key;
            (by_key, self.are_guessed) = common_partners(&member.common, &keys, side.table_rows, by_stock);
            self.counted = Some(Counts { by_key, resolution: 1.0 });
            return Vec::new();
        }
        let lookup = reader.look_up(self.class, &keys, effort);
        let (by_key, resolution) = reader.count(self.class, &keys, &lookup, effort);
        self.counted = Some(Counts { by_key, resolution });
        let is_wanted = (side.has_selection() && is_tried) || onward.is_some();
        // With no conditions to try, more rows than can go on would be of no use.
        let most = if side.has_selection() { None } else { onward };
        let drawn = is_wanted.then(|| reader.partners((self.class, &places), &lookup, (&importance, most), effort));
        let Some(mut drawn) = drawn.flatten() else { return Vec::new() };
        if side.has_selection() {
            self.passing =
                Some(Counts { by_key: Partners::by_key(&drawn.rows, keys.len()), resolution: drawn.resolution });
        }
        let Some(onward) = onward else { return Vec::new() };
        let weight = |row: &Row| importance[row.key as usize] * row.weight();
        drawn.thin(onward, weight);
        self.followed = drawn;
        self.followed.rows.iter().map(weight).collect()
    }
}
