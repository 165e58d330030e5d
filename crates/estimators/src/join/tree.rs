//! Follows the rows that match a table's patterns through a join.
//!
//! From that table, the *root*, the classes lead to the others in *steps*. Each step looks up the keys of the rows that
//! have reached an earlier one. The result holds no reference to any profile.

use super::graph::Graph;
use super::reader::{SideReader, common_partners};
use super::rows::{Drawn, FollowedRow, NO_KEY, Partners};
use super::side::JoinSide;
use crate::effort::{Effort, step_cost};
use crate::profile::KeyMap;

/// At least so many rows go on from a step.
pub const LEAST_FOLLOWED: f64 = 16.0;

/// The partners of each key that a step was reached by.
pub struct Counts {
    pub by_key: Vec<Partners>,
    /// What a row that was missed stands for.
    pub resolution: f64,
    /// See [`SideReader::rows_of_a_heavy_key`]. It is 0 where that is not known.
    pub rows_of_a_heavy_key: f64,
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
    /// Whether a sketch has had a part in them.
    pub is_sketched: bool,
    /// After them, if they were tried.
    pub passing: Option<Counts>,
    /// The passing rows that later steps go on from.
    pub followed: Drawn,
}

pub struct JoinTree {
    /// Each comes after the one that it is reached from.
    pub steps: Vec<Step>,
}

impl JoinTree {
    /// The places of the steps that are reached from one.
    pub fn next_steps(&self, from: usize) -> impl Iterator<Item = usize> {
        (from + 1..self.steps.len()).filter(move |&next| self.steps[next].from == from)
    }

    /// How many sets of its tables are joined to a step through it and later ones.
    fn sets_from(&self, step: usize) -> u32 {
        self.next_steps(step).map(|next| 1 + self.sets_from(next)).product()
    }

    /// How many of a step's rows can go on, if each later step may take this effort. Half of that is for trying rows.
    pub fn capacity(&self, step: usize, sides: &[JoinSide], effort: u32) -> f64 {
        let leaves = self.next_steps(step).map(|next| sides[self.steps[next].table].leaves.len()).max().unwrap_or(0);
        let of_row = step_cost::FOLLOWED_ROW
            + step_cost::ROW_IN_A_SET * self.sets_from(0)
            + step_cost::KEY_LOOKUP * leaves as u32;
        f64::from(effort / 2 / of_row).max(LEAST_FOLLOWED)
    }

    /// Takes all steps, each with an equal part of the effort and whatever the earlier ones have left.
    pub fn follow(&mut self, graph: &Graph, sides: &[JoinSide], readers: &mut [SideReader], whole: &mut Effort) {
        let effort = whole.left() / (self.steps.len() as u32 - 1);
        let heavy = self.next_steps(0).map(|next| &self.steps[next]);
        let heavy = heavy.map(|step| (step.class, readers[step.table].heaviest(step.class)));
        let heavy: Vec<_> = heavy.filter(|keys| !keys.1.is_empty()).collect();
        let mut spare = Effort::new(effort / 2);
        let drawn = readers[self.steps[0].table].witnesses_with(&heavy, self.capacity(0, sides, effort), &mut spare);
        // For each step, the rows of the join up to there that each of its rows stands for.
        let mut weights = vec![drawn.rows.iter().map(FollowedRow::weight).collect::<Vec<_>>()];
        self.steps[0].followed = drawn;
        for place in 1..self.steps.len() {
            spare.grant(effort);
            let onward =
                self.next_steps(place).next().map(|_| self.capacity(place, sides, effort.max(spare.left() / 2)));
            let is_tried = [0, place].iter().any(|&step| sides[self.steps[step].table].is_searched());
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
    /// the partners if it `is_tried`. If later steps go on from here, it keeps `onward` rows for them, and returns
    /// their weights.
    fn take(
        &mut self,
        graph: &Graph,
        readers: &mut [SideReader],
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
        effort.spend(weights.len() as u32 * step_cost::FOLLOWED_ROW);
        let reader = &mut readers[self.table];
        let side = reader.side;
        if weights.is_empty() {
            return Vec::new();
        } else if let Some(member) = side.member(self.class).filter(|member| member.columns.is_empty()) {
            let by_stock = graph.classes[self.class].stock_share(from.table, self.table) * side.table_rows;
            let by_key;
            (by_key, self.are_guessed) = common_partners(&member.common, &keys, side.table_rows, by_stock);
            self.counted = Some(Counts { by_key, resolution: 1.0, rows_of_a_heavy_key: 0.0 });
            return Vec::new();
        }
        let lookup = reader.look_up(self.class, &keys, effort);
        let (by_key, resolution) = reader.count(self.class, &keys, &lookup, effort);
        self.counted = Some(Counts { by_key, resolution, rows_of_a_heavy_key: reader.rows_of_a_heavy_key(self.class) });
        self.is_sketched = reader.reads_sketch(self.class, &lookup);
        let is_wanted = (side.has_selection() && is_tried) || onward.is_some();
        // With no conditions to try, more rows than can go on would be of no use.
        let most = if side.has_selection() { None } else { onward };
        let drawn = is_wanted.then(|| reader.partners((self.class, &places), &lookup, (&importance, most), effort));
        let Some(mut drawn) = drawn.flatten() else { return Vec::new() };
        if side.has_selection() {
            let by_key = Partners::by_key(&drawn.rows, keys.len());
            self.passing = Some(Counts { by_key, resolution: drawn.resolution, rows_of_a_heavy_key: 0.0 });
        }
        let Some(onward) = onward else { return Vec::new() };
        let weight = |row: &FollowedRow| importance[row.key as usize] * row.weight();
        drawn.thin(onward, weight);
        self.followed = drawn;
        self.followed.rows.iter().map(weight).collect()
    }
}
