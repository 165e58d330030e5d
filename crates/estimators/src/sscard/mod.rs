//! SSCard: an FM-index over many strings.
//!
//! [`exact`] answers rank from a [`wavelet`] tree, counts rows exactly, and gives [`rows`] back.
//! [`spline`] is the paper's: a pruned suffix tree, and splines that give rank within an error.
//!
//! Both index the distinct values in byte order, with a boundary before each and one at the end.
//! The suffixes that start with a boundary then sort first: position 0 is the last boundary, and
//! position `v + 1` the one before value `v`.

mod digits;
pub mod exact;
pub mod rows;
pub mod spline;
mod values;
mod wavelet;

use crate::BOUNDARY;
use crate::error::Built;
use crate::format::staircase::Point;
use crate::input::chunk::Chunk;
use crate::input::suffixes;
use crate::input::workspace::{Control, push, with_capacity};

/// The longest string, in bytes, whose rows are counted exactly: the longest pattern and its
/// boundaries.
const DEPTH: usize = crate::MAX_PATTERN_BYTES + 2;

/// The sorted suffixes of a chunk, reduced to what every kind of index needs.
pub struct Transform {
    values: usize,
    rows: u64,
    /// The byte before each suffix.
    previous: Vec<u8>,
    /// After each position whose value several rows hold: the rows beyond the first, summed.
    copies: Vec<Point>,
    /// Where two suffixes of one value meet in the suffix tree: the rows counted twice, summed.
    repeats: Vec<Point>,
}

impl Transform {
    /// `chunk` is sorted, and `order` its suffix array.
    pub fn new(chunk: &Chunk, order: &[i32], control: &Control) -> Built<Self> {
        let mut previous = with_capacity(order.len())?;
        previous.push(chunk.text[chunk.text.len().saturating_sub(2)]);
        let (mut copies, mut repeats) = (Vec::new(), Vec::new());
        let mut total_copies = 0;
        // The open nodes of the suffix tree: depth, the position of the second child, rows repeated.
        let mut path: Vec<(usize, Point)> = Vec::new();
        suffixes::visit(chunk, order, DEPTH, control, |suffix| {
            let position = previous.len() as u64;
            previous.push(suffix.start.checked_sub(1).map_or(BOUNDARY, |at| chunk.text[at]));
            if suffix.weight > 1 {
                total_copies += u64::from(suffix.weight - 1);
                push(&mut copies, Point { x: position + 1, y: total_copies })?;
            }
            while let Some((_, node)) = path.pop_if(|node| node.0 > suffix.shared) {
                if node.y > 0 {
                    push(&mut repeats, node)?;
                }
            }
            if path.last().is_none_or(|node| node.0 < suffix.shared) {
                path.push((suffix.shared, Point { x: position, y: 0 }));
            }
            if suffix.repeated > 0 {
                let meeting = path.partition_point(|node| node.0 < suffix.repeated);
                path[meeting].1.y += u64::from(suffix.weight);
            }
            Ok(())
        })?;
        path.into_iter().filter(|node| node.1.y > 0).try_for_each(|node| push(&mut repeats, node.1))?;
        repeats.sort_unstable_by_key(|point| point.x);
        for at in 1..repeats.len() {
            repeats[at].y += repeats[at - 1].y;
        }
        Ok(Self { values: chunk.weights.len(), rows: chunk.rows(), previous, copies, repeats })
    }
}
