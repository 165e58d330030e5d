//! Sampled rows on their way through a join, and what they tell of each key.

use crate::mix;

/// The place of a key that is NULL.
pub const NO_KEY: u32 = u32::MAX;

/// A sampled row that may pass its table's conditions.
#[derive(Clone, Copy)]
pub struct FollowedRow {
    /// The place of its leaf, and its number in that one's profile.
    pub leaf: usize,
    pub number: u32,
    /// The place of the key that it was found by.
    pub key: u32,
    /// The rows of the table that it was drawn for, and the chance that it passes.
    pub stands_for: f64,
    pub chance: f64,
}

impl FollowedRow {
    pub fn weight(&self) -> f64 {
        self.stands_for * self.chance
    }
}

/// The rows of a table that have one key.
#[derive(Clone, Copy, Default)]
pub struct Partners {
    pub rows: f64,
    pub variance: f64,
    /// How many of them were seen, and the chance that any of those passes.
    pub seen: f64,
    pub chance_of_any: f64,
}

impl Partners {
    pub fn add(&mut self, row: &FollowedRow) {
        self.rows += row.weight();
        self.variance += row.weight().powi(2) * (1.0 - row.stands_for.recip()).max(0.0);
        self.seen += row.chance;
        self.chance_of_any += row.chance * (1.0 - self.chance_of_any);
    }

    /// Those of each of so many keys.
    pub fn by_key(rows: &[FollowedRow], keys: usize) -> Vec<Self> {
        let mut partners = vec![Self::default(); keys];
        rows.iter().filter(|row| row.key != NO_KEY).for_each(|row| partners[row.key as usize].add(row));
        partners
    }
}

/// Draws about a given number of things, each with a chance in proportion to its importance.
pub struct Drawer {
    /// The chance for an importance of 1.
    rate: f64,
    /// The part of a draw that is owed.
    owed: f64,
}

impl Drawer {
    /// `groups` has the size of each group of things, and the importance of each thing in it.
    pub fn new(groups: impl Iterator<Item = (f64, f64)> + Clone, wanted: f64) -> Self {
        /// The things that are sure to be drawn leave more for the others, which a few rounds find out.
        const ROUNDS: usize = 3;
        let (all, mut rate) = (groups.clone().map(|group| group.0).sum::<f64>(), 0.0);
        for _ in 0..if all > wanted { ROUNDS } else { 0 } {
            let (sure, open) = groups.clone().fold((0.0, 0.0), |(sure, open), (size, importance)| {
                if rate * importance >= 1.0 { (sure + size, open) } else { (sure, open + size * importance) }
            });
            rate = f64::max(rate, (wanted - sure) / f64::max(open, f64::MIN_POSITIVE));
        }
        let owed = (mix(all as u64) >> 11) as f64 / (1u64 << 53) as f64;
        Self { rate: if all > wanted { rate } else { f64::INFINITY }, owed }
    }

    /// How many to take of the next group, and how many of it each stands for.
    pub fn draw(&mut self, size: usize, importance: f64) -> (usize, f64) {
        // `min` passes over the NaN of an endless rate and no importance.
        let chance = (self.rate * importance).min(1.0);
        let expected = chance * size as f64;
        self.owed += expected.fract();
        let count = (expected as usize + self.owed as usize).min(size);
        self.owed = self.owed.fract();
        (count, if expected >= 1.0 { size as f64 / count as f64 } else { chance.recip() })
    }
}

/// Rows that have been drawn from those that pass.
#[derive(Clone, Default)]
pub struct Drawn {
    pub rows: Vec<FollowedRow>,
    /// What one of them stands for, or would.
    pub resolution: f64,
}

impl Drawn {
    /// Keeps about so many, which then stand for the others too.
    pub fn thin(&mut self, most: f64, importance: impl Fn(&FollowedRow) -> f64 + Copy) {
        if self.rows.len() as f64 > most {
            self.resolution *= self.rows.len() as f64 / most;
            let mut drawer = Drawer::new(self.rows.iter().map(|row| (1.0, importance(row))), most);
            self.rows.retain_mut(|row| {
                let (count, stands_for) = drawer.draw(1, importance(row));
                row.stands_for *= stands_for;
                count > 0
            });
        }
    }
}
