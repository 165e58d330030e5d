//! Counts a pattern's trigrams, by which a search of a trigram index is [priced](estimators::cost::trigram).

use crate::selectivity::answer;
use crate::statistics::Admitted;
use crate::table::{IndexPrice, SearchedTable};
use estimators::condition::Test;
use estimators::cost::planning::PlanningBudget;
use estimators::cost::trigram::{CountedLookup, TrigramClause, TrigramSearch, share_given};
use estimators::{Effort, Lookup, Predicate, Trigrams};
use pg::collation::is_in_words;
use pg::fault::{self, Stage};
use pg::patterns::Syntax;
use pg::planner::{IndexCosts, IndexPath, TrigramIndex, cpu_operator_cost};

/// The most trigrams that are counted for one lookup, and about the most for one table. The others are taken to be like those.
const MOST_OF_A_LOOKUP: usize = 8;
const MOST_OF_A_TABLE: usize = 48;
/// A search for more patterns than this keeps its stock cost.
const MOST_PATTERNS: usize = 64;

/// It counts at most so many trigrams. `matching` is the share of the table that is known to have them all.
fn counted(budget: &PlanningBudget, summary: &Admitted, lookup: &Lookup, most: usize, matching: f64) -> CountedLookup {
    let share_of = |predicate: &Predicate| {
        let test = Test { predicate: predicate.clone(), on_null: None }.simplified();
        answer::roughly(budget, summary, &test, Effort::FOR_EACH_PATTERN).map_or(0.0, |answer| answer.share_then.0)
    };
    let with_words = lookup.implying.iter().map(share_of).fold(matching, f64::max);
    let (count, asked) = (lookup.trigrams.len(), lookup.trigrams.len().min(most));
    // Each trigram is in those rows, even where it cannot be counted.
    let shares: Vec<_> =
        (0..asked).map(|number| share_of(&lookup.trigrams[number * count / asked]).max(with_words)).collect();
    CountedLookup::new((0..count).map(|number| shares[number * asked / count]).collect(), with_words)
}

/// The lookups for the match at `place`: none if it has no trigram, and `None` if we cannot tell. They are counted once.
pub fn lookups(budget: &PlanningBudget, table: &SearchedTable, place: usize) -> Option<Vec<CountedLookup>> {
    if let Some(known) = table.indexes.lookups.borrow().get(&place) {
        return known.clone();
    }
    let patterns = table.patterns.get()?;
    let (found, matching) = (&patterns.clauses.matches[place], patterns.given(place)?);
    let lookups = match found.test()?.predicate.trigrams(found.operator.matching.ignores_case, &is_in_words) {
        Trigrams::Found(lookups) => {
            let most =
                (MOST_OF_A_TABLE / (patterns.clauses.matches.len() * lookups.len()).max(1)).clamp(1, MOST_OF_A_LOOKUP);
            let matching = matching / lookups.len() as f64;
            Some(lookups.iter().map(|lookup| counted(budget, &found.summary, lookup, most, matching)).collect())
        }
        Trigrams::Missing => Some(Vec::new()),
        Trigrams::Unknown => None,
    };
    table.indexes.lookups.borrow_mut().insert(place, lookups.clone());
    lookups
}

/// `None` unless it is a search for trigrams, and we know them all.
pub fn price(budget: &PlanningBudget, table: &SearchedTable, path: IndexPath, stock: IndexCosts) -> Option<IndexPrice> {
    let (rel, patterns, mut clauses, mut kind) = (path.rel(), table.patterns.get()?, Vec::new(), None);
    // The shares of the table that the planner expects of those clauses, and that the index gives for them.
    let (mut expected, mut given) = (1.0, 1.0);
    for clause in path.clauses() {
        let Some(places) = patterns.clauses.places_of(&table.statistics, rel, clause.restriction.clause()) else {
            continue;
        };
        if places.len() > MOST_PATTERNS {
            return None;
        }
        kind = Some(path.trigram_index(clause.key)?);
        fault::point(Stage::Index);
        let first = &patterns.clauses.matches[*places.first()?];
        // pg_trgm gives up on some regexes that have trigrams. The stock cost of GIN shows that.
        let has_given_up = first.operator.matching.syntax == Syntax::Regex
            && matches!(kind, Some(TrigramIndex::Gin))
            && stock.total >= path.index_pages() * rel.page_costs().0;
        let mut all = Vec::new();
        if !has_given_up {
            let each: Vec<_> = places.iter().map(|&place| lookups(budget, table, place)).collect::<Option<_>>()?;
            if each.iter().all(|of_one| !of_one.is_empty()) {
                all = each.concat();
            }
        }
        let selectivity = clause.restriction.selectivity()?;
        (expected, given) = (expected * selectivity, given * share_given(&all).max(selectivity));
        clauses.push(TrigramClause {
            column: clause.key,
            lookups: all,
            width: first.summary.usable.summaries().totals.width,
        });
    }
    // The share of the table that passes any predicate of the index, and that which also passes the other conditions.
    let in_index = (path.index_rows() / rel.tuples().max(1.0)).clamp(f64::MIN_POSITIVE, 1.0);
    let others = if expected > 0.0 { (stock.selectivity / expected).min(1.0) } else { in_index };
    let search = TrigramSearch {
        clauses: &clauses,
        others: (others / in_index).min(1.0),
        rows: path.index_rows(),
        pages: path.index_pages(),
    };
    let operators = match kind? {
        TrigramIndex::Gin => search.gin_price(),
        TrigramIndex::Gist { signature_bits } => search.gist_price(signature_bits),
    };
    let selectivity = (others * given).clamp(stock.selectivity.min(1.0), 1.0);
    Some(IndexPrice::Trigrams {
        work: operators * cpu_operator_cost(),
        selectivity,
        unexpected_share: (1.0 - stock.selectivity / selectivity.max(f64::MIN_POSITIVE)).max(0.0),
        has_trigram: clauses.iter().any(|clause| !clause.lookups.is_empty()),
    })
}
