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
use crate::input::workspace::{Control, filled, push};

/// The longest string, in bytes, whose rows are counted exactly: the longest pattern and its
/// boundaries.
const DEPTH: usize = crate::MAX_PATTERN_BYTES + 2;

/// Fewer suffixes than this are not worth two threads.
pub const LEAST_DIVIDED: usize = 1 << 17;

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
    /// `chunk` is sorted, and `order` its suffix array. A large one must be given in a rayon pool.
    pub fn new(chunk: &Chunk, order: &[i32], control: &Control) -> Built<Self> {
        let mut previous = filled(chunk.text[chunk.text.len().saturating_sub(2)], order.len())?;
        // Suffixes with different first bytes have nothing in common, so there the work can be divided.
        let (first_byte, middle) = (|&start: &i32| chunk.text[start as usize], order.len() / 2);
        let split = order.partition_point(|start| first_byte(start) < first_byte(&order[middle]));
        let split = if order.len() < LEAST_DIVIDED { order.len() } else { split.max(1) };
        let (first, second) = previous[1..].split_at_mut(split - 1);
        let half =
            |from: usize, previous: &mut [u8]| steps(chunk, &order[from..][..previous.len()], from, previous, control);
        let (first, second) = if second.is_empty() {
            (half(1, first), Ok(Default::default()))
        } else {
            rayon::join(|| half(1, first), || half(split, second))
        };
        let (mut totals, second) = (first?, second?);
        for (all, more) in totals.iter_mut().zip(second) {
            all.try_reserve_exact(more.len())?;
            all.extend(more);
            (1..all.len()).for_each(|at| all[at].y += all[at - 1].y);
        }
        let [copies, repeats] = totals;
        Ok(Self { values: chunk.weights.len(), rows: chunk.rows(), previous, copies, repeats })
    }
}

/// Fills in `previous` for the suffixes in `order`, the first of which is at position `from`. Returns their steps of
/// [`Transform::copies`] and [`Transform::repeats`], not yet summed.
#[multiversion::multiversion(targets("x86_64+popcnt+bmi1+bmi2+avx2"))]
fn steps(chunk: &Chunk, order: &[i32], from: usize, previous: &mut [u8], control: &Control) -> Built<[Vec<Point>; 2]> {
    let (mut copies, mut repeats, mut position) = (Vec::new(), Vec::new(), from as u64);
    // The open nodes of the suffix tree: depth, the position of the second child, rows repeated.
    let (mut path, mut node_at_depth) = (Vec::<(usize, Point)>::new(), [0u16; DEPTH + 1]);
    suffixes::visit(
        chunk,
        order,
        DEPTH,
        control,
        #[inline(always)]
        |suffix| {
            previous[position as usize - from] = suffix.start.checked_sub(1).map_or(BOUNDARY, |at| chunk.text[at]);
            if suffix.weight > 1 {
                push(&mut copies, Point { x: position + 1, y: u64::from(suffix.weight - 1) })?;
            }
            while let Some((_, node)) = path.pop_if(|node| node.0 > suffix.shared) {
                if node.y > 0 {
                    push(&mut repeats, node)?;
                }
            }
            if path.last().is_none_or(|node| node.0 < suffix.shared) {
                node_at_depth[suffix.shared] = path.len() as u16;
                path.push((suffix.shared, Point { x: position, y: 0 }));
            }
            // Two suffixes meet at a node that is still open.
            if suffix.repeated > 0 {
                path[usize::from(node_at_depth[suffix.repeated])].1.y += u64::from(suffix.weight);
            }
            position += 1;
            Ok(())
        },
    )?;
    path.into_iter().filter(|node| node.1.y > 0).try_for_each(|node| push(&mut repeats, node.1))?;
    repeats.sort_unstable_by_key(|point| point.x);
    Ok([copies, repeats])
}
