//! Tells how far a walk through a table must go to find its first matches.
//!
//! A walk meets a column's ranges one after another. Each is a *leg* of its [`Course`], with the rows that are read
//! there and the matches among them. Both are known from [`Witnesses`].
//!
//! A page of results is often a smaller share of the matches than one witness stands for, so its end cannot be read
//! off. The matches are then taken to be evenly spread, unless the first few witnesses show that they are not.

use super::column::{NULL, RANGES, UNORDERED, is_listed};
use super::{Finding, Profile};
use crate::evidence::{Confidence, Span};

/// A profile knows in which of this many equal parts of its table each sampled row was stored.
pub(super) const TABLE_PARTS: usize = 250;
/// The place of the rows that have been added since, above every range and every part.
const ABOVE_ALL: usize = UNORDERED as usize - 1;
/// Fewer witnesses than this say nothing of where the matches are.
const LEAST_WITNESSES: f64 = 3.0;
/// The place of this witness, or of a later one, is known to about half.
const RELIABLE_WITNESSES: f64 = 4.0;
/// The witnesses that a stretch is credited with beyond those that were seen in it. It is the median of what a count
/// of 0 leaves likely, under Jeffreys' prior.
const UNSEEN_WITNESSES: f64 = 0.25;
/// The weight that is given to such a stretch having no match at all. It is kept low, for if it has some, the walk
/// is short and any other plan is many times slower.
const CHANCE_OF_NONE: f64 = 0.1;
/// Matches that are mostly new are placed by the values of all new rows, which is worth at least so many witnesses.
const NEW_WITNESSES: f64 = 30.0;
/// The share of the matches that is taken for all of them.
const NEARLY_ALL: f64 = 0.9;
/// With a greater share of its rows in no known range, a column's order is not known.
const MOST_UNORDERED: f64 = 0.25;

/// Sampled rows that have passed a selection.
#[derive(Clone, Debug, Default)]
pub struct Witnesses {
    /// Each, with the rows of the table that it stands for.
    pub(crate) rows: Vec<(u32, f64)>,
    /// The most that a witness may stand for.
    pub(crate) resolution: f64,
    /// What drawing them took.
    pub(crate) effort: u32,
    /// Whether more effort would find no more of them.
    pub is_complete: bool,
}

impl Witnesses {
    /// How many equally weighty ones they are worth.
    pub fn count(&self) -> f64 {
        self.rows.iter().map(|row| row.1).sum::<f64>() / self.resolution.max(1.0)
    }

    /// How many it takes to see where this share of the matches ends.
    pub fn needed_for(share: f64) -> f64 {
        RELIABLE_WITNESSES / share.max(f64::MIN_POSITIVE)
    }
}

/// The order in which a walk reads its rows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Direction {
    /// A place in [`Profile::columns`]; or `None` for the order in which the rows are stored.
    pub column: Option<usize>,
    pub is_descending: bool,
    pub nulls_first: bool,
}

/// The rows that have been added since the profile was built.
#[derive(Clone, Copy, Default)]
pub struct Newcomers {
    /// Their share of the table.
    pub share: f64,
    /// The shares of them that come after all the old rows in ascending order, and before them all.
    pub above: f64,
    pub below: f64,
}

#[derive(Clone, Copy, Default)]
struct Leg {
    read: f64,
    found: f64,
    /// The matches that were there at the build.
    found_then: f64,
    /// Whether all its rows have one value.
    is_tie: bool,
}

pub struct Course {
    legs: Vec<Leg>,
    whole: Leg,
    /// The matches that one witness stands for.
    resolution: f64,
}

/// Rows of the table, by their ranges or parts.
type Placed = [f64; RANGES];

fn scaled_to(placed: Placed, total: f64) -> Placed {
    let factor = total / placed.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    placed.map(|rows| rows * factor)
}

/// Adds `new` rows to the `old` ones, of which so many are `kept`. Between the ends they lie as the old ones do, as
/// far as their number is no surprise, and beyond that as `all` rows do.
fn with_newcomers(old: Placed, (kept, new): (f64, f64), all: &Placed, newcomers: Newcomers) -> Placed {
    let inner = (1.0 - newcomers.above - newcomers.below).max(0.0);
    let expected = new.min(kept * newcomers.share / (1.0 - newcomers.share).max(f64::EPSILON));
    let (old, surprising) = (scaled_to(old, kept + inner * expected), scaled_to(*all, inner * (new - expected)));
    let mut placed = std::array::from_fn(|place| old[place] + surprising[place]);
    placed[ABOVE_ALL] += newcomers.above * new;
    placed[0] += newcomers.below * new;
    placed
}

impl Profile<'_> {
    fn placed(&self, column: Option<usize>, witnesses: &Witnesses) -> Placed {
        let places = column.map_or(self.parts, |column| self.columns[column].ranges);
        let mut placed = [0.0; RANGES];
        for &(row, weight) in &witnesses.rows {
            placed[usize::from(places.get(row as usize).copied().unwrap_or(UNORDERED))] += weight;
        }
        placed
    }

    /// The course of a walk that looks for the rows of `found` among those of `read`, or else among all.
    /// `None` if there are too few witnesses, or the profile does not know that order.
    pub fn course(
        &self,
        direction: Direction,
        found: &Finding,
        read: Option<&Finding>,
        newcomers: Newcomers,
    ) -> Option<Course> {
        let has_enough = |own: &Witnesses| own.count() >= if own.resolution <= 1.0 { 1.0 } else { LEAST_WITNESSES };
        let is_new = found.new_rows.is_some_and(|new| new > found.rows / 2.0);
        (read.is_none_or(|read| has_enough(&read.witnesses)) && (is_new || has_enough(&found.witnesses)))
            .then_some(())?;
        let all = match direction.column {
            Some(column) => self.columns[column].counts.map(f64::from),
            None => std::array::from_fn(|part| f64::from(u8::from(part < TABLE_PARTS))),
        };
        let all = scaled_to(all, self.table_rows as f64);
        let of_found_then = self.placed(direction.column, &found.witnesses);
        let mut of_found = of_found_then;
        let mut of_read = read.map_or(all, |read| self.placed(direction.column, &read.witnesses));
        if let Some(new) = found.new_rows {
            let read_rows = read.map_or(self.table_rows as f64, |read| read.rows);
            let new_read = read.and_then(|read| read.new_rows).unwrap_or(read_rows * newcomers.share);
            of_found = with_newcomers(of_found, ((found.rows - new).max(0.0), new), &of_read, newcomers);
            of_read = with_newcomers(of_read, ((read_rows - new_read).max(0.0), new_read), &all, newcomers);
        }
        let is_ordered = |placed: &Placed| placed[usize::from(UNORDERED)] < MOST_UNORDERED * placed.iter().sum::<f64>();
        (is_ordered(&of_found) && is_ordered(&of_read)).then_some(())?;

        let mut places: Vec<u8> = (0..UNORDERED).collect();
        if direction.is_descending {
            places.reverse();
        }
        places.insert(if direction.nulls_first { 0 } else { places.len() }, NULL);
        let leg = |place: u8| {
            let (at, is_one_value) = (usize::from(place), place == NULL || is_listed(place));
            let is_tie = direction.column.is_some() && is_one_value && at != ABOVE_ALL;
            Leg { read: of_read[at].max(of_found[at]), found: of_found[at], found_then: of_found_then[at], is_tie }
        };
        let legs: Vec<_> = places.into_iter().map(leg).filter(|leg| leg.read > 0.0).collect();
        let whole = legs.iter().fold(Leg::default(), |sum, leg| sum.and(*leg));
        let resolution = if is_new {
            found.witnesses.resolution.min(whole.found / NEW_WITNESSES)
        } else {
            found.witnesses.resolution
        };
        Some(Course { legs, whole, resolution: resolution.max(1.0) })
    }
}

impl Leg {
    fn and(self, next: Self) -> Self {
        Self {
            read: self.read + next.read,
            found: self.found + next.found,
            found_then: self.found_then + next.found_then,
            is_tie: false,
        }
    }
}

impl Course {
    /// Each leg, after the sum of all up to its end.
    fn legs_with_sums(&self) -> impl Iterator<Item = (Leg, Leg)> {
        self.legs.iter().scan(Leg::default(), |sum, leg| {
            *sum = sum.and(*leg);
            Some((*sum, *leg))
        })
    }

    /// All that comes before the leg in which so many matches have been found, and that leg.
    fn reaching(&self, found: f64) -> (Leg, Leg) {
        let mut before = Leg::default();
        for &leg in &self.legs {
            if leg.found > 0.0 && before.found + leg.found >= found {
                return (before, leg);
            }
            before = before.and(leg);
        }
        (before, Leg::default())
    }

    /// The rows that are read for so many matches, if the witnesses are just where the matches are.
    fn read_off(&self, wanted: f64) -> f64 {
        let (before, leg) = self.reaching(wanted);
        let among_matches = (wanted - before.found) / (leg.found + 1.0);
        // Matches that are bunched in one leg may be bunched anywhere in it. In the first they seldom are.
        let is_bunched = !leg.is_tie && leg.found > self.whole.found / 2.0 && before.read > leg.read / 2.0;
        let inside = if is_bunched {
            (leg.read - leg.found) / 2.0 + among_matches * leg.found
        } else {
            among_matches * leg.read
        };
        before.read + inside
    }

    /// Whether there are witnesses enough to see where this share of the matches ends.
    pub fn is_sure_of(&self, share: f64) -> bool {
        self.resolution <= 1.0 || share * self.whole.found >= RELIABLE_WITNESSES * self.resolution
    }

    fn rows_read(&self, wanted: f64, confidence: Confidence) -> f64 {
        if self.is_sure_of(wanted / self.whole.found) {
            return self.read_off(wanted);
        }
        let likely = |part: Leg| Span::of_count(part.found / self.resolution, confidence).times(self.resolution);
        // The matches near the start are denser than the others if the first few witnesses show it, or the first many.
        let early = self.legs_with_sums().take(self.legs.len() / 2).filter(|(_, leg)| leg.found > 0.0);
        let density =
            early.map(|(sum, _)| likely(sum).least / sum.read).fold(self.whole.found / self.whole.read, f64::max);
        // They are sparser if the stretch before one of the first witnesses is too long for that density.
        let if_sparse = |witness: u8| {
            let (before, _) = self.reaching(((f64::from(witness) - 0.5) * self.resolution).min(self.whole.found));
            let credited = before.found + UNSEEN_WITNESSES * self.resolution;
            match () {
                () if likely(before).most >= density * before.read => 0.0,
                () if wanted >= credited => self.read_off(wanted).max(before.read),
                () if before.found > 0.0 => before.read * wanted / credited,
                () => before.read * (CHANCE_OF_NONE + (1.0 - CHANCE_OF_NONE) * wanted / credited),
            }
        };
        (1..=LEAST_WITNESSES as u8).map(if_sparse).fold(wanted / density, f64::max)
    }

    /// The rows that are read to the first match after any tie in which so many rows end.
    fn past_ties(&self, read: f64) -> f64 {
        let spacing = self.whole.read / self.whole.found;
        match self.legs_with_sums().find(|(sum, _)| sum.read >= read) {
            // Where most matches have one value, the next may be far away.
            Some((sum, leg)) if leg.is_tie && leg.found > self.whole.found / 2.0 => self.read_off(sum.found + 0.5),
            Some((sum, leg)) if leg.is_tie => sum.read + spacing,
            _ => read,
        }
    }

    /// The share that it may read, if what the witnesses only hint at is so. More of them would tell.
    pub fn suspected_share(&self, wanted_share: f64) -> f64 {
        let hinted = self.rows_read(wanted_share * self.whole.found, Confidence::Likely) / self.whole.read;
        hinted.min(1.0).max(self.share_read(wanted_share, false))
    }

    /// Whether nearly all matches at the build were in this first share of the walk.
    pub fn was_within(&self, share: f64) -> bool {
        let last = self.legs_with_sums().take_while(|(sum, leg)| sum.read - leg.read < share * self.whole.read).last();
        last.is_some_and(|(sum, _)| sum.found_then > NEARLY_ALL * self.whole.found_then)
    }

    /// The share of its rows that the walk reads for this share of its matches. If it `finishes_ties`, it reads on to
    /// the first match with another value, as it must under an incremental sort.
    pub fn share_read(&self, wanted_share: f64, finishes_ties: bool) -> f64 {
        let read = if wanted_share >= 1.0 {
            self.whole.read
        } else {
            self.rows_read(wanted_share * self.whole.found, Confidence::Strong)
        };
        (if finishes_ties { self.past_ties(read) } else { read } / self.whole.read).min(1.0)
    }
}
