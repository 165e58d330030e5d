//! Gathers what the current user may be told of one table of a join.

use crate::pg::node::Node;
use crate::pg::order::Order;
use crate::pg::planner::Relation;
use crate::pg::statistics::ColumnStatistics;
use crate::planner::estimate::together::Sample;
use crate::planner::scans::with_scan;
use crate::store::access;
use estimators::join::{CommonKeys, Leaf, Member, Side};

/// Only so many of a table's partitions are read, the largest first.
const MOST_LEAVES: usize = 64;
/// Their profiles are not used unless those partitions have this share of its rows.
const LEAST_COVERED: f64 = 0.5;

/// A table's column in a class whose other keys it can be compared with.
pub struct Key<'p> {
    pub class: usize,
    pub column: Node<'p>,
    pub order: Order,
}

/// A table, with the profiles that its [`Side`] will borrow.
pub struct Opened<'p> {
    table: Relation<'p>,
    table_rows: f64,
    leaves: Vec<(Relation<'p>, Sample)>,
}

impl<'p> Opened<'p> {
    /// `leaves` are the table itself, or its partitions that have not been left out.
    pub fn new(table: Relation<'p>, mut leaves: Vec<Relation<'p>>) -> Self {
        let table_rows = leaves.iter().map(|leaf| leaf.table_rows()).sum::<f64>();
        leaves.sort_by(|a, b| b.table_rows().total_cmp(&a.table_rows()));
        leaves.truncate(MOST_LEAVES);
        let is_enough = |rows: f64| rows >= LEAST_COVERED * table_rows;
        let is_worth_opening = is_enough(leaves.iter().map(|leaf| leaf.table_rows()).sum());
        let open = |leaf: Relation<'p>| Some((leaf, with_scan(leaf, None, |_, scan| scan.sample(leaf).ok())??));
        let leaves = leaves.into_iter().filter(|leaf| is_worth_opening && leaf.is_plain_table()).filter_map(open);
        let mut leaves: Vec<_> = leaves.filter(|leaf| leaf.1.profile().profile().sampled_rows > 0).collect();
        if !is_enough(leaves.iter().map(|leaf| leaf.0.table_rows()).sum()) {
            leaves.clear();
        }
        Self { table, table_rows, leaves }
    }

    /// The place of a key in each leaf's profile.
    fn columns(&self, key: &Key) -> Option<Vec<usize>> {
        let place_in = |(leaf, sample): &(Relation, Sample)| {
            let number = leaf.own_column(key.column.column()?.1)?;
            let place = with_scan(*leaf, None, |_, scan| scan.open_column(*leaf, sample.entry, number).ok())??;
            sample.profile().profile().columns[place].has_keys().then_some(place)
        };
        self.leaves.iter().map(place_in).collect()
    }

    fn common_keys(&self, key: &Key) -> Option<CommonKeys> {
        let (table, number) = (self.table.table_or_parent()?, key.column.column()?.1);
        access::may_read_columns(self.table.named_table()?, table, &[number]).then_some(())?;
        let statistics = match self.table.table() {
            Some(_) => ColumnStatistics::of(table, number)?,
            None => ColumnStatistics::with_children(table, number)?,
        };
        let shares = statistics.common_keys(&key.order.comparer()?);
        let others = statistics.distinct_values(self.table_rows)? - shares.len() as f64;
        let of_others = 1.0 - statistics.null_share() - shares.iter().map(|common| common.1).sum::<f64>();
        Some(CommonKeys { shares, share_of_another: of_others.max(0.0) / others.max(1.0) })
    }

    fn leaf<'a>(leaf: Relation<'p>, sample: &'a Sample) -> Option<Leaf<'a>> {
        let (selection, others, finding) = with_scan(leaf, None, |_, scan| {
            let mut inquiry = scan.inquiry_about(leaf, leaf.restrictions()).ok()?;
            let others: Vec<_> = inquiry.others.drain(..).map(|restriction| restriction.as_node()).collect();
            let selection = (!inquiry.covered.is_empty()).then(|| scan.selection(leaf, sample, inquiry));
            Some((selection.transpose().ok()?, others, scan.finding.clone()))
        })??;
        // With extended statistics the planner may ask about patterns again, so the scan must not be at work.
        let share_of_others = leaf.level.selectivity_of_list(&others, true);
        let (profile, recent) = (sample.profile().profile(), sample.recent());
        Some(Leaf {
            profile,
            selection,
            share_of_others,
            recent,
            table_rows: leaf.table_rows(),
            rows: leaf.rows(),
            finding,
        })
    }

    pub fn side(&self, keys: &[Key]) -> Side<'_> {
        let mut columns: Vec<_> = keys.iter().map(|key| self.columns(key).unwrap_or_default()).collect();
        let is_keyed = columns.iter().any(|columns| !columns.is_empty());
        let leaves = self.leaves.iter().filter(|_| is_keyed).map(|(leaf, sample)| Self::leaf(*leaf, sample));
        let leaves = leaves.collect::<Option<Vec<_>>>().unwrap_or_default();
        if leaves.is_empty() {
            columns.fill(Vec::new());
        }
        let member = |(key, columns): (&Key, Vec<usize>)| {
            let common = columns.is_empty().then(|| self.common_keys(key)).flatten().unwrap_or_default();
            Member { class: key.class, columns, common }
        };
        Side { table_rows: self.table_rows, leaves, members: keys.iter().zip(columns).map(member).collect() }
    }
}
