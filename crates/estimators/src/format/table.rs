//! Rows of `N` whole numbers, each column as few bytes wide as its largest value allows.

use super::{Reader, put_slice, u64_at};
use crate::error::{Built, Damage};

pub struct ByteTable<'a, const N: usize> {
    bytes: &'a [u8],
    /// Each column's offset in a row, and the mask of its width.
    columns: [(usize, u64); N],
    row_bytes: usize,
    len: usize,
}

impl<'a, const N: usize> ByteTable<'a, N> {
    pub fn write(out: &mut Vec<u8>, rows: &[[u64; N]]) -> Built<()> {
        let widths: [u8; N] = std::array::from_fn(|column| {
            let largest = rows.iter().fold(1, |all, row| all | row[column]);
            (largest.ilog2() / 8 + 1) as u8
        });
        let mut cells = Vec::new();
        cells.try_reserve_exact(rows.len() * N * 8)?;
        for row in rows {
            for (value, width) in row.iter().zip(widths) {
                cells.extend_from_slice(&value.to_le_bytes()[..width.into()]);
            }
        }
        out.extend_from_slice(&widths);
        put_slice(out, &cells)
    }

    pub fn read(reader: &mut Reader<'a>) -> Result<Self, Damage> {
        let mut columns = [(0, 0); N];
        let mut row_bytes = 0;
        for column in &mut columns {
            let width @ 1..=8 = usize::from(reader.byte()?) else { return Err(Damage::Malformed) };
            *column = (row_bytes, u64::MAX >> (64 - 8 * width));
            row_bytes += width;
        }
        let bytes = reader.slice()?;
        Ok(Self { bytes, columns, row_bytes, len: bytes.len() / row_bytes })
    }

    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn get(&self, row: usize) -> Option<[u64; N]> {
        (row < self.len).then(|| self.row(row))
    }

    #[inline(always)]
    fn row(&self, row: usize) -> [u64; N] {
        self.columns.map(|(offset, mask)| u64_at(self.bytes, row * self.row_bytes + offset) & mask)
    }

    /// How many leading rows satisfy `before`.
    #[inline]
    pub fn partition_point(&self, before: impl Fn([u64; N]) -> bool) -> usize {
        let (mut low, mut high) = (0, self.len);
        while low < high {
            let middle = low.midpoint(high);
            (low, high) = if before(self.row(middle)) { (middle + 1, high) } else { (low, middle) };
        }
        low
    }

    /// The row whose first column, by which the table is sorted, is `key`.
    pub fn find(&self, key: u64) -> Option<[u64; N]> {
        self.get(self.partition_point(|row| row[0] < key)).filter(|row| row[0] == key)
    }
}
