//! Builds a profile from one pass over a table.
//!
//! The rows are sampled into [`reservoir`]s as they come. Then each column gets its [`ranges`], the budget decides
//! how many of the rows stay, each summarized text gets its link ([`texts`]), and the trees are trained on
//! [`examples`]. All runs on the caller's thread but for the jobs that are handed to the [`Host`].

mod examples;
pub(super) mod ranges;
mod reservoir;
mod texts;

use super::column::KEY_BYTES;
use super::keys::sketch::Sketcher;
use super::trees::{self, Trees};
use super::{Profile, field};
use crate::change::Cell;
use crate::error::{BuildError, Built};
use crate::format::{envelope, fields::Fields, put_number, put_slice, take_number};
use crate::input::workspace::{Control, with_capacity};
use crate::{LEAST_BUDGET, Summary, mix};
use ranges::Ranged;
use reservoir::Reservoir;
use std::cmp::Ordering;
use texts::Texts;

/// A longer value is neither compared nor stored. ANALYZE has the same limit.
pub const MAX_CELL_BYTES: usize = 1024;
/// The envelope, and the profile's small fields.
const FRAME_BYTES: usize = 90;
/// The tags and lengths of a column's fields, and its small ones.
const COLUMN_FRAME_BYTES: usize = 80;
/// About what a link takes for a row, without an index of its own.
const LINK_ROW_BYTES: usize = 5;
/// Columns are left out rather than sample fewer rows than ANALYZE does by default.
const WANTED_ROWS: usize = 30_000;
/// But under a small budget, this many columns are kept all the same.
const LEAST_COLUMNS: usize = 12;
/// Each column and each link is given at least this much of the budget.
const LEAST_PART_BYTES: usize = 256;
/// Listed values take at most one part in this many of the budget, and so do the trees, and borrowed values' starts.
const SMALL_PART: usize = 8;
/// The bytes that a borrowed value takes, whether or not a sampled row holds it.
const BORROWED_VALUE_BYTES: usize = 2;
/// The sketches take at most one part in this many, and each between these sizes, or else nothing.
const SKETCH_PART: usize = 16;
const SKETCH_BYTES: (usize, usize) = (256, 1 << 20);
/// Indexes of the links' own take at most one part in this many.
const INDEX_PART: usize = 2;
/// However little memory is allowed, the sampled texts may take this many times the budget, since values repeat.
const TEXT_IN_BUDGETS: usize = 4;
/// The sampled cells take at most this many times the budget.
const SAMPLE_IN_BUDGETS: usize = 12;
/// A cell is stored as one of these, or as a greater number for its length and then its bytes.
const NULL_CELL: usize = 0;
const LONG_CELL: usize = 1;
const VALUE_CELL: usize = 2;

/// Work that takes long and needs nothing of the caller's. It must run in a rayon pool.
pub type Job = Box<dyn FnOnce(&Control) -> Result<Vec<u8>, BuildError> + Send>;

/// How the caller's values are ordered. A column is known by its place among those that were planned.
pub trait ColumnOrder {
    fn compare(&mut self, column: usize, a: &[u8], b: &[u8]) -> Ordering;
    /// It is called only for a column that is a key. Values that compare equal must have one hash.
    fn hash(&mut self, column: usize, value: &[u8]) -> u32;
}

/// What a build needs of its caller.
pub trait Host: ColumnOrder {
    fn run(&mut self, job: Job) -> Result<Vec<u8>, BuildError>;
    /// It is called often, and may stop the build by unwinding.
    fn poll(&mut self);
}

#[derive(Clone)]
pub struct ColumnPlan {
    /// These two are stored as they are.
    pub number: i16,
    pub signature: u64,
    /// Whether to keep each row's hash, by which one value can be told from the others in its range.
    pub is_key: bool,
    /// Whether that key is likely to be joined on. It then gets an index, and a sketch unless it `is_unique`.
    pub is_joined: bool,
    pub is_unique: bool,
    /// Whether its values are to be put in order even if they are very many. Comparing texts is slow.
    pub needs_order: bool,
    /// Whether it stays even if that leaves room for few rows.
    pub is_required: bool,
    /// The most of its values that may be stored.
    pub most_listed: usize,
}

pub struct LinkPlan<'a> {
    pub id: i64,
    /// The caller's number for the text's column, unless it is an expression.
    pub column: Option<i16>,
    pub summary: &'a Summary<'a>,
    /// That of the values which the summary was built from; see [`crate::change::fingerprint_of`].
    pub fingerprint: u64,
}

pub struct Builder {
    budget: usize,
    columns: Vec<ColumnPlan>,
    /// A record has a cell of each column.
    rows: Reservoir,
    /// The texts of each link, and whether it may borrow its summary's index.
    links: Vec<(Reservoir, bool)>,
    /// The place of each column that gets a sketch, and its builder.
    sketchers: Vec<(usize, Sketcher)>,
    table_rows: u64,
    seed: u64,
    priority: u64,
    record: Vec<u8>,
}

fn row_bytes(columns: &[ColumnPlan]) -> usize {
    columns.iter().map(|column| if column.is_key { 1 + KEY_BYTES } else { 1 }).sum::<usize>()
}

fn sketchers(columns: &[ColumnPlan], budget: usize) -> Built<Vec<(usize, Sketcher)>> {
    let mut places: Vec<_> = (0..columns.len()).filter(|&at| columns[at].is_joined && !columns[at].is_unique).collect();
    places.truncate(budget / SKETCH_PART / SKETCH_BYTES.0);
    let room = (budget / SKETCH_PART / places.len().max(1)).min(SKETCH_BYTES.1);
    places.into_iter().map(|place| Ok((place, Sketcher::new(room)?))).collect()
}

#[inline]
fn next_cell<'a>(record: &mut &'a [u8]) -> Cell<'a> {
    let mut length = 0;
    let kind = take_number(record, &mut length) as usize;
    let value;
    (value, *record) = record[length..].split_at(kind.saturating_sub(VALUE_CELL));
    match kind {
        NULL_CELL => Cell::Null,
        LONG_CELL => Cell::TooLong,
        _ => Cell::Value(value),
    }
}

fn put_list(out: &mut Vec<u8>, number: u8, items: impl ExactSizeIterator<Item = Built<Vec<u8>>>) -> Built<()> {
    let mut list = Vec::new();
    put_number(&mut list, items.len() as u64);
    for item in items {
        put_slice(&mut list, &item?)?;
    }
    Fields::put_bytes(out, number, &list)
}

impl Builder {
    /// `columns` and `links` are the most wanted first; the last may be left out. The table has about
    /// `expected_rows`. The profile will take at most `budget` bytes, and its texts about half of `memory` meanwhile.
    pub fn new(
        mut columns: Vec<ColumnPlan>,
        links: &[LinkPlan],
        expected_rows: usize,
        budget: usize,
        memory: usize,
    ) -> Result<Self, BuildError> {
        if budget < LEAST_BUDGET {
            return Err(BuildError::BudgetTooSmall);
        }
        let most_parts = budget / LEAST_PART_BYTES;
        let links = &links[..links.len().min(most_parts / 2)];
        columns.truncate(most_parts - links.len());
        let borrowable = budget / SMALL_PART / BORROWED_VALUE_BYTES / links.len().max(1);
        let may_borrow = |link: &LinkPlan| {
            // Where the table is expected to fit, a borrowed value takes no more than a row would.
            let most = borrowable
                .max((budget / (row_bytes(&columns) + 2 * LINK_ROW_BYTES * links.len())).min(2 * expected_rows));
            link.summary.quick_index().is_some_and(|index| index.value_count() as usize <= most)
        };
        let borrows: Vec<_> = links.iter().map(may_borrow).collect();
        let for_rows = if borrows.contains(&false) { budget - budget / INDEX_PART / 2 } else { budget };
        let most_rows = |columns: &[ColumnPlan]| for_rows / (row_bytes(columns) + LINK_ROW_BYTES * links.len()).max(1);
        while columns.len() > LEAST_COLUMNS && most_rows(&columns) < WANTED_ROWS.min(expected_rows) {
            let Some(_) = columns.pop_if(|column| !column.is_required) else { break };
        }
        let most_rows = most_rows(&columns);
        let text_bytes = (memory / 2).max(TEXT_IN_BUDGETS * budget) / links.len().max(1);
        let texts = borrows.into_iter().map(|borrows| (Reservoir::new(most_rows, text_bytes), borrows)).collect();
        let rows = Reservoir::new(most_rows, SAMPLE_IN_BUDGETS * budget);
        let sketchers = sketchers(&columns, budget)?;
        Ok(Self {
            budget,
            columns,
            rows,
            links: texts,
            sketchers,
            table_rows: 0,
            seed: 0,
            priority: 0,
            record: Vec::new(),
        })
    }

    /// Makes it sample other rows. Tables that may be joined need different seeds, or rows at the same places in both
    /// would be found together too often.
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// The columns that are kept.
    pub fn columns(&self) -> &[ColumnPlan] {
        &self.columns
    }

    /// How many of the links are kept.
    pub fn link_count(&self) -> usize {
        self.links.len()
    }

    /// The places of the columns that get a sketch.
    pub fn sketched_columns(&self) -> impl Iterator<Item = usize> {
        self.sketchers.iter().map(|sketcher| sketcher.0)
    }

    /// Each row of the table, sampled or not, must give its cell to each sketch, which is known by its place among those.
    #[inline]
    pub fn add_to_sketch(&mut self, sketch: usize, cell: Cell, host: &mut impl Host) {
        let (column, sketcher) = &mut self.sketchers[sketch];
        match cell {
            Cell::Value(bytes) if bytes.len() <= MAX_CELL_BYTES => sketcher.add(host.hash(*column, bytes)),
            Cell::Value(_) | Cell::TooLong | Cell::Null => {}
        }
    }

    /// Begins the table's next row, and returns whether it is sampled. If so, give it a cell for each column, in
    /// their order, and each text that is wanted, and then end it.
    pub fn begin_row(&mut self) -> bool {
        self.table_rows += 1;
        self.priority = mix(self.table_rows.wrapping_add(self.seed));
        self.record.clear();
        self.rows.wants(self.priority)
    }

    #[inline]
    pub fn add_cell(&mut self, cell: Cell) {
        let (kind, bytes) = match cell {
            Cell::Null => (NULL_CELL, &[][..]),
            Cell::Value(bytes) if bytes.len() <= MAX_CELL_BYTES => (VALUE_CELL + bytes.len(), bytes),
            Cell::Value(_) | Cell::TooLong => (LONG_CELL, &[][..]),
        };
        put_number(&mut self.record, kind as u64);
        self.record.extend_from_slice(bytes);
    }

    pub fn wants_text(&self, link: usize) -> bool {
        self.links[link].0.wants(self.priority)
    }

    pub fn add_text(&mut self, link: usize, text: Option<&str>) -> Result<(), BuildError> {
        texts::add(&mut self.links[link].0, self.priority, text)
    }

    pub fn end_row(&mut self) -> Result<(), BuildError> {
        self.rows.add(self.priority, &[&self.record])
    }

    fn ranged_columns(&self, order: &[u32], host: &mut impl Host) -> Built<Vec<Ranged>> {
        let mut records = with_capacity(self.rows.len())?;
        records.extend((0..self.rows.len()).map(|place| self.rows.record(place)));
        let (mut ranged, mut room) = (Vec::<Ranged>::new(), self.budget / SMALL_PART);
        for column in self.columns.iter().enumerate() {
            host.poll();
            let own_room = room / (self.columns.len() - ranged.len());
            ranged.push(Ranged::new(column, records.iter_mut().map(next_cell), order, own_room, host)?);
            room -= ranged[column.0].listed_bytes();
        }
        Ok(ranged)
    }

    /// The bytes for [`Profile::open`]. `plans` are the links as they were given at first, and `recipe` is stored as it is.
    pub fn finish(mut self, plans: &[LinkPlan], recipe: u64, host: &mut impl Host) -> Result<Vec<u8>, BuildError> {
        let order = self.rows.order()?;
        let (mut columns, collected) = (self.ranged_columns(&order, host)?, order.len());
        for (place, sketcher) in self.sketchers {
            columns[place].sketches = sketcher.finish()?;
        }
        let is_whole = |rows: usize| rows as u64 == self.table_rows;
        self.rows = Reservoir::new(0, 0);
        let mut texts = Vec::new();
        for (plan, (mut reservoir, may_borrow)) in plans.iter().zip(self.links) {
            reservoir.cut_to(collected)?;
            texts.push(Texts::new(plan, may_borrow, reservoir, host)?);
        }
        let index_bytes = texts.iter().map(Texts::index_bytes).collect::<Built<Vec<_>>>()?;
        let trees_room = if trees::MAX_BYTES <= self.budget / SMALL_PART { trees::MAX_BYTES } else { 0 };
        let bytes_for = |rows: usize| {
            let of_columns = columns.iter().map(|column| COLUMN_FRAME_BYTES + column.bytes_for(rows, is_whole(rows)));
            let of_links = texts.iter().map(|link| link.bytes_for(rows));
            FRAME_BYTES + trees_room + rows + of_columns.chain(of_links).sum::<usize>()
        };
        let all_indexes = index_bytes.iter().sum::<usize>();
        let fits = |rows: usize| {
            let indexes = (all_indexes as f64 * rows as f64 / collected.max(1) as f64) as usize;
            bytes_for(rows) + indexes.min(self.budget / INDEX_PART) <= self.budget
        };
        // All rows may fit where fewer do not, for they need no sketches.
        let mut rows = if fits(collected) { collected } else { 0 };
        for bit in (0..usize::BITS - collected.leading_zeros()).rev() {
            rows |= if (rows | 1 << bit) <= collected && fits(rows | 1 << bit) { 1 << bit } else { 0 };
        }

        let mut contents = Vec::new();
        Fields::put(&mut contents, field::TABLE_ROWS, &self.table_rows)?;
        Fields::put(&mut contents, field::SAMPLED_ROWS, &(rows as u32))?;
        Fields::put(&mut contents, field::RECIPE, &recipe)?;
        put_list(&mut contents, field::COLUMNS, columns.iter().map(|column| column.write(rows, is_whole(rows))))?;
        let index_room = self.budget.saturating_sub(bytes_for(rows)) as f64;
        let links = texts.iter().zip(index_bytes).map(|(link, wanted)| {
            link.write(rows, (index_room * wanted as f64 / all_indexes.max(1) as f64) as usize, host)
        });
        put_list(&mut contents, field::LINKS, links)?;
        drop((columns, texts));

        let profile = Profile::parse(&contents).expect("it was just written");
        let [examples, held_out] =
            if trees_room > 0 { examples::examples(&profile, plans) } else { Default::default() };
        if !held_out.is_empty() {
            let train =
                move |_: &Control| Ok(Trees::train(&examples, &held_out).map_or(Vec::new(), |trees| trees.write()));
            let trees = host.run(Box::new(train))?;
            if !trees.is_empty() {
                Fields::put_bytes(&mut contents, field::TREES, &trees)?;
            }
        }
        envelope::seal(&contents)
    }
}
