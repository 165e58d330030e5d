//! The tables of a query, the equalities between them, and what stock PostgreSQL makes of those.

/// Some of a graph's tables: a bit for the place of each.
pub type TableSet = u64;

/// With more tables than this, the product of their rows might not fit a float.
pub const MAX_TABLES: usize = 32;

pub fn only(table: usize) -> TableSet {
    1 << table
}

/// The places of a set's tables, from the least up.
pub fn places(mut set: TableSet) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let first = (set != 0).then(|| set.trailing_zeros() as usize)?;
        set &= set - 1;
        Some(first)
    })
}

/// Values that must all be equal, one from each of some tables.
pub struct EquivalenceClass {
    pub tables: TableSet,
    /// For each two of those, the share of all pairs of rows that stock expects to be equal. The tables are in the order
    /// (0, 1), (0, 2), (1, 2), (0, 3) and so on, by their ranks in the class.
    pub stock_shares: Vec<f64>,
}

impl EquivalenceClass {
    pub fn stock_share(&self, a: usize, b: usize) -> f64 {
        let [first, second] = [a.min(b), a.max(b)].map(|table| (self.tables & (only(table) - 1)).count_ones() as usize);
        self.stock_shares[second * (second - 1) / 2 + first]
    }
}

pub struct Graph {
    /// Those of each table that pass its conditions.
    pub rows: Vec<f64>,
    pub classes: Vec<EquivalenceClass>,
}

impl Graph {
    /// What stock expects of a join. It tests each class's values against that of its first table, whichever way the
    /// join is built.
    pub fn stock_rows(&self, set: TableSet) -> f64 {
        let of_class = |class: &EquivalenceClass| {
            let mut members = places(class.tables & set);
            members.next().map_or(1.0, |first| members.map(|other| class.stock_share(first, other)).product())
        };
        self.classes
            .iter()
            .map(of_class)
            .fold(places(set).map(|table| self.rows[table]).product(), |rows, share| rows * share)
    }

    /// Whether two of a set's tables are joined in more than one way, as by a key of two columns.
    pub fn has_circle(&self, set: TableSet) -> bool {
        let mut joined: [TableSet; MAX_TABLES] = std::array::from_fn(only);
        for members in self.classes.iter().map(|class| class.tables & set).filter(|members| members.count_ones() > 1) {
            let mut all = 0;
            for table in places(members) {
                if all & joined[table] != 0 {
                    return true;
                }
                all |= joined[table];
            }
            places(all).for_each(|table| joined[table] = all);
        }
        false
    }

    /// The places of the classes that join one set to another.
    pub fn classes_between(&self, a: TableSet, b: TableSet) -> impl Iterator<Item = usize> {
        (0..self.classes.len()).filter(move |&at| self.classes[at].tables & a != 0 && self.classes[at].tables & b != 0)
    }
}
