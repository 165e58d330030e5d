//! The paper's SSCard: a pruned suffix tree for short strings, and splines for rank.
//!
//! The paper hangs a spline for each byte on each leaf of the tree, and pushes a byte that is rare
//! there up to the parent. Here one byte's splines are joined end to end and all bytes' follow each
//! other, as one list of knots. Push-up decides where knots are forced: at both edges of a node
//! that holds enough of the byte, which makes rank exact there.
//!
//! Positions count a suffix once for each row that holds its value.

use super::Transform;
use crate::BOUNDARY;
use crate::error::{Built, Damage};
use crate::evidence::{Estimate, Source};
use crate::format::staircase::{Point, Staircase};
use crate::format::{Reader, put_number, table::ByteTable};
use crate::input::chunk::Chunk;
use crate::input::workspace::{Control, push, with_capacity};
use std::ops::Range;

/// The paper's `h`: the height of the tree.
const HEIGHT: usize = 3;
/// The paper's `c_m`: a byte with fewer occurrences under a node is pushed up.
const LEAST_OCCURRENCES: u64 = 10;
/// A node with fewer suffixes has no children. The paper's `l` is 5000; nodes and knots are so much
/// smaller here that a fuller tree fits in less space.
const LEAST_SUFFIXES: usize = 500;

/// A string of up to [`HEIGHT`] bytes, as a number in which its first byte is highest.
fn prepended(key: u64, len: usize, byte: u8) -> u64 {
    key | (u64::from(byte) + 1) << (9 * len)
}

/// Fits a spline within `epsilon` of points that arrive in order, by the greedy corridor.
#[derive(Clone, Default)]
struct Fitter {
    knots: Vec<Point>,
    last: Point,
    /// The least and greatest slope from the last knot that suits the points since, as fractions.
    corridor: Option<[(i128, i128); 2]>,
}

impl Fitter {
    fn add(&mut self, point: Point, epsilon: u32) -> Built<()> {
        let Some(&knot) = self.knots.last() else { return self.force(point) };
        if point.x == self.last.x {
            return Ok(());
        }
        let less = |a: (i128, i128), b: (i128, i128)| a.0 * b.1 < b.0 * a.1;
        let slope = |offset: i128| (i128::from(point.y - knot.y) + offset, i128::from(point.x - knot.x));
        let (mut least, mut greatest) = (slope(-i128::from(epsilon)), slope(epsilon.into()));
        if let Some([low, high]) = self.corridor {
            if less(slope(0), low) || less(high, slope(0)) {
                self.force(self.last)?;
                return self.add(point, epsilon);
            }
            least = if less(least, low) { low } else { least };
            greatest = if less(high, greatest) { high } else { greatest };
        }
        (self.last, self.corridor) = (point, Some([least, greatest]));
        Ok(())
    }

    /// Makes a knot of `point`, the last one added.
    fn force(&mut self, point: Point) -> Built<()> {
        (self.last, self.corridor) = (point, None);
        if self.knots.last() == Some(&point) { Ok(()) } else { push(&mut self.knots, point) }
    }
}

struct SplineBuilder<'a> {
    chunk: &'a Chunk,
    order: &'a [i32],
    transform: &'a Transform,
    /// A node's key and its suffixes.
    nodes: Vec<(u64, Range<usize>)>,
    /// A position at which a byte's rank must be exact.
    forced: Vec<(usize, u8)>,
}

impl SplineBuilder<'_> {
    /// Adds the subtree of the node for `path`, and returns the bytes that it pushes up.
    fn grow(&mut self, path: &mut Vec<u8>, range: Range<usize>) -> Built<[u64; 256]> {
        let mut pushed = [0; 256];
        let ends_value = path.len() > 1 && path.last() == Some(&BOUNDARY);
        if path.is_empty() || (path.len() < HEIGHT && range.len() >= LEAST_SUFFIXES && !ends_value) {
            let depth = path.len();
            let (text, order) = (&self.chunk.text, self.order);
            let byte_at = |start: &i32| text.get(*start as usize + depth).copied();
            let mut start = range.start;
            while start < range.end {
                let byte = byte_at(&order[start]);
                let end = start + order[start..range.end].partition_point(|next| byte_at(next) == byte);
                if let Some(byte) = byte {
                    path.push(byte);
                    let key = path.iter().rev().enumerate().fold(0, |key, (len, &byte)| prepended(key, len, byte));
                    push(&mut self.nodes, (key, start..end))?;
                    let child = self.grow(path, start..end)?;
                    pushed.iter_mut().zip(child).for_each(|(all, count)| *all += count);
                    path.pop();
                }
                start = end;
            }
        } else {
            self.transform.previous[range.clone()].iter().for_each(|&byte| pushed[usize::from(byte)] += 1);
        }
        for (byte, count) in pushed.iter_mut().enumerate().filter(|(_, count)| **count >= LEAST_OCCURRENCES) {
            push(&mut self.forced, (range.start, byte as u8))?;
            push(&mut self.forced, (range.end, byte as u8))?;
            *count = 0;
        }
        Ok(pushed)
    }

    /// The rows of the value that owns the byte before the suffix at `position`.
    fn weights(&self) -> impl Iterator<Item = u64> {
        let copies = &self.transform.copies;
        let mut next = 0;
        (0..self.order.len()).map(move |position| {
            let step = copies.get(next).filter(|step| step.x == position as u64 + 1);
            let extra = step.map_or(0, |step| step.y - next.checked_sub(1).map_or(0, |last| copies[last].y));
            next += usize::from(step.is_some());
            // Before a boundary stands the end of the value before; before the first, nothing.
            match position {
                0 if self.transform.values > 0 => self.chunk.weights[self.transform.values - 1].into(),
                0 | 1 => 0,
                _ if position <= self.transform.values => self.chunk.weights[position - 2].into(),
                _ => extra + 1,
            }
        })
    }

    /// Each byte's knots: position against rank. Also the total weight.
    fn fit(&mut self, epsilon: u32, control: &Control) -> Built<(Vec<Fitter>, u64)> {
        self.forced.sort_unstable();
        let mut forced = self.forced.iter().peekable();
        let mut fitters = vec![Fitter { knots: vec![Point::default()], ..Fitter::default() }; 256];
        let mut x = 0;
        for (position, (weight, &byte)) in self.weights().zip(&self.transform.previous).enumerate() {
            while let Some(&(_, byte)) = forced.next_if(|forced| forced.0 == position) {
                control.check()?;
                let fitter = &mut fitters[usize::from(byte)];
                let point = Point { x, y: fitter.last.y };
                fitter.add(point, epsilon).and_then(|()| fitter.force(point))?;
            }
            // Both corners of the step, so that the error is bounded between occurrences too.
            let fitter = &mut fitters[usize::from(byte)];
            let y = fitter.last.y;
            fitter.add(Point { x, y }, epsilon)?;
            x += weight;
            fitter.add(Point { x, y: y + weight }, epsilon)?;
        }
        for fitter in &mut fitters {
            let end = Point { x, y: fitter.last.y };
            fitter.add(end, epsilon).and_then(|()| fitter.force(end))?;
        }
        Ok((fitters, x))
    }
}

pub struct Spline<'a> {
    epsilon: u32,
    rows: u32,
    /// The weight of all suffixes.
    len: u64,
    /// By key: a node's first position, its occurrences, and its rows.
    nodes: ByteTable<'a, 4>,
    /// From `byte * (len + 1) + position` to the position of the suffix that is longer by `byte`.
    knots: Staircase<'a>,
}

/// A string on its way through the bidirectional search.
#[derive(Clone)]
pub struct SplineRange {
    /// While the string is short enough for the tree.
    key: u64,
    len: usize,
    range: Range<f64>,
    /// How far each end of the range may be from the truth.
    error: f64,
    /// The occurrences and rows of the longest suffix that the tree holds.
    node: (u64, u64),
    in_tree: bool,
}

impl<'a> Spline<'a> {
    pub fn write(
        chunk: &Chunk,
        order: &[i32],
        transform: &Transform,
        epsilon: u32,
        control: &Control,
    ) -> Built<Vec<u8>> {
        let mut builder = SplineBuilder { chunk, order, transform, nodes: Vec::new(), forced: Vec::new() };
        builder.grow(&mut Vec::new(), 0..order.len())?;
        let (fitters, len) = builder.fit(epsilon, control)?;
        let mut knots = with_capacity(fitters.iter().map(|fitter| fitter.knots.len()).sum())?;
        let mut earlier = 0;
        for (byte, fitter) in fitters.iter().enumerate() {
            knots.extend(
                fitter.knots.iter().map(|knot| Point { x: byte as u64 * (len + 1) + knot.x, y: earlier + knot.y }),
            );
            earlier += fitter.last.y;
        }

        let total = |steps: &[Point], x: usize| {
            steps[..steps.partition_point(|step| step.x <= x as u64)].last().map_or(0, |step| step.y)
        };
        // The text's last boundary, at position 0, belongs to no row.
        let weight_before = |position: usize| (position as u64 + total(&transform.copies, position)).saturating_sub(1);
        let mut nodes = with_capacity(builder.nodes.len())?;
        nodes.extend(builder.nodes.iter().map(|(key, range)| {
            let occurrences = weight_before(range.end) - weight_before(range.start);
            let repeated = total(&transform.repeats, range.end - 1) - total(&transform.repeats, range.start);
            [*key, weight_before(range.start), occurrences, occurrences - repeated]
        }));
        nodes.sort_unstable();

        let mut out = Vec::new();
        [epsilon.into(), transform.rows, len].into_iter().for_each(|number| put_number(&mut out, number));
        ByteTable::write(&mut out, &nodes)?;
        Staircase::write(&mut out, &knots)?;
        Ok(out)
    }

    pub fn read(bytes: &'a [u8]) -> Result<Self, Damage> {
        let reader = &mut Reader(bytes);
        Ok(Self {
            epsilon: reader.number()?,
            rows: reader.number()?,
            len: reader.number()?,
            nodes: ByteTable::read(reader)?,
            knots: Staircase::read(reader)?,
        })
    }

    pub fn epsilon(&self) -> u32 {
        self.epsilon
    }

    pub fn total_rows(&self) -> u64 {
        self.rows.into()
    }

    /// The FM-index's step backwards from `position`, within epsilon.
    fn step(&self, byte: u8, position: f64) -> f64 {
        let base = u64::from(byte).wrapping_mul(self.len.wrapping_add(1));
        let x = base.wrapping_add((position as u64).min(self.len));
        let (from, to) = self.knots.around(|knot| knot.x <= x);
        let slope = to.map_or(0.0, |to| to.y.wrapping_sub(from.y) as f64 / to.x.wrapping_sub(from.x).max(1) as f64);
        from.y as f64 + slope * (x.wrapping_sub(from.x) as f64 + position.fract())
    }

    /// The empty string.
    pub fn start(&self) -> SplineRange {
        SplineRange {
            key: 0,
            len: 0,
            range: 0.0..self.len as f64,
            error: 0.0,
            node: (self.len, self.rows.into()),
            in_tree: true,
        }
    }

    /// Takes the tree's word for as long as it has one, and the splines' after that.
    pub fn prepend(&self, byte: u8, found: &SplineRange) -> SplineRange {
        let (len, short) = (found.len + 1, found.len < HEIGHT);
        let key = if short { prepended(found.key, found.len, byte) } else { 0 };
        if let Some([_, start, occurrences, rows]) = short.then(|| self.nodes.find(key)).flatten() {
            let range = start as f64..start as f64 + occurrences as f64;
            return SplineRange { key, len, range, error: 0.0, node: (occurrences, rows), in_tree: true };
        }
        let range = self.step(byte, found.range.start)..self.step(byte, found.range.end);
        // Rank rises no faster than position, so errors add up and do not multiply.
        SplineRange { key, len, range, error: found.error + f64::from(self.epsilon), node: found.node, in_tree: false }
    }

    pub fn estimate(&self, found: &SplineRange) -> Estimate {
        let (node_occurrences, node_rows) = found.node;
        if found.in_tree {
            return Estimate::exactly(node_rows.min(self.rows.into()), Source::Spline);
        }
        let occurrences = (found.range.end - found.range.start).max(0.0);
        // A row repeats a string no more often than it repeats the string's suffix.
        let low = ((occurrences - 2.0 * found.error) as u64).saturating_sub(node_occurrences.saturating_sub(node_rows));
        let high = ((occurrences + 2.0 * found.error).ceil() as u64).min(node_rows).min(self.rows.into());
        Estimate::new(occurrences, low, high, Source::Spline)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::chunk::Distinct;

    #[test]
    fn rank_is_within_epsilon_at_every_position() {
        let mut random = fastrand::Rng::with_seed(7);
        for epsilon in [1, 4, 32] {
            let mut distinct = Distinct::default();
            for _ in 0..1500 {
                let value: Vec<u8> =
                    (0..random.usize(..9)).map(|_| b'a' + random.u8(..4).min(random.u8(..4))).collect();
                distinct.add(&value, random.u32(1..4)).unwrap();
            }
            let chunk = distinct.chunk.sorted().unwrap();
            let (order, control) = (chunk.suffix_array().unwrap(), Control::default());
            let transform = Transform::new(&chunk, &order, &control).unwrap();
            let bytes = Spline::write(&chunk, &order, &transform, epsilon, &control).unwrap();
            let spline = Spline::read(&bytes).unwrap();

            // The byte before each suffix, once for each row of the value that it belongs to.
            let owner = |at: usize| chunk.text[..=at].iter().filter(|&&byte| byte == BOUNDARY).count() - 1;
            let before = order.iter().filter(|&&start| start > 0).map(|&start| start as usize - 1);
            let column: Vec<u8> =
                before.flat_map(|at| vec![chunk.text[at]; chunk.weights[owner(at)] as usize]).collect();
            for byte in [BOUNDARY, b'a', b'b', b'd', b'z'] {
                let mut truth = column.iter().filter(|&&other| other < byte).count() as f64;
                for (position, &here) in column.iter().enumerate() {
                    assert!((spline.step(byte, position as f64) - truth).abs() <= f64::from(epsilon) + 1e-6);
                    truth += f64::from(here == byte);
                }
            }
        }
    }
}
