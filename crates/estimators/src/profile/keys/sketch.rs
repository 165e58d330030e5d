//! A sketch of a join column: about how many of all the table's rows have each key.
//!
//! The *heavy* keys are counted one by one. All other rows go into a Fast-AGMS sketch: each adds 1 or -1, by its key's
//! hash, to one of many counters. Other keys in the same counter cancel out on average, and what is left is *noise*.

use crate::error::{Built, Damage};
use crate::format::{array, fields::Fields, u32_at};
use crate::input::workspace::filled;
use crate::mix;
use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};

/// The stored numbers of a sketch's fields.
const HEAVIEST: u8 = 1;
const HEAVY: u8 = 2;
const COUNTERS: u8 = 3;
const MOMENTS: u8 = 4;

/// A key with its rows, and a key or a counter alone.
const PAIR_BYTES: usize = 8;
const NUMBER_BYTES: usize = 4;
/// So many keys are named as the heaviest, if each has this many times the rows of an average key.
const MOST_HEAVIEST: usize = 64;
const FAR_ABOVE_AVERAGE: f64 = 8.0;
/// While it is built, this many times as many keys are counted as will be kept.
const CANDIDATES: usize = 4;

/// Keys are hashes already, but a map also needs their high bits.
#[derive(Default)]
pub struct KeyHasher(u64);

impl Hasher for KeyHasher {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = mix(u32_at(bytes, 0).into());
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

pub type KeyMap<T> = HashMap<u32, T, BuildHasherDefault<KeyHasher>>;

/// A key's place among so many counters, and what each of its rows adds there.
fn counter_of(key: u32, counters: usize) -> (usize, i32) {
    let hash = mix(u64::from(key) + 1);
    ((((hash >> 32) * counters as u64) >> 32) as usize, if hash & 1 == 0 { 1 } else { -1 })
}

/// Builds a sketch in one pass.
pub struct Sketcher {
    counts: KeyMap<u32>,
    most_heavy: usize,
    counters: Vec<i32>,
    rows: u64,
    /// The rows that are in the counters, and how many times a key's count was moved there.
    light_rows: u64,
    moves: u64,
}

impl Sketcher {
    /// The sketch will take about `room` bytes at most.
    pub fn new(room: usize) -> Built<Self> {
        let most_heavy = (room / 2 / PAIR_BYTES).max(1);
        let mut counts = KeyMap::default();
        counts.try_reserve(CANDIDATES * most_heavy)?;
        let counters = filled(0, (room / 2 / NUMBER_BYTES).max(1))?;
        Ok(Self { counts, most_heavy, counters, rows: 0, light_rows: 0, moves: 0 })
    }

    #[inline]
    pub fn add(&mut self, key: u32) {
        self.rows += 1;
        let count = self.counts.entry(key).or_default();
        *count = count.saturating_add(1);
        if self.counts.len() >= CANDIDATES * self.most_heavy {
            self.keep_heaviest(self.most_heavy);
        }
    }

    /// Moves all other counts into the counters. Nothing is lost, for a key's rows are the sum of both.
    fn keep_heaviest(&mut self, kept: usize) {
        let mut all: Vec<_> = self.counts.drain().map(|(key, count)| (count, key)).collect();
        let light = all.len().saturating_sub(kept);
        if light > 0 {
            all.select_nth_unstable(light - 1);
        }
        for &(count, key) in &all[..light] {
            let (place, sign) = counter_of(key, self.counters.len());
            self.counters[place] = self.counters[place].saturating_add(sign * count.min(i32::MAX as u32) as i32);
            self.light_rows += u64::from(count);
        }
        self.moves += light as u64;
        self.counts.extend(all[light..].iter().map(|&(count, key)| (key, count)));
    }

    /// The whole sketch, and one that only names the heaviest keys.
    pub fn finish(mut self) -> Built<[Vec<u8>; 2]> {
        if self.moves > 0 || self.counts.len() > 2 * self.most_heavy {
            self.keep_heaviest(self.most_heavy);
        }
        let average = self.rows as f64 / (self.moves + self.counts.len() as u64).max(1) as f64;
        let mut heavy: Vec<_> = self.counts.into_iter().collect();
        heavy.sort_unstable_by_key(|&(key, count)| (std::cmp::Reverse(count), key));
        let heaviest = heavy.iter().take(MOST_HEAVIEST.min(self.most_heavy / 8));
        let heaviest = heaviest.filter(|key| f64::from(key.1) >= FAR_ABOVE_AVERAGE * average);
        let mut brief = Vec::new();
        Fields::put_bytes(&mut brief, HEAVIEST, &heaviest.flat_map(|key| key.0.to_le_bytes()).collect::<Vec<_>>())?;

        heavy.sort_unstable();
        let heavy: Vec<_> =
            heavy.into_iter().flat_map(|(key, count)| [key, count]).flat_map(u32::to_le_bytes).collect();
        let counters = if self.moves > 0 { &self.counters[..] } else { &[] };
        let squares: f64 = counters.iter().map(|&counter| f64::from(counter).powi(2)).sum();
        let moments = (squares / counters.len().max(1) as f64, squares / self.light_rows.max(1) as f64);
        let mut whole = brief.clone();
        Fields::put(&mut whole, MOMENTS, &moments)?;
        Fields::put_bytes(&mut whole, HEAVY, &heavy)?;
        Fields::put_bytes(
            &mut whole,
            COUNTERS,
            &counters.iter().flat_map(|counter| counter.to_le_bytes()).collect::<Vec<_>>(),
        )?;
        Ok([whole, brief])
    }
}

#[derive(Default)]
pub struct Sketch<'a> {
    heaviest: &'a [u8],
    heavy: &'a [[u8; PAIR_BYTES]],
    counters: &'a [u8],
    /// The variance of a count, and the rows that a row in the counters shares its key with. `None` if it has no counts.
    moments: Option<(f64, f64)>,
}

/// What a sketch says of one key.
pub struct KeyCount {
    /// It is right on average, and so may be negative.
    pub rows: f64,
    pub variance: f64,
    /// What a key of its kind has, whatever the noise.
    pub typical_rows: f64,
}

impl<'a> Sketch<'a> {
    pub fn read(bytes: &'a [u8]) -> Result<Self, Damage> {
        let fields = Fields::read(bytes)?;
        let part = |number| fields.bytes(number).unwrap_or_default();
        let is_sound =
            |&(noise, light): &(f64, f64)| [noise, light].iter().all(|figure| (0.0..f64::MAX).contains(figure));
        Ok(Self {
            heaviest: part(HEAVIEST),
            heavy: part(HEAVY).as_chunks().0,
            counters: part(COUNTERS),
            moments: fields.get(MOMENTS)?.filter(is_sound),
        })
    }

    /// The keys with far more rows than the others, from the most down.
    pub fn heaviest(&self) -> impl Iterator<Item = u32> + 'a {
        self.heaviest.as_chunks().0.iter().map(|key| u32::from_le_bytes(*key))
    }

    /// How many rows have the key of a random row, leaving out the heaviest keys. It is far above the mean over the keys
    /// if a small part of them have most of the rows. It is 0 if the sketch has no counts.
    pub fn rows_with_a_rows_key(&self) -> f64 {
        let Some((variance, of_light_rows)) = self.moments else { return 0.0 };
        let mut squares = variance * (self.counters.len() / NUMBER_BYTES) as f64;
        let mut rows = squares / of_light_rows.max(1.0);
        let least_named = self.heaviest().last().and_then(|key| self.heavy_rows(key)).unwrap_or(u32::MAX);
        for count in self.heavy.iter().map(|pair| u32_at(pair, NUMBER_BYTES)).filter(|&count| count <= least_named) {
            (rows, squares) = (rows + f64::from(count), squares + f64::from(count).powi(2));
        }
        squares / rows.max(1.0)
    }

    fn heavy_rows(&self, key: u32) -> Option<u32> {
        let place = self.heavy.binary_search_by_key(&key, |pair| u32_at(pair, 0)).ok()?;
        Some(u32_at(&self.heavy[place], NUMBER_BYTES))
    }

    pub fn has_counts(&self) -> bool {
        self.moments.is_some()
    }

    pub fn count(&self, key: u32) -> Option<KeyCount> {
        let (variance, light_rows) = self.moments?;
        let heavy = self.heavy_rows(key).map_or(0.0, f64::from);
        let (place, sign) = counter_of(key, self.counters.len() / NUMBER_BYTES);
        let light = f64::from(sign) * f64::from(i32::from_le_bytes(array(self.counters, place * NUMBER_BYTES)));
        Some(KeyCount { rows: heavy + light, variance, typical_rows: heavy.max(light_rows) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The key at each place has a number of rows that falls with the place.
    fn sketch_of(keys: u32, room: usize) -> (Vec<u8>, Vec<f64>) {
        let counts: Vec<_> = (1..=keys).map(|place| 1 + 5000 / place as usize).collect();
        let mut rows: Vec<_> = (0..).zip(&counts).flat_map(|(key, &count)| std::iter::repeat_n(key, count)).collect();
        fastrand::Rng::with_seed(1).shuffle(&mut rows);
        let mut sketcher = Sketcher::new(room).unwrap();
        rows.into_iter().for_each(|key| sketcher.add(key));
        let [whole, _] = sketcher.finish().unwrap();
        (whole, counts.into_iter().map(|count| count as f64).collect())
    }

    #[test]
    fn few_keys_are_counted_exactly() {
        let (bytes, counts) = sketch_of(500, 8 << 10);
        let sketch = Sketch::read(&bytes).unwrap();
        let found = (0..=500).map(|key| sketch.count(key).map(|count| (count.rows, count.variance)).unwrap());
        assert!(found.eq(counts.into_iter().chain([0.0]).map(|count| (count, 0.0))));
        assert!(sketch.heaviest().take(5).eq(0..5));
    }

    #[test]
    fn it_knows_that_many_keys_are_equally_heavy() {
        let counts = || (1..=20_000u32).map(|key| (key, if key <= 300 { 200 } else { 1 }));
        let mut sketcher = Sketcher::new(32 << 10).unwrap();
        counts().flat_map(|(key, count)| std::iter::repeat_n(key, count)).for_each(|key| sketcher.add(key));
        let [bytes, _] = sketcher.finish().unwrap();
        let sum = |power| counts().map(|(_, count)| (count as f64).powi(power)).sum::<f64>();
        let found = Sketch::read(&bytes).unwrap().rows_with_a_rows_key();
        assert!((0.9..1.1).contains(&(found * sum(1) / sum(2))), "{found}");
    }

    #[test]
    fn many_keys_are_right_on_average_with_the_stated_noise() {
        let (bytes, counts) = sketch_of(50_000, 8 << 10);
        let sketch = Sketch::read(&bytes).unwrap();
        let errors: Vec<_> = (0..).zip(&counts).map(|(key, count)| sketch.count(key).unwrap().rows - count).collect();
        let mean = |power| errors.iter().map(|error| error.powi(power)).sum::<f64>() / errors.len() as f64;
        let variance = sketch.count(0).unwrap().variance;
        assert!(bytes.len() < 9 << 10 && mean(1).abs() < 0.2, "{} bytes, off by {}", bytes.len(), mean(1));
        assert!((0.8..1.2).contains(&(mean(2) / variance)), "{} for {variance}", mean(2));
        assert!(errors[..10].iter().zip(&counts).all(|(error, count)| error.abs() < 0.1 * count));
    }
}
