//! Counts the sampled rows that pass a selection, within an allowance of work.
//!
//! There is seldom time to try every row, and few of those tried would pass. So rows are drawn from *sources*:
//! tests of which every passing row passes at least one. An AND needs only the sources of its cheapest part, and an
//! OR those of all its parts. A row counts for the first source that has it. [`draws`] gives a source's rows, and
//! [`trial`] tries the whole formula on them.

mod cover;
mod draws;
mod search;
mod sieve;
mod trial;

pub(super) use draws::Scanned;
pub(super) use search::ValueSearch;
pub(crate) use sieve::Sieve;

use super::Profile;
use super::selection::{Formula, Reach, Selection};
use crate::effort::{Effort, step_cost};
use draws::{Covered, Draw};
use trial::Trial;

/// Drawing stops when the variance of a count is this much of its square: an error of under a twentieth.
const GOOD_ENOUGH: f64 = 0.002;
/// It takes some passing rows to know that.
pub const LEAST_PASSING: f64 = 30.0;
/// In a larger AND, one source's rows take about as long to try as another's.
const FEW_PARTS: usize = 6;
/// Preparing one test, and starting on one source.
const TEST_EFFORT: u32 = 2000;
/// A source whose other rows take less effort than this is drawn to its end, for an exact count.
const NEGLIGIBLE_EFFORT: f64 = 15_000.0;
/// A source's allowance is spent in about this many batches, after each of which drawing may stop.
const BATCHES: f64 = 6.0;
/// The rows in a batch: enough to be read in lockstep, and few enough to stop soon after an answer is good enough.
const BATCH_ROWS: (f64, f64) = (4.0, 128.0);

#[derive(Clone, Copy, PartialEq)]
pub enum DrawSource {
    /// The rows that may pass the column test at this place.
    Column(usize),
    /// The rows that pass the pattern test at this place.
    Pattern(usize),
    AllRows,
}

/// What the rows of one source showed.
pub struct Tally {
    pub source: DrawSource,
    /// How many of its rows were tried.
    pub tried: f64,
    /// The expected number of those that pass and count for it; the fewest; and the most.
    pub passed: f64,
    pub sure: f64,
    pub possible: f64,
    /// Its estimated rows among the sampled ones.
    pub rows: f64,
    /// The share of them that were drawn.
    pub drawn_share: f64,
    /// Whether each was tried just once, so that those numbers are exact.
    pub is_complete: bool,
    /// Whether the number of its rows is known without drawing them, so that only the share that pass is uncertain.
    are_rows_known: bool,
    /// The rows that may pass, each with the number of its sampled rows that it would stand for at the source's end.
    pub passing: Vec<Draw>,
}

pub struct Count {
    pub tallies: Vec<Tally>,
    /// How many of the profile's rows they are among.
    pub among: u32,
    pub effort: u32,
}

impl Tally {
    fn is_good_enough(&self, least_passing: f64) -> bool {
        let known = if self.are_rows_known { self.tried.recip() } else { 0.0 };
        self.passed >= least_passing && (self.passed.recip() - known) * (1.0 - self.drawn_share) <= GOOD_ENOUGH
    }
}

/// The share of a source that passes, weighing what was `believed` against the rows that were tried.
///
/// The belief is treated as a further sample with one passing row in it. If rows have passed, its weight is capped
/// at the number that were tried for each of those.
pub fn weighed_share(believed: f64, passed: f64, tried: f64) -> f64 {
    let believed = believed.clamp(f64::EPSILON, 1.0);
    let weight = if passed < 1.0 { believed.recip() } else { believed.recip().min(tried / passed) };
    (passed + believed * weight) / (tried + weight)
}

/// A source with about its rows, and the effort of drawing and trying them all.
#[derive(Clone, Copy)]
struct Planned {
    source: DrawSource,
    rows: f64,
    cost: f64,
    /// The part of that which trying takes.
    cost_of_trying: f64,
}

impl<'a> Trial<'a> {
    fn scanned(&self, place: usize) -> Scanned<'a> {
        let test = &self.selection.columns[place];
        Scanned::new(&self.profile.columns[test.column], &test.mask)
    }

    fn planned(&self, source: DrawSource) -> Planned {
        let (share, drawing, decided) = match source {
            DrawSource::AllRows => (1.0, 0.0, None),
            DrawSource::Column(place) => {
                let (scanned, by_keys) = (self.scanned(place), self.selection.columns[place].mask.has_passing_keys());
                let share = if by_keys { self.reaches[place].share } else { scanned.possible_share() };
                (share, scanned.cost(self.rows).into(), None)
            }
            DrawSource::Pattern(place) => {
                let search = &self.searches[place];
                let checking = if search.is_precise { 1.0 } else { 3.0 };
                (self.selection.patterns[place].share, checking * search.listing_cost() as f64, Some(place))
            }
        };
        let rows = (share * f64::from(self.rows)).max(1.0);
        let trying = match &self.selection.formula {
            // A column's own rows all pass it, so it spares them none of the dearer tests.
            Formula::And(parts) if parts.len() <= FEW_PARTS => {
                let is_source =
                    |part: &&Formula| matches!(part, Formula::Column(place) if source == DrawSource::Column(*place));
                self.cost_in_turn(parts.iter().filter(|part| !is_source(part)), true, decided)
            }
            whole => *self.cost_of_whole.get_or_init(|| self.cost(whole, None)),
        } + f64::from(step_cost::SAMPLED_ROW);
        Planned { source, rows, cost: drawing + rows * trying, cost_of_trying: rows * trying }
    }

    fn sources(&self, formula: &Formula) -> Option<Vec<Planned>> {
        match formula {
            Formula::Column(place) => Some(vec![self.planned(DrawSource::Column(*place))]),
            Formula::Pattern(place) => {
                self.searches[*place].has_cover.then(|| vec![self.planned(DrawSource::Pattern(*place))])
            }
            Formula::Or(parts) => {
                Some(parts.iter().map(|part| self.sources(part)).collect::<Option<Vec<_>>>()?.concat())
            }
            Formula::And(parts) => parts
                .iter()
                .filter_map(|part| self.sources(part))
                .min_by(|a, b| total_cost(a).total_cmp(&total_cost(b))),
        }
    }

    /// Adds to `sums` the weights of the rows that pass the source, that are expected to count, that surely do, and
    /// that may. Adds the last to `passing` too. Returns how many pass the source.
    fn try_batch(
        &mut self,
        (source, earlier): (DrawSource, &Formula),
        mut draws: Vec<Draw>,
        (sums, passing): (&mut [f64; 4], &mut Vec<Draw>),
        effort: &mut Effort,
    ) -> Option<usize> {
        let rows_of = |draws: &[Draw]| draws.iter().map(|draw| draw.0).collect::<Vec<_>>();
        let keep =
            |draws: &mut Vec<Draw>, mut flags: std::vec::IntoIter<bool>| draws.retain(|_| flags.next() == Some(true));
        draws.retain(|draw| draw.0 < self.rows);
        let passed = if let DrawSource::Pattern(place) = source { Some(place) } else { None };
        if let Some(place) = passed.filter(|&place| !self.searches[place].is_precise) {
            let passes = self.searches[place].test(&rows_of(&draws), true, effort)?;
            keep(&mut draws, passes.into_iter());
        }
        let (tried, weight) = (draws.len(), draws.iter().map(|draw| draw.1).sum::<f64>());
        let in_earlier = self.chances(earlier, &rows_of(&draws), None, effort)?;
        keep(&mut draws, in_earlier.iter().map(|found| found.chance == 0.0).collect::<Vec<_>>().into_iter());
        let chances = self.chances(&self.selection.formula, &rows_of(&draws), passed, effort)?;
        sums[0] += weight;
        for (&(row, weight), found) in draws.iter().zip(chances).filter(|(_, found)| found.chance > 0.0) {
            sums[1] += weight * found.chance;
            sums[2] += if found.is_sure { weight } else { 0.0 };
            sums[3] += weight;
            passing.push((row, weight * found.chance));
        }
        Some(tried)
    }

    /// Starts no batch once it has spent `allowance`. If `effort` runs out in one, that is left out.
    fn tally(&mut self, planned: Planned, earlier: &Formula, allowance: u32, effort: &mut Effort) -> Tally {
        let (source, stop_at) = (planned.source, effort.left().saturating_sub(allowance));
        let mut tally = Tally {
            source,
            tried: 0.0,
            passed: 0.0,
            sure: 0.0,
            possible: 0.0,
            rows: 0.0,
            drawn_share: 0.0,
            is_complete: false,
            are_rows_known: !matches!(source, DrawSource::Column(place) if self.selection.columns[place].mask.has_keys()),
            passing: Vec::new(),
        };
        let (mut covered, mut scanned) = (None, None);
        match source {
            DrawSource::Pattern(place) => covered = Covered::new(&mut self.searches[place], allowance / 3 * 2, effort),
            DrawSource::Column(place) => scanned = Some(self.scanned(place)),
            DrawSource::AllRows => {}
        }
        let affordable = planned.rows * f64::from(allowance) / planned.cost / BATCHES;
        let batch_rows = affordable.clamp(BATCH_ROWS.0, BATCH_ROWS.1);
        // A scan's batch is the stretch of the profile that should hold so many of its rows.
        let stretch = (f64::from(self.rows) * batch_rows.min(affordable) / planned.rows).max(BATCH_ROWS.0) as u32;
        let cost_of_all = if let Some(Covered::Listed(_)) = covered { planned.cost_of_trying } else { planned.cost };
        let least_passing = self.least_passing;
        let is_done = |tally: &Tally| {
            tally.is_good_enough(least_passing) && cost_of_all * (1.0 - tally.drawn_share) > NEGLIGIBLE_EFFORT
        };
        let (mut next_row, mut sums) = (0u32, [0.0; 4]);
        while tally.drawn_share < 1.0 && effort.left() > stop_at && !is_done(&tally) {
            let rows = next_row..next_row.saturating_add(stretch).min(self.rows);
            next_row = rows.end;
            let draws = match (source, &mut covered, &scanned) {
                (DrawSource::Pattern(place), covered, _) => covered
                    .as_mut()
                    .and_then(|covered| covered.draw(&self.searches[place], batch_rows as usize, effort)),
                (_, _, Some(scanned)) => Some(scanned.among(rows, effort)),
                _ => Some(rows.map(|row| (row, 1.0)).collect()),
            };
            effort.spend(step_cost::BATCH * (self.searches.len() + self.reaches.len()) as u32);
            let results = (&mut sums, &mut tally.passing);
            let Some(tried) = draws.and_then(|draws| self.try_batch((source, earlier), draws, results, effort)) else {
                break;
            };
            tally.tried += tried as f64;
            tally.drawn_share =
                covered.as_ref().map_or(f64::from(next_row) / f64::from(self.rows), Covered::drawn_share);
            tally.rows = sums[0] / tally.drawn_share;
            let in_draws = |weight: f64| weight * tally.tried / sums[0].max(f64::MIN_POSITIVE);
            [tally.passed, tally.sure, tally.possible] = [sums[1], sums[2], sums[3]].map(in_draws);
        }
        Tally { is_complete: tally.drawn_share == 1.0 && !matches!(covered, Some(Covered::Weighted(..))), ..tally }
    }
}

fn total_cost(sources: &[Planned]) -> f64 {
    sources.iter().map(|planned| planned.cost).sum()
}

/// `None` if a test cannot be tried on rows. It spends about `allowance`, and a third more at most.
/// Within that, it draws from each source until `least_passing` rows have passed.
pub fn count(
    profile: &Profile,
    selection: &Selection,
    reaches: &[Reach],
    allowance: u32,
    least_passing: f64,
) -> Option<Count> {
    let overtime = allowance / 3;
    let mut effort = Effort::new(allowance.saturating_add(overtime));
    let mut trial =
        effort.lend(allowance / 2, |effort| Trial::new(profile, selection, reaches.to_vec(), least_passing, effort))?;
    effort.spend((TEST_EFFORT * (reaches.len() + selection.patterns.len()) as u32).min(allowance / 4));
    let all_rows = vec![trial.planned(DrawSource::AllRows)];
    let cheaper = trial.sources(&selection.formula).filter(|sources| total_cost(sources) <= total_cost(&all_rows));
    let mut sources = cheaper.unwrap_or(all_rows);
    // A source's rows are tried on the earlier sources, so those that are quick to try, and then the largest, are first.
    let is_pattern = |planned: &Planned| matches!(planned.source, DrawSource::Pattern(_));
    sources.sort_by(|a, b| is_pattern(a).cmp(&is_pattern(b)).then(b.rows.total_cmp(&a.rows)));
    let mut tallies = Vec::new();
    // The smallest are drawn first, for they leave the most effort to the others.
    for (place, &planned) in sources.iter().enumerate().rev() {
        let earlier = sources[..place].iter().filter_map(|planned| match planned.source {
            DrawSource::Column(place) => Some(Formula::Column(place)),
            DrawSource::Pattern(place) => Some(Formula::Pattern(place)),
            DrawSource::AllRows => None,
        });
        let allowance = effort.left().saturating_sub(overtime) / (place as u32 + 1);
        tallies.push(trial.tally(planned, &Formula::Or(earlier.collect()), allowance, &mut effort));
    }
    (trial.rows > 0).then_some(Count {
        tallies,
        among: trial.rows,
        effort: allowance.saturating_add(overtime) - effort.left(),
    })
}
