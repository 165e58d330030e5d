//! Gathers what the current user may be told of one table of a join.

use crate::selectivity::{Patterns, profile::ProfileInputs};
use crate::statement::Statement;
use crate::statistics::AdmittedProfile;
use crate::table::SearchedTable;
use estimators::cost::planning::PlanningBudget;
use estimators::join::{CommonKeys, JoinSide, Leaf, Member};
use pg::node::Node;
use pg::order::Order;
use pg::planner::RelOptInfo;
use pg::statistics::ColumnStatistics;
use std::rc::Rc;
use store::access;

/// Only so many of a table's partitions are read, the largest first.
const MOST_LEAVES: usize = 64;
/// Their profiles are not used unless those partitions have this share of its rows.
const LEAST_COVERED: f64 = 0.5;

/// A table's column in a class whose other keys it can be compared with.
pub struct JoinKey<'p> {
    pub class: usize,
    pub column: Node<'p>,
    pub order: Order,
}

/// A leaf whose profile may be used.
struct ProfiledLeaf<'p> {
    rel: RelOptInfo<'p>,
    table: Rc<SearchedTable>,
    profile: AdmittedProfile,
}

impl<'p> ProfiledLeaf<'p> {
    fn open(rel: RelOptInfo<'p>) -> Option<Self> {
        let (_, table) = Statement::open(rel)?;
        let profile = table.statistics.admit_profile(rel).ok().filter(|found| found.profile().sampled_rows > 0)?;
        Some(Self { rel, table, profile })
    }

    /// `no_patterns` stands in for those of a table that is only joined.
    fn leaf<'a>(&'a self, budget: &'a PlanningBudget, no_patterns: &'a Patterns) -> Option<Leaf<'a>> {
        let (rel, patterns) = (self.rel, self.table.patterns.get().unwrap_or(no_patterns));
        let (selection, share_of_others) =
            ProfileInputs { budget, rel, patterns, profile: &self.profile }.selection_and_rest().ok()?;
        let by_profile = self.table.scans.get().and_then(|scans| scans.by_profile.as_ref().ok());
        Some(Leaf {
            profile: self.profile.profile(),
            selection,
            share_of_others,
            recent: self.profile.recent(),
            table_rows: rel.tuples(),
            rows: rel.rows(),
            finding: by_profile.map(|estimate| estimate.finding.clone()),
        })
    }
}

/// A table, with the profiles that its [`JoinSide`] will borrow.
pub struct JoinedTable<'p> {
    table: RelOptInfo<'p>,
    table_rows: f64,
    leaves: Vec<ProfiledLeaf<'p>>,
    no_patterns: Patterns,
}

impl<'p> JoinedTable<'p> {
    /// `rels` are the table itself, or its partitions that have not been left out.
    pub fn new(table: RelOptInfo<'p>, mut rels: Vec<RelOptInfo<'p>>) -> Self {
        let table_rows = rels.iter().map(|rel| rel.tuples()).sum::<f64>();
        rels.retain(|rel| rel.is_plain_table());
        rels.sort_by(|a, b| b.tuples().total_cmp(&a.tuples()));
        rels.truncate(MOST_LEAVES);
        let is_enough = |rows: f64| rows >= LEAST_COVERED * table_rows;
        let mut leaves = Vec::new();
        if is_enough(rels.iter().map(|rel| rel.tuples()).sum()) {
            leaves.extend(rels.into_iter().filter_map(ProfiledLeaf::open));
        }
        if !is_enough(leaves.iter().map(|leaf| leaf.rel.tuples()).sum()) {
            leaves.clear();
        }
        Self { table, table_rows, leaves, no_patterns: Patterns::default() }
    }

    /// The place of a key in each leaf's profile.
    fn columns(&self, key: &JoinKey) -> Option<Vec<usize>> {
        let place_in = |ProfiledLeaf { rel, profile, .. }: &ProfiledLeaf| {
            let place = profile.admit_column(*rel, rel.own_column(key.column.column()?.1)?).ok()?;
            profile.profile().columns[place].has_keys().then_some(place)
        };
        self.leaves.iter().map(place_in).collect()
    }

    fn common_keys(&self, key: &JoinKey) -> Option<CommonKeys> {
        let (table, number) = (self.table.table_or_parent()?, key.column.column()?.1);
        if !access::may_read_columns(self.table.named_table()?, table, &[number]) {
            return None;
        }
        let statistics = match self.table.table() {
            Some(_) => ColumnStatistics::of(table, number)?,
            None => ColumnStatistics::with_children(table, number)?,
        };
        let shares = statistics.common_keys(&key.order.comparer()?);
        let others = statistics.distinct_values(self.table_rows)? - shares.len() as f64;
        let of_others = 1.0 - statistics.null_share() - shares.iter().map(|common| common.1).sum::<f64>();
        Some(CommonKeys { shares, share_of_another: of_others.max(0.0) / others.max(1.0) })
    }

    pub fn side<'a>(&'a self, budget: &'a PlanningBudget, keys: &[JoinKey]) -> JoinSide<'a> {
        let mut columns: Vec<_> = keys.iter().map(|key| self.columns(key).unwrap_or_default()).collect();
        let mut leaves = Vec::new();
        if columns.iter().any(|columns| !columns.is_empty()) {
            let each = self.leaves.iter().map(|leaf| leaf.leaf(budget, &self.no_patterns));
            leaves = each.collect::<Option<_>>().unwrap_or_default();
        }
        if leaves.is_empty() {
            columns.fill(Vec::new());
        }
        let member = |(key, columns): (&JoinKey, Vec<usize>)| {
            let common =
                if columns.is_empty() { self.common_keys(key).unwrap_or_default() } else { CommonKeys::default() };
            Member { class: key.class, columns, common }
        };
        JoinSide { table_rows: self.table_rows, leaves, members: keys.iter().zip(columns).map(member).collect() }
    }
}
