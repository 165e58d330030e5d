//! What a build keeps so that it can later be told *which* values have left the table, and whether
//! those that have come are new. The bytes are part of the stored format.

use super::filter::{self, Filter, FilterBuilder};
use super::marks::Marks;
use super::sample::Value;
use crate::error::{Built, Damage};
use crate::format::{Reader, fields::Fields, put_number};
use crate::mix;

/// The stored numbers of the sections. A reader skips a number that it does not know.
const FILTER: u8 = 1;
const ROWS: u8 = 2;
const MARKS: u8 = 3;
/// The stored kinds of value. A text is stored as this plus its length, and then its bytes.
const NULL: usize = 0;
const UNKNOWN: usize = 1;
const TEXT: usize = 2;
/// The tags and lengths of the sections.
const FRAME_BYTES: usize = 16;
/// The rows of a sample take at most this share of its room each, so that it has several.
const LONGEST_SHARE: usize = 8;
/// With this many rows and still no verdict from the filter, the column is too large for one.
const ENOUGH_ROWS: usize = 256;

/// One row of a probed block.
pub struct TracedRow {
    /// Which of the probed blocks.
    pub probe: u8,
    /// The row's place in it.
    pub offset: u16,
    pub value: Value,
}

#[derive(Default)]
pub struct Tracer {
    rows: Vec<TracedRow>,
    filter: FilterBuilder,
}

#[derive(Default)]
pub struct Traces {
    /// A random share of the rows in the probed blocks.
    pub rows: Vec<TracedRow>,
    /// Those of all the values in the main summary.
    pub marks: Option<Marks>,
    filter: Option<Filter>,
}

impl Value {
    /// The longest text that a sample holds. PostgreSQL keeps longer ones compressed or out of line.
    const MAX_BYTES: usize = 2000;

    pub fn of(text: Option<&str>) -> Self {
        match text {
            None => Self::Null,
            Some(text) if text.len() <= Self::MAX_BYTES => Self::Text(text.into()),
            Some(_) => Self::Unknown,
        }
    }
}

impl Tracer {
    /// More room than this is of little use.
    pub const MAX_BYTES: usize = 3 * filter::MAX_BYTES;

    /// Takes note of any row, by a hash of the columns that its value comes from.
    pub fn add_digest(&mut self, digest: u64) {
        self.filter.add(digest);
    }

    pub fn add_probed(&mut self, row: TracedRow) {
        self.rows.push(row);
    }

    /// At most `most` bytes for [`Traces::read`]. The `marks` are kept if they fit, and the rest takes
    /// at most `wanted` bytes.
    pub fn finish(mut self, marks: Option<&Marks>, wanted: usize, most: usize) -> Built<Vec<u8>> {
        let (mut out, most) = (Vec::new(), most.saturating_sub(FRAME_BYTES));
        let marks = marks.map(Marks::write).filter(|bytes| bytes.len() <= most / 2);
        let room = wanted.min(most - marks.as_ref().map_or(0, Vec::len));
        if let Some(filter) = self.filter.finish(room / 3) {
            Fields::put_bytes(&mut out, FILTER, &filter.write()?)?;
        }
        let (mut rows, room) = (Vec::new(), room.saturating_sub(out.len()));
        self.rows.sort_by_key(|row| mix(u64::from(row.probe) << 16 | u64::from(row.offset)));
        for row in &self.rows {
            let (kind, text) = match &row.value {
                Value::Null => (NULL, ""),
                Value::Text(text) if text.len() <= room / LONGEST_SHARE => (TEXT + text.len(), &**text),
                Value::Text(_) | Value::Unknown => (UNKNOWN, ""),
            };
            let before = rows.len();
            rows.push(row.probe);
            put_number(&mut rows, row.offset.into());
            put_number(&mut rows, kind as u64);
            rows.extend_from_slice(text.as_bytes());
            if rows.len() > room {
                rows.truncate(before);
                break;
            }
        }
        if !rows.is_empty() {
            Fields::put_bytes(&mut out, ROWS, &rows)?;
        }
        if let Some(marks) = marks {
            Fields::put_bytes(&mut out, MARKS, &marks)?;
        }
        Ok(out)
    }
}

impl Traces {
    pub fn read(bytes: &[u8]) -> Result<Self, Damage> {
        let fields = Fields::read(bytes)?;
        Ok(Self {
            rows: fields.bytes(ROWS).map_or(Ok(Vec::new()), read_rows)?,
            marks: fields.bytes(MARKS).map(Marks::read).transpose()?,
            filter: fields.bytes(FILTER).map(Filter::read).transpose()?,
        })
    }

    /// Whether any of these rows is sure to have a value that the column did not hold.
    pub fn has_new(&self, digests: &[u64]) -> bool {
        self.filter.as_ref().and_then(|filter| filter.new_share(digests)).is_some_and(|share| share > 0.0)
    }

    /// The share of some newer rows whose values the column did not hold. Where the rows are many and
    /// the filter still cannot tell, it is left to their looks to show a change.
    pub fn new_share(&self, digests: &[u64]) -> f64 {
        let otherwise = if digests.len() >= ENOUGH_ROWS { 0.0 } else { 1.0 };
        self.filter.as_ref().map_or(1.0, |filter| filter.new_share(digests).unwrap_or(otherwise))
    }
}

fn read_rows(bytes: &[u8]) -> Result<Vec<TracedRow>, Damage> {
    let (mut reader, mut rows) = (Reader(bytes), Vec::new());
    while !reader.0.is_empty() {
        let (probe, offset) = (reader.byte()?, reader.number()?);
        let value = match reader.number()? {
            NULL => Value::Null,
            UNKNOWN => Value::Unknown,
            kind => {
                let (text, rest) = reader.0.split_at_checked(kind - TEXT).ok_or(Damage::Malformed)?;
                reader.0 = rest;
                Value::Text(str::from_utf8(text).map_err(|_| Damage::Malformed)?.into())
            }
        };
        rows.push(TracedRow { probe, offset, value });
    }
    Ok(rows)
}
