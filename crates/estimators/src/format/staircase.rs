//! A compressed list of points that rise in both coordinates: running totals and spline knots.
//!
//! Every [`BLOCK`]th point is stored in full, and the others as Golomb-coded differences.

use super::bits::{BitWriter, golomb, golomb_width};
use super::{Reader, put_number, put_slice, table::ByteTable};
use crate::error::{Built, Damage};

/// Points a block: a search decodes half of them, and a block's header costs them 2 bits each.
const BLOCK: usize = 32;
const MAX_ORDER: u8 = 24;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Point {
    pub x: u64,
    pub y: u64,
}

pub struct Staircase<'a> {
    len: usize,
    orders: [u32; 2],
    /// A block's first point and the bit at which the rest begin.
    blocks: ByteTable<'a, 3>,
    steps: &'a [u8],
}

/// The differences from one point to the next; `x` always rises, so one is taken off it.
fn step(pair: &[Point]) -> [u64; 2] {
    [pair[1].x - pair[0].x - 1, pair[1].y - pair[0].y]
}

impl<'a> Staircase<'a> {
    pub fn write(out: &mut Vec<u8>, points: &[Point]) -> Built<()> {
        // Some of the steps are enough to choose the codes by.
        let stride = points.len() / (points.len() / 8).clamp(64, 4096) + 1;
        let orders = [0, 1].map(|axis| {
            let bits = |order: &u8| -> u32 {
                let steps = points.windows(2).step_by(stride);
                steps.map(|pair| golomb_width(step(pair)[axis], (*order).into())).sum()
            };
            // An order beyond the widest step only adds bits.
            let widest = points.windows(2).step_by(stride).map(|pair| step(pair)[axis] | 1).max().unwrap_or(1);
            (0..=MAX_ORDER.min(widest.ilog2() as u8 + 1)).min_by_key(bits).unwrap_or(0)
        });
        let mut blocks = Vec::new();
        blocks.try_reserve_exact(points.len() / BLOCK + 1)?;
        let mut steps = BitWriter::default();
        for block in points.chunks(BLOCK) {
            blocks.push([block[0].x, block[0].y, steps.len() as u64]);
            for [dx, dy] in block.windows(2).map(step) {
                steps.put_golomb(dx, orders[0].into())?;
                steps.put_golomb(dy, orders[1].into())?;
            }
        }
        put_number(out, points.len() as u64);
        out.extend_from_slice(&orders);
        ByteTable::write(out, &blocks)?;
        put_slice(out, &steps.finish())
    }

    pub fn read(reader: &mut Reader<'a>) -> Result<Self, Damage> {
        let len = reader.number()?;
        let orders = [reader.byte()?, reader.byte()?];
        if orders.iter().any(|&order| order > MAX_ORDER) {
            return Err(Damage::Malformed);
        }
        Ok(Self { len, orders: orders.map(u32::from), blocks: ByteTable::read(reader)?, steps: reader.slice()? })
    }

    /// The last point that satisfies `before`, or else the origin, and the point after it.
    #[inline]
    pub fn around(&self, before: impl Fn(Point) -> bool) -> (Point, Option<Point>) {
        let next_block = self.blocks.partition_point(|[x, y, _]| before(Point { x, y }));
        let mut last = Point::default();
        if let Some([x, y, bit]) = self.blocks.get(next_block.wrapping_sub(1)) {
            last = Point { x, y };
            let mut bit = bit as usize;
            for _ in 1..self.len.saturating_sub((next_block - 1) * BLOCK).min(BLOCK) {
                let x = last.x.wrapping_add(golomb(self.steps, &mut bit, self.orders[0])).wrapping_add(1);
                let y = last.y.wrapping_add(golomb(self.steps, &mut bit, self.orders[1]));
                if !before(Point { x, y }) {
                    return (last, Some(Point { x, y }));
                }
                last = Point { x, y };
            }
        }
        (last, self.blocks.get(next_block).map(|[x, y, _]| Point { x, y }))
    }

    /// The height of the staircase at `x`.
    pub fn at(&self, x: u64) -> u64 {
        self.around(|point| point.x <= x).0.y
    }
}
