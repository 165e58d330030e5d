//! Conditions on a table of texts and numbers, as plain data, and how to ask a profile about them.

use estimators::change::{Drift, RowSample};
use estimators::condition::Test;
use estimators::join::{JoinSide, Leaf, Member};
use estimators::profile::*;
use estimators::*;

#[derive(Clone, Debug)]
pub enum Asked {
    /// The text of the link with this id is like the pattern, or is not.
    Like(usize, String, Fold, bool),
    /// The column with this number passes.
    Number(i16, Comparison),
    And(Vec<Asked>),
    Or(Vec<Asked>),
}

#[derive(Clone, Debug)]
pub enum Comparison {
    Among(Vec<u32>),
    Below(u32),
    IsNull,
    Not(Box<Comparison>),
    And(Box<[Comparison; 2]>),
    Or(Box<[Comparison; 2]>),
}

/// No two numbers have the same hash.
pub fn hash_of(number: u32) -> u32 {
    (number + 1).wrapping_mul(0x9e37_79b1)
}

/// Numbers are stored with their highest byte first.
pub fn mask(comparison: &Comparison, column: &Column) -> Mask {
    let place = |&number: &u32| {
        column.with_key(column.place(|listed| listed.cmp(&number.to_be_bytes())), || Some(hash_of(number)))
    };
    match comparison {
        Comparison::Among(numbers) => Mask::among(&numbers.iter().map(place).collect::<Vec<_>>()),
        Comparison::Below(number) => Mask::below(place(number), false),
        Comparison::IsNull => Mask::is_null(),
        Comparison::Not(inner) => mask(inner, column).negated(),
        Comparison::And(parts) => mask(&parts[0], column).and(&mask(&parts[1], column)),
        Comparison::Or(parts) => mask(&parts[0], column).or(&mask(&parts[1], column)),
    }
}

pub struct Asker<'a> {
    pub profile: &'a Profile<'a>,
    /// By the ids of their links.
    pub summaries: &'a [Summary<'a>],
    /// Stands in for PostgreSQL's estimate of a comparison.
    pub stock_share: &'a dyn Fn(&Asked) -> f64,
}

impl<'a> Asker<'a> {
    fn formula(&self, asked: &Asked, selection: &mut Selection<'a>) -> Option<Formula> {
        let mut each = |parts: &[Asked]| parts.iter().map(|part| self.formula(part, selection)).collect::<Option<_>>();
        Some(match asked {
            Asked::And(parts) => Formula::And(each(parts)?),
            Asked::Or(parts) => Formula::Or(each(parts)?),
            Asked::Number(number, comparison) => {
                let column = self.profile.columns.iter().position(|column| column.number == *number)?;
                let mask = mask(comparison, &self.profile.columns[column]);
                selection.columns.push(ColumnTest {
                    column,
                    mask,
                    stock_share: (self.stock_share)(asked),
                    on_new_rows: Vec::new(),
                });
                Formula::Column(selection.columns.len() - 1)
            }
            Asked::Like(id, pattern, fold, is_wanted) => {
                let (summary, matches) = (&self.summaries[*id], Predicate::Match(Pattern::like(pattern)?, *fold));
                let predicate = if *is_wanted { matches } else { Predicate::Not(Box::new(matches)) }.simplified();
                let estimate = summary.estimate(&predicate, &mut Effort::default())?;
                let one_row = ((summary.rows() + summary.nulls()) as f64).recip();
                let (share, likely) = (estimate.rows * one_row, estimate.likely.times(one_row));
                let (link, test) = (self.profile.link_to(*id as i64, summary)?, Test { predicate, on_null: None });
                selection.patterns.push(PatternTest {
                    link,
                    summary,
                    test,
                    share,
                    likely,
                    share_now: share,
                    on_new_rows: Vec::new(),
                });
                Formula::Pattern(selection.patterns.len() - 1)
            }
        })
    }

    /// None of the rows that have come since have been sampled.
    pub fn ask(&self, asked: &Asked, drift: Drift, effort: u32) -> Option<Finding> {
        self.ask_within(asked, drift, Allowance { usual: effort, if_few_pass: effort, witnesses: 0.0 })
    }

    fn selection(&self, asked: &Asked) -> Option<Selection<'a>> {
        let mut selection = Selection { formula: Formula::And(Vec::new()), patterns: Vec::new(), columns: Vec::new() };
        selection.formula = self.formula(asked, &mut selection)?;
        Some(selection)
    }

    pub fn ask_within(&self, asked: &Asked, drift: Drift, allowance: Allowance) -> Option<Finding> {
        let recent = Recent { drift, unseen_rows: drift.inserted, sample: &RowSample::default(), is_analyzed: true };
        self.profile.estimate(&self.selection(asked)?, &recent, None, allowance)
    }

    /// The table in a join, if so many of its `rows` pass. Each of the `keys` is a class and the place of a column.
    pub fn side(
        &self,
        asked: Option<&Asked>,
        rows: f64,
        keys: &[(usize, usize)],
        no_new_rows: &'a RowSample,
    ) -> Option<JoinSide<'a>> {
        let (profile, table_rows) = (self.profile, self.profile.table_rows as f64);
        let drift = Drift { kept: table_rows, deleted: 0.0, inserted: 0.0 };
        let recent = Recent { drift, unseen_rows: 0.0, sample: no_new_rows, is_analyzed: true };
        let selection = asked.map_or(Some(None), |asked| self.selection(asked).map(Some))?;
        let leaf = Leaf { profile, selection, share_of_others: 1.0, recent, table_rows, rows, finding: None };
        let member = |&(class, column): &(usize, usize)| {
            let has_keys = profile.columns.get(column)?.has_keys();
            has_keys.then(|| Member { class, columns: vec![column], common: Default::default() })
        };
        Some(JoinSide { table_rows, leaves: vec![leaf], members: keys.iter().map(member).collect::<Option<_>>()? })
    }
}
