//! What a search of a trigram index takes, and how many rows it gives.
//!
//! PostgreSQL goes by the rows that match. But GIN reads the list of each trigram, however few rows have them all, and
//! GiST reads each page whose signature allows them. Both give all rows that have the trigrams, or every row if
//! the pattern has none, and those must be fetched and tested.

/// In a GIN index: finding a trigram's list, reading one entry of it, and looking for one candidate row in it.
const GIN_TRIGRAM: f64 = 200.0;
const GIN_ENTRY: f64 = 0.4;
const GIN_CANDIDATE: f64 = 3.8;
/// GIN passes over the pages of a long list on which no candidate can be. A page holds about this many entries.
const ENTRIES_ON_A_PAGE: f64 = 5000.0;
/// Testing one row's entry in a GiST index.
const GIST_ENTRY: f64 = 9.0;
/// The signature of a page of a GiST index is as full as if this many bits had been set at random.
const GIST_SIGNATURE_BITS: f64 = 230.0;

/// Trigrams that a row must all have, in shares of the table.
#[derive(Clone)]
pub struct CountedLookup {
    /// That of each trigram, and the least of those.
    shares: Vec<f64>,
    rarest: f64,
    /// The rows that have them all.
    given: f64,
}

impl CountedLookup {
    /// `with_words` is the share of the rows that have the words which the trigrams come from.
    pub fn new(shares: Vec<f64>, with_words: f64) -> Self {
        let rarest = shares.iter().copied().fold(1.0, f64::min);
        // A long text may hold all the trigrams by chance.
        Self { given: (with_words + shares.iter().product::<f64>()).min(rarest), rarest, shares }
    }
}

/// The share of the table that an index gives for any of these lookups. A pattern with no trigram has none.
pub fn share_given(lookups: &[CountedLookup]) -> f64 {
    if lookups.is_empty() { 1.0 } else { lookups.iter().map(|lookup| lookup.given).sum::<f64>().min(1.0) }
}

/// One of a search's conditions that is a pattern, or any of several.
pub struct TrigramClause {
    /// The index's column that it is on.
    pub column: usize,
    /// Empty if some pattern has no trigram.
    pub lookups: Vec<CountedLookup>,
    /// The mean bytes of a value, which are about its trigrams.
    pub width: f64,
}

/// A search of an index of so many `rows` and `pages`.
pub struct TrigramSearch<'a> {
    pub clauses: &'a [TrigramClause],
    /// The share of those rows that passes its other conditions.
    pub others: f64,
    pub rows: f64,
    pub pages: f64,
}

impl TrigramSearch<'_> {
    pub fn gin_price(&self) -> f64 {
        let in_rarest_lists = |clause: &TrigramClause| clause.lookups.iter().map(|lookup| lookup.rarest).sum::<f64>();
        let with_trigrams = || self.clauses.iter().filter(|clause| !clause.lookups.is_empty());
        let candidates = with_trigrams().map(in_rarest_lists).fold(self.others, f64::min) * self.rows;
        let mut price = 0.0;
        for clause in self.clauses {
            // With no trigram for a column, GIN reads all of its lists.
            if with_trigrams().all(|other| other.column != clause.column) {
                price += (GIN_ENTRY + GIN_CANDIDATE) * clause.width * self.rows;
            }
            for lookup in &clause.lookups {
                let candidates = candidates.min(lookup.rarest * self.rows);
                for share in &lookup.shares {
                    let entries = (share * self.rows).min(ENTRIES_ON_A_PAGE * (candidates + 1.0));
                    price += GIN_TRIGRAM + GIN_ENTRY * entries + GIN_CANDIDATE * candidates;
                }
            }
        }
        price
    }

    /// A page is read if it has a row that is given, or if other trigrams have set the same bits.
    pub fn gist_price(&self, signature_bits: f64) -> f64 {
        let by_chance = 1.0 - (-GIST_SIGNATURE_BITS / signature_bits).exp();
        let of_lookup = |lookup: &CountedLookup| {
            let without_rows = (1.0 - lookup.given).powf(self.rows / self.pages.max(1.0));
            1.0 - without_rows * (1.0 - by_chance.powi(lookup.shares.len() as i32))
        };
        let share_read = |clause: &TrigramClause| {
            if clause.lookups.is_empty() { 1.0 } else { clause.lookups.iter().map(of_lookup).sum() }
        };
        GIST_ENTRY * self.rows * self.others * self.clauses.iter().map(share_read).fold(f64::INFINITY, f64::min)
    }
}
