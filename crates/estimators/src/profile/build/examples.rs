//! Makes up selections with known counts, for the trees to learn from.
//!
//! Counting in the table would take a scan for each. So the profile stands in for the table, and a few of a
//! pattern's rows in it for the sample. Each selection is a word of one row, the *anchor*, with tests on other
//! columns. People mostly search for what is there, so most of those tests are made to pass the anchor too.

use super::LinkPlan;
use crate::condition::Test;
use crate::effort::Effort;
use crate::profile::Profile;
use crate::profile::column::{Column, Constant, NULL, UNORDERED, is_listed};
use crate::profile::count::ValueSearch;
use crate::profile::mask::{Mask, Verdict};
use crate::profile::selection::ColumnTest;
use crate::profile::trees::{Example, FEW_PASSING, Observation};
use crate::{Fold, Pattern, Predicate};
use fastrand::Rng;

/// A smaller profile has too few rows to stand in for a table.
const LEAST_ROWS: u32 = 2000;
/// The effort for finding the rows of all words: so much for each row of the table, within limits.
const EFFORT_FOR_A_ROW: u64 = 100;
const EFFORTS: (u64, u64) = (4_000_000, 40_000_000);
/// The effort for one word. Commoner words are left out.
const WORD_EFFORT: u32 = 200_000;
/// The rows of a word that is worth learning from, and the most that are kept.
const WORD_ROWS: (usize, usize) = (4, 1000);
const WORD_LENGTHS: std::ops::RangeInclusive<usize> = 3..=10;
const MAX_ANCHORS: usize = 400;
const MAX_EXAMPLES: usize = 1600;
const SELECTIONS_FOR_AN_ANCHOR: usize = 12;
const MOST_TESTS: usize = 3;
const KEYS_LOOKED_AT: usize = 64;
/// The share of the tests that are made to pass the anchor.
const ANCHORED_SHARE: f64 = 0.8;
/// One anchor in this many is held out, to judge the trees by.
const HELD_OUT: usize = 4;

struct Maker<'a> {
    profile: &'a Profile<'a>,
    plans: &'a [LinkPlan<'a>],
    /// How many of the first rows all the links cover.
    rows: u32,
    random: Rng,
    effort: Effort,
}

impl Maker<'_> {
    /// The rows, in order, that hold a word of the anchor's text in this link.
    fn rows_with_word(&mut self, place: usize, anchor: u32) -> Option<Vec<u32>> {
        let (link, summary) = (&self.profile.links[place], self.plans[place].summary);
        let (value, mut text) = (link.value_of(anchor)?, String::new());
        let (index, first) = link.indexes(summary).into_iter().rfind(|index| index.1 <= value)?;
        index
            .read_values(&[value - first], &mut self.effort, |_, bytes| text = String::from_utf8_lossy(bytes).into())?;
        let words: Vec<_> = text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
        let word: String = self.random.choice(words)?.chars().take(self.random.usize(WORD_LENGTHS)).collect();
        let test = Test { predicate: Predicate::Match(Pattern::substring(&word)?, Fold::None), on_null: None };
        let mut search = ValueSearch::new(link, summary, &test, &mut self.effort)?;
        if search.listing_cost() > WORD_EFFORT.into() {
            return None;
        }
        let places = search.list(&mut self.effort)?.iter().flat_map(|values| link.places_of(values));
        let rows = places.map(|place| link.row_at(place)).filter(|&row| row < self.rows);
        let mut rows: Vec<_> = rows.take(WORD_ROWS.1 + 1).collect();
        rows.sort_unstable();
        (rows.len() <= WORD_ROWS.1).then_some(rows)
    }

    /// A comparison that the row passes: with its value, or with the ends of a run of ranges around it.
    fn comparison(&mut self, column: &Column, row: u32) -> Mask {
        let range = column.range_of(row);
        let listed = |range: usize| Constant { range: range as u8 | 1, key: None };
        let reach = 1 << self.random.usize(..7);
        let below = usize::from(range).saturating_sub(1 + self.random.usize(..reach));
        let above = (usize::from(range) + self.random.usize(..reach)).min(column.top_range().into());
        let (from, up_to) = (Mask::below(listed(below), false).negated(), Mask::below(listed(above), true));
        let key = (!is_listed(range) && !column.keys.is_empty()).then(|| column.key_of(row));
        match self.random.u8(..8) {
            _ if range == NULL => Mask::is_null(),
            _ if range == UNORDERED => Mask::is_null().negated(),
            0..4 if is_listed(range) || key.is_some() => Mask::among(&[Constant { range, key }]),
            4 => from,
            5 => up_to,
            _ => from.and(&up_to),
        }
    }

    /// Stock gives a key the mean rows of the values that are not common. This is about that, from one range.
    fn rows_of_a_key(&self, column: &Column, range: u8) -> f64 {
        let rows = memchr::memchr_iter(range, column.ranges).take(KEYS_LOOKED_AT);
        let mut keys: Vec<_> = rows.map(|row| column.key_of(row as u32)).collect();
        let looked_at = keys.len();
        keys.sort_unstable();
        keys.dedup();
        if keys.len() == looked_at { 1.0 } else { f64::from(column.counts[usize::from(range)]) / keys.len() as f64 }
    }

    /// One comparison, or the OR of two, with the share of the rows that pass.
    fn test(&mut self, place: usize, anchor: u32) -> (Mask, f64) {
        let column = &self.profile.columns[place];
        let row = if self.random.f64() < ANCHORED_SHARE { anchor } else { self.random.u32(..self.rows) };
        let mut mask = self.comparison(column, row);
        if self.random.u8(..4) == 0 {
            let other = self.random.u32(..self.rows);
            mask = mask.or(&self.comparison(column, other));
        }
        let key_rows = if mask.has_passing_keys() { self.rows_of_a_key(column, column.range_of(row)) } else { 0.0 };
        let test = ColumnTest {
            column: place,
            mask,
            on_new_rows: Vec::new(),
            stock_share: key_rows / f64::from(self.profile.sampled_rows),
        };
        let share = test.reach(column).share;
        (test.mask, share)
    }

    /// `words` are the links and the rows of one or two words of the anchor, the rarer first.
    fn example(&mut self, anchor: u32, words: &[(usize, Vec<u32>)]) -> Option<Example> {
        let (columns, source) = (&self.profile.columns, &words[0].1);
        let second = if words.len() > 1 && self.random.bool() { words.get(1) } else { None };
        let count = self.random.usize(usize::from(second.is_none())..=MOST_TESTS - usize::from(second.is_some()));
        let places = self.random.choose_multiple(0..columns.len(), count);
        let tests: Vec<_> = places.into_iter().map(|place| (place, self.test(place, anchor))).collect();
        let passes = |row: &&u32| {
            tests.iter().all(|(place, (mask, _))| mask.on_row(&columns[*place], **row) == Verdict::All)
                && second.is_none_or(|second| second.1.binary_search(row).is_ok())
        };
        // The rows are in random order, so the first few are a fair sample.
        let tried = (source.len() as f64 / 2.0).powf(self.random.f64()).round() as usize - 1;
        let second_share = second.map_or(1.0, |second| second.1.len() as f64 / f64::from(self.rows));
        let observation = Observation {
            source_rows: source.len() as f64,
            believed: second_share * tests.iter().map(|(_, (_, share))| share).product::<f64>(),
            passed: source[..tried].iter().filter(passes).count() as f64,
            tried: tried as f64,
            links: std::iter::once(words[0].0).chain(second.map(|second| second.0)).collect(),
            masks: tests.iter().map(|(place, (mask, share))| (*place, mask, *share)).collect(),
        };
        (observation.passed < FEW_PASSING).then(|| Example {
            features: observation.features(self.profile),
            by_sample: observation.by_sample(),
            truth: source.iter().filter(passes).count() as f64,
        })
    }
}

/// The examples to train on, and those to hold out.
pub fn examples(profile: &Profile, plans: &[LinkPlan]) -> [Vec<Example>; 2] {
    let rows = profile.links.iter().map(|link| link.rows()).min().unwrap_or(0);
    let mut examples = [Vec::new(), Vec::new()];
    // With one text and nothing else, there is nothing for a pattern to go together with. And with all of the
    // table's rows, the selections that few rows pass are just those that are counted exactly.
    let has_pairs = profile.columns.len().max(profile.links.len()) >= 2;
    if rows < LEAST_ROWS || !has_pairs || u64::from(rows) == profile.table_rows {
        return examples;
    }
    let effort = Effort::new((profile.table_rows * EFFORT_FOR_A_ROW).clamp(EFFORTS.0, EFFORTS.1) as u32);
    let mut maker = Maker { profile, plans, rows, random: Rng::with_seed(profile.table_rows), effort };
    for number in 0..MAX_ANCHORS {
        let anchor = maker.random.u32(..rows);
        let links = maker.random.choose_multiple(0..profile.links.len(), 2);
        let mut words: Vec<_> =
            links.into_iter().filter_map(|link| Some((link, maker.rows_with_word(link, anchor)?))).collect();
        words.retain(|word| word.1.len() >= WORD_ROWS.0);
        words.sort_by_key(|word| word.1.len());
        if !words.is_empty() {
            let made = (0..SELECTIONS_FOR_AN_ANCHOR).filter_map(|_| maker.example(anchor, &words));
            examples[usize::from(number % HELD_OUT == 0)].extend(made);
        }
        if maker.effort.is_spent() || examples[0].len() + examples[1].len() >= MAX_EXAMPLES {
            break;
        }
    }
    examples
}
