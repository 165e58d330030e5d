//! Tries a selection on sampled rows that the caller has chosen.

use super::search::ValueSearch;
use super::trial::Trial;
use crate::effort::{Effort, step_cost};
use crate::profile::{Profile, Selection};

pub(crate) struct Sieve<'a>(Trial<'a>);

impl<'a> Sieve<'a> {
    /// `None` if a test cannot be tried on rows.
    pub fn new(profile: &'a Profile<'a>, selection: &'a Selection<'a>, effort: &mut Effort) -> Option<Self> {
        Trial::new(profile, selection, profile.reaches(selection), 0.0, effort).filter(|trial| trial.rows > 0).map(Self)
    }

    /// It can try only so many of the profile's first rows.
    pub fn among(&self) -> u32 {
        self.0.rows
    }

    /// About how many rows it can try for this effort, in which it may list a pattern's values.
    pub fn affordable_rows(&self, effort: u32) -> f64 {
        let (trial, effort) = (&self.0, f64::from(effort));
        let rows_for = |effort: f64, listed| {
            effort / (trial.cost(&trial.selection.formula, listed) + f64::from(step_cost::SAMPLED_ROW))
        };
        let with_list = |(place, search): (usize, &ValueSearch)| {
            let listing = search.listing_cost() as f64;
            (search.is_precise && listing <= effort / 2.0).then(|| rows_for(effort - listing, Some(place)))
        };
        trial.searches.iter().enumerate().filter_map(with_list).fold(rows_for(effort, None), f64::max)
    }

    /// The chance that each row passes; `None` if the effort runs out.
    pub fn chances(&mut self, rows: &[u32], effort: &mut Effort) -> Option<Vec<f64>> {
        let formula = &self.0.selection.formula;
        Some(self.0.chances(formula, rows, None, effort)?.into_iter().map(|found| found.chance).collect())
    }
}
