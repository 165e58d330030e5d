//! Collects the sampled values of one summarized text, and makes its link.

use super::reservoir::Reservoir;
use super::{Host, LinkPlan};
use crate::Alphabet;
use crate::change::fingerprint_of;
use crate::effort::Effort;
use crate::error::Built;
use crate::format::packed;
use crate::input::chunk::{Chunk, Distinct};
use crate::input::workspace::{Control, filled, with_capacity};
use crate::profile::link::{Link, Tie};
use crate::sscard::exact::{Exact, Layout};
use crate::sscard::{LEAST_DIVIDED, Transform};

/// The values that are read from an index between two looks for a cancel.
const BATCH: usize = 1024;
/// What an index takes for each byte of distinct text, and at least: a first guess.
const INDEX_BYTES_PER_BYTE: f64 = 0.8;
const LEAST_INDEX_BYTES: usize = 600;
/// An index that turns out too large is built again for this share of what should fit.
const NEXT_AIM: f64 = 0.9;
/// The tags and lengths of a link's fields, and its small ones.
const FRAME_BYTES: usize = 88;

/// Adds a row to a reservoir of texts. A record is empty for NULL, and otherwise has one byte after its text.
pub fn add(reservoir: &mut Reservoir, priority: u64, text: Option<&str>) -> Built<()> {
    reservoir.add(priority, &text.map_or([&[][..]; 2], |text| [text.as_bytes(), &[0]]))
}

/// The place that each of some distinct values has in byte order, which is how an index numbers them.
fn ranks(values: &[&[u8]]) -> Built<Vec<u32>> {
    let start = |value: &[u8]| u64::from_be_bytes(crate::format::array(value, 0));
    let mut sorted = with_capacity(values.len())?;
    sorted.extend(values.iter().zip(0u32..).map(|(value, place)| (start(value), place)));
    sorted.sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| values[a.1 as usize].cmp(values[b.1 as usize])));
    let mut ranks = filled(0, values.len())?;
    (0..).zip(sorted).for_each(|(rank, (_, place))| ranks[place as usize] = rank);
    Ok(ranks)
}

pub struct Texts<'a> {
    tie: Tie,
    /// The summary's.
    alphabet: Option<&'a Alphabet>,
    borrowed_values: usize,
    distinct: Chunk,
    /// The number of each distinct value in the borrowed index, if it is there.
    numbers: Vec<Option<u32>>,
    /// In the profile's order: the place of each row's value among the distinct ones.
    rows: Vec<Option<u32>>,
}

impl<'a> Texts<'a> {
    pub fn new(plan: &LinkPlan<'a>, may_borrow: bool, reservoir: Reservoir, host: &mut impl Host) -> Built<Self> {
        let (mut distinct, mut places, mut fingerprint) = (Distinct::default(), with_capacity(reservoir.len())?, 0u64);
        distinct.reserve(reservoir.len())?;
        for record in 0..reservoir.len() {
            let text = reservoir.record(record).split_last().map(|(_, text)| text);
            places.push(text.map(|text| distinct.place_for(text, 1)).transpose()?.map(|place| place as u32));
            fingerprint = fingerprint.wrapping_add(fingerprint_of(text));
        }
        let mut rows = with_capacity(places.len())?;
        rows.extend(reservoir.order()?.into_iter().map(|record| places[record as usize]));
        drop((reservoir, places));
        host.poll();

        let index = if may_borrow { plan.summary.quick_index() } else { None };
        let mut numbers = filled(None, distinct.chunk.weights.len())?;
        match index {
            // These are the very values that were summarized, so the index need not be read, which takes longer.
            Some(index) if fingerprint == plan.fingerprint && index.value_count() as usize == numbers.len() => {
                let mut values = with_capacity(numbers.len())?;
                values.extend(distinct.chunk.values().map(|value| value.0));
                numbers.iter_mut().zip(ranks(&values)?).for_each(|(number, rank)| *number = Some(rank));
            }
            Some(index) => {
                for first in (0..index.value_count()).step_by(BATCH) {
                    host.poll();
                    let batch: Vec<_> = (first..index.value_count()).take(BATCH).collect();
                    index.read_values(&batch, &mut Effort::new(u32::MAX), |at, bytes| {
                        distinct.place_of(bytes).into_iter().for_each(|place| numbers[place] = Some(batch[at]));
                    });
                }
            }
            None => {}
        }
        Ok(Self {
            tie: Tie {
                id: plan.id,
                column: plan.column,
                checksum: plan.summary.checksum,
                is_borrowed: index.is_some(),
            },
            alphabet: plan.summary.alphabet.as_ref(),
            borrowed_values: index.map_or(0, |index| index.value_count() as usize),
            distinct: distinct.chunk,
            numbers,
            rows,
        })
    }

    /// The most that it takes for so many rows, without an index of its own.
    pub fn bytes_for(&self, rows: usize) -> usize {
        let (rows, borrowed) = (rows.min(self.rows.len()), self.borrowed_values);
        let own = if self.numbers.contains(&None) { rows } else { 0 };
        let [value_bits, row_bits] = [borrowed + own, rows].map(|greatest| packed::width(greatest) as usize);
        FRAME_BYTES + (rows * (value_bits + row_bits) + (borrowed + 1) * row_bits) / 8
    }

    /// The values that are not borrowed, of as many of the first `rows` as an index of about `room` bytes holds.
    fn own_values(&self, rows: usize, room: usize) -> Built<OwnValues<'_>> {
        let mut own = OwnValues { places: Vec::new(), texts: Vec::new(), rows: rows.min(self.rows.len()), bytes: 0 };
        if !self.numbers.contains(&None) {
            return Ok(own);
        }
        let (mut texts, mut is_taken) = (with_capacity(self.numbers.len())?, filled(false, self.numbers.len())?);
        texts.extend(self.distinct.values().map(|value| value.0));
        (own.places, own.texts) = (with_capacity(texts.len())?, with_capacity(texts.len())?);
        // Each value also has the start of its rows.
        let (start_bytes, mut bytes) = (f64::from(packed::width(rows)) / 8.0, LEAST_INDEX_BYTES as f64);
        for (row, place) in self.rows[..own.rows].iter().enumerate() {
            let Some(place) = place.map(|place| place as usize) else { continue };
            if self.numbers[place].is_none() && !std::mem::replace(&mut is_taken[place], true) {
                bytes += (texts[place].len() + 1) as f64 * INDEX_BYTES_PER_BYTE + start_bytes;
                if bytes > room as f64 {
                    own.rows = row;
                    break;
                }
                own.bytes = bytes.ceil() as usize;
                own.places.push(place);
                own.texts.push(texts[place]);
            }
        }
        Ok(own)
    }

    /// About the bytes that an index of its own would take for all its rows.
    pub fn index_bytes(&self) -> Built<usize> {
        Ok(self.own_values(self.rows.len(), usize::MAX)?.bytes)
    }

    /// The link for up to `rows` rows, in at most `room` bytes more than [`Self::bytes_for`] them.
    pub fn write(&self, rows: usize, room: usize, host: &mut impl Host) -> Built<Vec<u8>> {
        let mut aim = room;
        loop {
            let own = self.own_values(rows, aim)?;
            let bytes = self.write_with(&own, host)?;
            let taken = bytes.len().saturating_sub(self.bytes_for(rows));
            if taken <= room || own.bytes == 0 {
                return Ok(bytes);
            }
            aim = (own.bytes as f64 * NEXT_AIM * room as f64 / taken as f64) as usize;
        }
    }

    fn write_with(&self, own: &OwnValues, host: &mut impl Host) -> Built<Vec<u8>> {
        let (first, ranks, mut numbers) =
            (self.borrowed_values, ranks(&own.texts)?, with_capacity(self.numbers.len())?);
        numbers.extend_from_slice(&self.numbers);
        let mut in_order = filled(0, ranks.len())?;
        for (at, (&place, &rank)) in own.places.iter().zip(&ranks).enumerate() {
            (numbers[place], in_order[rank as usize]) = (Some(first as u32 + rank), at);
        }
        let mut values = with_capacity(own.rows)?;
        let stored =
            |place: &Option<u32>| place.and_then(|place| numbers[place as usize]).map_or(0, |number| number + 1);
        values.extend(self.rows[..own.rows].iter().map(stored));

        // Its weights are the rows of each value, by which rows are drawn.
        let (mut weights, mut chunk) = (filled(0, ranks.len())?, Chunk::default());
        values
            .iter()
            .filter_map(|value| value.checked_sub(first as u32 + 1))
            .for_each(|rank| weights[rank as usize] += 1);
        in_order.iter().zip(weights).try_for_each(|(&at, weight)| chunk.append(own.texts[at], weight))?;
        let alphabet = self.alphabet.and_then(|known| known.extended(str::from_utf8(&chunk.text).ok()?));
        let is_small = chunk.text.len() < LEAST_DIVIDED;
        let index = move |control: &Control| {
            Exact::write(&Transform::new(&chunk, &chunk.suffix_array()?, control)?, Layout::Fast)
        };
        let index = if ranks.is_empty() {
            Vec::new()
        } else if is_small {
            index(&Control::default())?
        } else {
            host.run(Box::new(index))?
        };
        Link::write(self.tie, &index, alphabet.as_ref(), &values, first + ranks.len())
    }
}

/// What a link's own index is to hold.
struct OwnValues<'a> {
    /// The place of each among the distinct values, and its text.
    places: Vec<usize>,
    texts: Vec<&'a [u8]>,
    /// How many of the first rows have no other value that is not borrowed.
    rows: usize,
    /// About the size of the index.
    bytes: usize,
}
