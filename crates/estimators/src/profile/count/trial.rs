//! Tries a selection's formula on a batch of sampled rows.

use super::search::ValueSearch;
use crate::effort::{Effort, step_cost};
use crate::profile::Profile;
use crate::profile::mask::Verdict;
use crate::profile::selection::{Formula, Reach, Selection};
use std::cell::OnceCell;

/// How likely a row is to pass. It is between 0 and 1 where its range passes in part.
#[derive(Clone, Copy)]
pub struct Chance {
    pub chance: f64,
    pub is_sure: bool,
}

impl Chance {
    fn certain(passes: bool) -> Self {
        Self { chance: f64::from(u8::from(passes)), is_sure: passes }
    }

    fn joined(self, other: Self, is_and: bool) -> Self {
        if is_and {
            Self { chance: self.chance * other.chance, is_sure: self.is_sure && other.is_sure }
        } else {
            Self { chance: self.chance + other.chance * (1.0 - self.chance), is_sure: self.is_sure || other.is_sure }
        }
    }
}

/// A selection, ready to be tried.
pub struct Trial<'a> {
    pub profile: &'a Profile<'a>,
    pub selection: &'a Selection<'a>,
    /// One for each pattern test, and one for each column test.
    pub searches: Vec<ValueSearch<'a>>,
    pub reaches: Vec<Reach>,
    /// How many of the profile's first rows all the links cover.
    pub rows: u32,
    pub least_passing: f64,
    /// The [`Self::cost`] of the selection's formula, once it is known.
    pub cost_of_whole: OnceCell<f64>,
}

impl<'a> Trial<'a> {
    /// `None` if a test cannot be tried on rows.
    pub fn new(
        profile: &'a Profile<'a>,
        selection: &'a Selection<'a>,
        reaches: Vec<Reach>,
        least_passing: f64,
        effort: &mut Effort,
    ) -> Option<Self> {
        let links = || selection.patterns.iter().map(|pattern| &profile.links[pattern.link]);
        let rows = links().map(|link| link.rows()).fold(profile.sampled_rows, u32::min);
        let each = links().zip(&selection.patterns);
        let searches = each.map(|(link, pattern)| ValueSearch::new(link, pattern.summary, &pattern.test, effort));
        let searches = searches.collect::<Option<_>>()?;
        Some(Self { profile, selection, searches, reaches, rows, least_passing, cost_of_whole: OnceCell::new() })
    }

    /// About the effort of trying one row, if the pattern test at `decided` takes none.
    pub fn cost(&self, formula: &Formula, decided: Option<usize>) -> f64 {
        match formula {
            Formula::Pattern(place) if decided != Some(*place) => self.searches[*place].reading_cost() as f64,
            Formula::Pattern(_) | Formula::Column(_) => step_cost::SAMPLED_ROW.into(),
            Formula::And(parts) => self.cost_in_turn(parts.iter(), true, decided),
            Formula::Or(parts) => self.cost_in_turn(parts.iter(), false, decided),
        }
    }

    /// The same for the AND or the OR of `parts`, which stops at the first that decides it.
    pub fn cost_in_turn<'f>(
        &self,
        parts: impl Iterator<Item = &'f Formula>,
        is_and: bool,
        decided: Option<usize>,
    ) -> f64 {
        let (mut total, mut reaching) = (0.0, 1.0);
        for part in self.cheapest_first(parts) {
            total += reaching * self.cost(part, decided);
            if let Formula::Column(place) = part {
                reaching *= if is_and { self.reaches[*place].share } else { 1.0 - self.reaches[*place].share };
            }
        }
        total
    }

    fn cheapest_first<'f>(&self, parts: impl Iterator<Item = &'f Formula>) -> Vec<&'f Formula> {
        let mut parts: Vec<_> = parts.collect();
        parts.sort_by_key(|part| match part {
            Formula::Column(_) => 0,
            Formula::Pattern(place) => self.searches[*place].reading_cost(),
            Formula::And(_) | Formula::Or(_) => u64::MAX,
        });
        parts
    }

    /// The chance of each row; `None` if the effort runs out. They all pass the pattern test at `passed`.
    pub fn chances(
        &mut self,
        formula: &Formula,
        rows: &[u32],
        passed: Option<usize>,
        effort: &mut Effort,
    ) -> Option<Vec<Chance>> {
        let (parts, is_and) = match formula {
            Formula::Pattern(place) if passed == Some(*place) => return Some(vec![Chance::certain(true); rows.len()]),
            Formula::Pattern(place) => {
                let passes = self.searches[*place].test(rows, false, effort)?;
                return Some(passes.into_iter().map(Chance::certain).collect());
            }
            Formula::Column(place) => return Some(self.by_column(*place, rows, effort)),
            Formula::And(parts) => (parts, true),
            Formula::Or(parts) => (parts, false),
        };
        let mut chances = vec![Chance::certain(is_and); rows.len()];
        let mut open: Vec<usize> = (0..rows.len()).collect();
        let mut parts = self.cheapest_first(parts.iter());
        parts.sort_by_key(|part| !matches!(part, Formula::Pattern(place) if passed == Some(*place)));
        for part in parts {
            if open.is_empty() {
                break;
            }
            let open_rows: Vec<_> = open.iter().map(|&at| rows[at]).collect();
            for (&at, chance) in open.iter().zip(self.chances(part, &open_rows, passed, effort)?) {
                chances[at] = chances[at].joined(chance, is_and);
            }
            open.retain(|&at| if is_and { chances[at].chance > 0.0 } else { !chances[at].is_sure });
        }
        Some(chances)
    }

    fn by_column(&self, place: usize, rows: &[u32], effort: &mut Effort) -> Vec<Chance> {
        effort.spend(rows.len() as u32 * step_cost::SAMPLED_ROW);
        let test = &self.selection.columns[place];
        let chance = |&row: &u32| match test.mask.on_row(&self.profile.columns[test.column], row) {
            Verdict::Some => Chance { chance: self.reaches[place].chance, is_sure: false },
            verdict => Chance::certain(verdict == Verdict::All),
        };
        rows.iter().map(chance).collect()
    }
}
