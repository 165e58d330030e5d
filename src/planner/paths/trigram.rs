//! Prices a search of a trigram index by the counts of the pattern's trigrams.
//!
//! PostgreSQL goes by the rows that match. But GIN reads the list of each trigram, however few rows have them all, and
//! GiST reads each page whose signature allows them. Both give all rows that have the trigrams, or every row if
//! the pattern has none, and those must be fetched and tested.

use crate::pg::collation::is_in_words;
use crate::pg::fault::{self, Stage};
use crate::pg::planner::{IndexCosts, IndexSearch, TrigramIndex, operator_cost};
use crate::planner::answer::Care;
use crate::planner::matches::Syntax;
use crate::planner::path_notes::{CostChange, IndexName, SearchCharge};
use crate::planner::price::{GIN_CANDIDATE, GIN_ENTRY, GIN_TRIGRAM, GIST_ENTRY, GIST_SIGNATURE_BITS};
use crate::planner::scan::{CountedLookup, Scan};
use crate::planner::statement::Statement;
use estimators::condition::Test;
use estimators::{Lookup, Predicate, Trigrams};
use std::rc::Rc;

/// The most trigrams that are counted for one lookup, and for one table. The others are taken to be like those.
const MOST_OF_A_LOOKUP: usize = 8;
const MOST_OF_A_TABLE: usize = 48;
const COUNTING_EFFORT: u32 = 10_000;
/// A search for more patterns than this keeps its stock cost.
const MOST_PATTERNS: usize = 64;
/// GIN passes over the pages of a long list on which no candidate can be. A page holds about this many entries.
const ENTRIES_ON_A_PAGE: f64 = 5000.0;

fn counted(scan: &mut Scan, entry: usize, lookup: Lookup, matching: f64) -> CountedLookup {
    let (count, room) = (lookup.trigrams.len(), MOST_OF_A_TABLE.saturating_sub(scan.trigrams_counted));
    let asked = count.min(MOST_OF_A_LOOKUP).min(room);
    scan.trigrams_counted += asked;
    let mut share_of = |predicate: &Predicate| {
        let test = Test { predicate: predicate.clone(), on_null: None }.simplified();
        scan.ask(entry, &test, Care::Rough, COUNTING_EFFORT)
            .map_or(matching, |answer| answer.share_then.0.max(matching))
    };
    let with_words = lookup.implying.iter().filter(|_| asked > 0).map(&mut share_of).fold(matching, f64::max);
    // Each trigram is in those rows, even where it cannot be counted.
    let shares: Vec<_> =
        (0..asked).map(|number| share_of(&lookup.trigrams[number * count / asked]).max(with_words)).collect();
    let shares: Vec<_> =
        (0..count).map(|number| shares.get(number * asked / count).copied().unwrap_or(matching)).collect();
    let rarest = shares.iter().copied().fold(1.0, f64::min);
    // A long text may hold all the trigrams by chance.
    CountedLookup { given: (with_words + shares.iter().product::<f64>()).min(rarest), rarest, shares }
}

/// The lookups for the match at `place`: none if it has no trigram, and `None` if we cannot tell.
fn lookups(scan: &mut Scan, place: usize) -> Option<Rc<[CountedLookup]>> {
    if !scan.lookups.contains_key(&place) {
        let found = &scan.matches[place];
        let (entry, matching) = (found.side.entry, found.given?);
        let lookups = match scan.test(place)?.predicate.trigrams(found.operator.ignores_case, &is_in_words) {
            Trigrams::Found(lookups) => {
                let matching = matching / lookups.len() as f64;
                Some(lookups.into_iter().map(|lookup| counted(scan, entry, lookup, matching)).collect())
            }
            Trigrams::Missing => Some(Rc::default()),
            Trigrams::Unknown => None,
        };
        scan.lookups.insert(place, lookups);
    }
    scan.lookups[&place].clone()
}

/// The share of the table that a trigram index gives for the match at `place`, if we can tell.
pub fn share_given(scan: &mut Scan, place: usize) -> Option<f64> {
    let lookups = lookups(scan, place)?;
    Some(if lookups.is_empty() { 1.0 } else { lookups.iter().map(|lookup| lookup.given).sum() })
}

/// One of a search's conditions that is a pattern, or any of several.
struct Searched {
    key: usize,
    /// The share of the table that the planner expects of it.
    expected: f64,
    /// Empty if some pattern has no trigram.
    lookups: Vec<CountedLookup>,
    /// The mean bytes of a value, which are about its trigrams.
    width: f64,
}

impl Searched {
    /// The share of the table that the index gives for it.
    fn given(&self) -> f64 {
        let of_lookups = self.lookups.iter().map(|lookup| lookup.given).sum::<f64>();
        if self.lookups.is_empty() { 1.0 } else { of_lookups.clamp(self.expected, 1.0) }
    }

    /// The share of the table that GIN looks for in all lists.
    fn candidates(&self) -> f64 {
        if self.lookups.is_empty() { 1.0 } else { self.lookups.iter().map(|lookup| lookup.rarest).sum() }
    }
}

/// In operators. `others` is the share of the table that passes the search's other conditions.
fn gin_work(all: &[Searched], others: f64, rows: f64) -> f64 {
    let candidates = all.iter().map(Searched::candidates).fold(others, f64::min) * rows;
    let of_trigram = |candidates: f64, share: f64| {
        GIN_TRIGRAM
            + GIN_ENTRY * (share * rows).min(ENTRIES_ON_A_PAGE * (candidates + 1.0))
            + GIN_CANDIDATE * candidates
    };
    let of_lookup = |lookup: &CountedLookup| {
        lookup.shares.iter().map(|&share| of_trigram(candidates.min(lookup.rarest * rows), share)).sum::<f64>()
    };
    let of_condition = |own: &Searched| match all.iter().all(|other| other.key != own.key || other.lookups.is_empty()) {
        true => (GIN_ENTRY + GIN_CANDIDATE) * own.width * rows,
        false => own.lookups.iter().map(of_lookup).sum(),
    };
    all.iter().map(of_condition).sum()
}

/// In operators. A page is read if it has a row that is given, or if other trigrams have set the same bits.
fn gist_work(all: &[Searched], others: f64, search: IndexSearch, signature_bits: f64) -> f64 {
    let (rows, by_chance) = (search.index_rows(), 1.0 - (-GIST_SIGNATURE_BITS / signature_bits).exp());
    let of_lookup = |lookup: &CountedLookup| {
        let without_rows = (1.0 - lookup.given).powf(rows / search.index_pages().max(1.0));
        1.0 - without_rows * (1.0 - by_chance.powi(lookup.shares.len() as i32))
    };
    let read = |own: &Searched| if own.lookups.is_empty() { 1.0 } else { own.lookups.iter().map(of_lookup).sum() };
    GIST_ENTRY * rows * others * all.iter().map(read).fold(f64::INFINITY, f64::min)
}

/// `None` unless it is a search for trigrams, and we know them all.
pub fn price(statement: &Statement, scan: &mut Scan, search: IndexSearch, stock: IndexCosts) -> Option<IndexCosts> {
    let (relation, mut all, mut kind) = (search.relation(), Vec::new(), None);
    for condition in search.conditions() {
        let Some(places) = scan.places_of(relation, condition.restriction.clause()) else { continue };
        kind = Some(search.trigram_index(condition.key).filter(|_| places.len() <= MOST_PATTERNS)?);
        fault::point(Stage::Index);
        // pg_trgm gives up on some regexes that have trigrams. The stock cost of GIN shows that.
        let has_given_up = scan.matches[*places.first()?].operator.syntax == Syntax::Regex
            && matches!(kind, Some(TrigramIndex::Gin))
            && stock.total >= search.index_pages() * relation.page_costs().0;
        let each: Vec<_> =
            places.iter().filter(|_| !has_given_up).map(|&place| lookups(scan, place)).collect::<Option<_>>()?;
        all.push(Searched {
            key: condition.key,
            expected: condition.restriction.selectivity()?,
            lookups: if each.iter().any(|own| own.is_empty()) { Vec::new() } else { each.concat() },
            width: scan.summaries(scan.matches[places[0]].side.entry).totals.width,
        });
    }
    let (kind, rows) = (kind?, search.index_rows());
    let expected: f64 = all.iter().map(|own| own.expected).product();
    // The share of the table that passes the other conditions and any predicate, and the same of the index.
    let in_index = (rows / relation.table_rows().max(1.0)).clamp(f64::MIN_POSITIVE, 1.0);
    let others = if expected > 0.0 { (stock.share / expected).min(1.0) } else { in_index };
    let work = operator_cost()
        * match kind {
            TrigramIndex::Gin => gin_work(&all, (others / in_index).min(1.0), rows),
            TrigramIndex::Gist { signature_bits } => {
                gist_work(&all, (others / in_index).min(1.0), search, signature_bits)
            }
        };
    let share = (others * all.iter().map(Searched::given).product::<f64>()).clamp(stock.share.min(1.0), 1.0);

    let (mut notes, index) = (statement.paths.borrow_mut(), IndexName(search.index_oid()));
    let unexpected_share = 1.0 - stock.share / share.max(f64::MIN_POSITIVE);
    notes
        .search_charges
        .insert(search.id(), SearchCharge { work, handicap: 0.0, unexpected_share: unexpected_share.max(0.0) });
    let change = match all.iter().all(|own| own.lookups.is_empty()) {
        true => CostChange::NoTrigram(index),
        false => CostChange::Trigrams { index, work, rows: (share * relation.table_rows()).max(1.0) },
    };
    notes.note(relation, change);
    Some(IndexCosts { total: stock.total + work, share })
}
