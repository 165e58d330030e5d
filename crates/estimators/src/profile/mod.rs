//! A profile: a sample of one table's rows, which tells what else is true of the rows that match a pattern.
//!
//! | part | holds, for each sampled row | answers |
//! |---|---|---|
//! | a [`Column`] | a byte for the *range* of values that the row's is in; for a key, its hash too | comparisons, through a [`Mask`] |
//! | a [`link`] | the number of the row's value in an exact index | patterns |
//! | the [`keys`] of a join column | its place in the order of the hashes | the rows that have a key, for a [`crate::join`] |
//!
//! A [`Builder`] makes the bytes, and [`Profile::open`] reads them in place. [`Profile::estimate`] answers a
//! [`Selection`]: it [`count`]s the sampled rows that pass, asks the [`trees`] where those are too few, and
//! allows for the table's change since ([`recent`]).
//!
//! The rows are in random order, so that the first few of them are a fair sample too. A column's values are
//! opaque bytes here, which the caller compares.

mod build;
mod column;
mod count;
mod estimate;
mod keys;
mod link;
mod mask;
mod recent;
mod selection;
mod trees;

pub use crate::change::Cell;
pub use build::{Builder, ColumnOrder, ColumnPlan, Host, Job, LinkPlan, MAX_CELL_BYTES};
pub use column::{Column, Constant};
pub(crate) use count::Sieve;
pub use estimate::{Allowance, Finding, Ground, Witnesses};
pub(crate) use keys::{FoundKeys, KeyMap};
pub use mask::Mask;
pub use recent::Recent;
pub use selection::{ColumnTest, Formula, PatternTest, Selection};

use crate::Summary;
use crate::error::Damage;
use crate::format::{Reader, envelope, fields::Fields};
use link::Link;
use trees::Trees;

/// The stored numbers of a profile's fields.
mod field {
    pub const TABLE_ROWS: u8 = 1;
    pub const SAMPLED_ROWS: u8 = 2;
    pub const RECIPE: u8 = 3;
    pub const COLUMNS: u8 = 4;
    pub const LINKS: u8 = 5;
    pub const TREES: u8 = 6;
    // 7 is taken: profiles that 0.2.0 has built have it.
}

pub struct Profile<'a> {
    /// The table's rows at the build.
    pub table_rows: u64,
    pub sampled_rows: u32,
    /// The builder's digest of what was asked for.
    pub recipe: u64,
    pub columns: Vec<Column<'a>>,
    links: Vec<Link<'a>>,
    trees: Option<Trees>,
}

impl<'a> Profile<'a> {
    /// To measure what they are worth.
    pub fn leave_out_trees(&mut self) {
        self.trees = None;
    }

    pub fn leave_out_sketches(&mut self) {
        self.columns.iter_mut().for_each(|column| column.sketch = &[]);
    }

    /// Opens bytes that [`envelope::verify`] has passed.
    pub fn open(bytes: &'a [u8]) -> Result<Self, Damage> {
        Self::parse(envelope::contents(bytes)?)
    }

    fn parse(contents: &'a [u8]) -> Result<Self, Damage> {
        let fields = Fields::read(contents)?;
        let sampled_rows = fields.require(field::SAMPLED_ROWS)?;
        let list = |number| fields.bytes(number).map_or(Ok(Vec::new()), |bytes| Reader(bytes).list(Reader::slice));
        let columns = list(field::COLUMNS)?.into_iter().map(|bytes| Column::read(bytes, sampled_rows));
        let links = list(field::LINKS)?.into_iter().map(|bytes| Link::read(bytes, sampled_rows));
        Ok(Self {
            table_rows: fields.require(field::TABLE_ROWS)?,
            sampled_rows,
            recipe: fields.require(field::RECIPE)?,
            columns: columns.collect::<Result<_, _>>()?,
            links: links.collect::<Result<_, _>>()?,
            trees: fields.bytes(field::TREES).map(Trees::read).transpose()?,
        })
    }

    /// The place of the link with this id, if it has rows and fits the summary as that is now.
    pub fn link_to(&self, id: i64, summary: &Summary) -> Option<usize> {
        self.links.iter().position(|link| link.is_for(id, summary) && link.rows() > 0)
    }

    /// The numbers of the columns whose texts are linked.
    pub fn text_columns(&self) -> impl Iterator<Item = i16> {
        self.links.iter().filter_map(|link| link.tie.column)
    }

    /// What was built, in words.
    pub fn description(&self) -> String {
        let counted = |count: usize, one, many| format!("{count} {}", if count == 1 { one } else { many });
        let mut text = format!(
            "{} rows sampled, with {} and {}",
            self.sampled_rows,
            counted(self.columns.len(), "column", "columns"),
            counted(self.links.len(), "summary", "summaries")
        );
        if let Some(Trees { errors: [without, with], .. }) = &self.trees {
            text += &format!("; where few rows pass, a mean q-error of {with:.2} (trees; sample alone {without:.2})");
        }
        text
    }
}
