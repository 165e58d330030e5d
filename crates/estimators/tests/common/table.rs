//! A table whose columns go together, its profile, and counting its rows by brute force.

use super::asked::{Asked, Comparison, hash_of};
use super::holds;
use estimators::change::fingerprint_of;
use estimators::profile::*;
use estimators::*;
use std::cmp::Ordering;

pub const TENANTS: u32 = 1000;

#[derive(Clone)]
pub struct Table {
    /// By column.
    pub texts: Vec<Vec<String>>,
    /// For each row: a tenant, which is a key; a kind, which may be NULL; and a time, which grows.
    pub numbers: Vec<[Option<u32>; 3]>,
    /// How many of those columns are keys.
    pub keys: i16,
}

struct ByBytes;

impl ColumnOrder for ByBytes {
    fn compare(&mut self, _column: usize, a: &[u8], b: &[u8]) -> Ordering {
        a.cmp(b)
    }

    fn hash(&mut self, _column: usize, value: &[u8]) -> u32 {
        hash_of(u32::from_be_bytes(value.try_into().unwrap()))
    }
}

impl Host for ByBytes {
    fn run(&mut self, job: Job) -> Result<Vec<u8>, BuildError> {
        job(&Control::default())
    }

    fn poll(&mut self) {}
}

/// By SQL's logic, in which `None` is unknown.
fn passes(comparison: &Comparison, value: Option<u32>) -> Option<bool> {
    let joined = |parts: &[Comparison; 2], deciding: bool| match parts.each_ref().map(|part| passes(part, value)) {
        results if results.contains(&Some(deciding)) => Some(deciding),
        [first, second] => first.and(second),
    };
    match comparison {
        Comparison::Among(numbers) => value.map(|value| numbers.contains(&value)),
        Comparison::Below(number) => value.map(|value| value < *number),
        Comparison::IsNull => Some(value.is_none()),
        Comparison::Not(inner) => passes(inner, value).map(|passes| !passes),
        Comparison::And(parts) => joined(parts, false),
        Comparison::Or(parts) => joined(parts, true),
    }
}

impl Table {
    /// The tenant and the kind mostly follow from the first word of the first text.
    pub fn new(texts: Vec<Vec<String>>) -> Self {
        let mut random = fastrand::Rng::with_seed(3);
        let numbers = (0..).zip(&texts[0]).map(|(time, text)| {
            let by_word = fingerprint_of(text.split(' ').next().map(str::as_bytes)) as u32;
            let source = if random.u8(..10) < 8 { by_word } else { random.u32(..) };
            [Some(source % TENANTS), Some(source / TENANTS % 9).filter(|&kind| kind < 8), Some(time)]
        });
        Self { numbers: numbers.collect(), texts, keys: 1 }
    }

    /// `summaries` are of the texts as they were in `summarized`.
    pub fn profile(&self, summaries: &[Summary], summarized: &Self, budget: usize) -> Vec<u8> {
        let column = |number| ColumnPlan {
            number,
            signature: 0,
            is_key: number < self.keys,
            is_joined: number < self.keys,
            is_unique: false,
            needs_order: true,
            is_required: false,
            most_listed: usize::MAX,
        };
        let link = |(id, (summary, texts)): (i64, (_, &Vec<String>))| {
            let each = texts.iter().map(|text| fingerprint_of(Some(text.as_bytes())));
            LinkPlan { id, column: None, summary, fingerprint: each.fold(0, u64::wrapping_add) }
        };
        let links: Vec<_> = (0..).zip(summaries.iter().zip(&summarized.texts)).map(link).collect();
        let mut builder = Builder::new((0..3).map(column).collect(), &links, self.numbers.len(), budget, 64 << 20)
            .unwrap()
            .with_seed(self.numbers.len() as u64 * budget as u64);
        let sketched: Vec<_> = builder.sketched_columns().collect();
        for (row, numbers) in self.numbers.iter().enumerate() {
            let bytes = numbers.map(|number| number.map(u32::to_be_bytes));
            let cells = bytes.each_ref().map(|bytes| bytes.as_ref().map_or(Cell::Null, |bytes| Cell::Value(bytes)));
            for (sketch, &column) in sketched.iter().enumerate() {
                builder.add_to_sketch(sketch, cells[column], &mut ByBytes);
            }
            if builder.begin_row() {
                cells[..builder.columns().len()].iter().for_each(|&cell| builder.add_cell(cell));
                for link in 0..builder.link_count() {
                    if builder.wants_text(link) {
                        builder.add_text(link, Some(&self.texts[link][row])).unwrap();
                    }
                }
                builder.end_row().unwrap();
            }
        }
        let bytes = builder.finish(&links, 0, &mut ByBytes).unwrap();
        assert!(bytes.len() <= budget, "{} bytes pass the budget of {budget}", bytes.len());
        bytes
    }

    pub fn row_passes(&self, asked: &Asked, row: usize) -> bool {
        match asked {
            Asked::Like(text, pattern, fold, is_wanted) => holds(&self.texts[*text][row], pattern, *fold) == *is_wanted,
            Asked::Number(number, comparison) => passes(comparison, self.numbers[row][*number as usize]) == Some(true),
            Asked::And(parts) => parts.iter().all(|part| self.row_passes(part, row)),
            Asked::Or(parts) => parts.iter().any(|part| self.row_passes(part, row)),
        }
    }

    pub fn count(&self, asked: &Asked) -> u64 {
        (0..self.numbers.len()).filter(|&row| self.row_passes(asked, row)).count() as u64
    }

    pub fn share(&self, asked: &Asked) -> f64 {
        self.count(asked) as f64 / self.numbers.len() as f64
    }
}
