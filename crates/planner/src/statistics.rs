//! The statistics of one table, as far as one statement may use them.

use super::reason::Reason;
use estimators::profile::{Profile, Recent};
use pg::node::Node;
use pg::planner::RelOptInfo;
use pg::settings;
use std::cell::OnceCell;
use std::rc::Rc;
use store::cache::{self, LeafStatistics, entry::Usable};
use store::freshness::{gauge::Depth, measure::Measured};
use store::kind::Kind;
use store::problem::Problem;

/// A summary or a profile that may be used, with how its table has changed since it was built.
#[derive(Clone)]
pub struct Admitted {
    /// Its place among the leaf's entries.
    pub entry: usize,
    pub usable: Rc<Usable>,
    pub change: Measured,
}

/// The columns of a profile are admitted one by one.
pub struct AdmittedProfile {
    pub admitted: Admitted,
}

pub struct TableStatistics {
    /// It is held so that one planning sees one version of the statistics.
    pub leaf: Rc<LeafStatistics>,
    /// For each entry that has been wanted.
    verdicts: Vec<OnceCell<Result<Admitted, Reason>>>,
}

/// How many partitions or children a table is one of, at most.
pub fn parts(rel: RelOptInfo) -> usize {
    rel.parent().map_or(1, |_| rel.level.child_count())
}

/// `None` unless it is a table whose statistics can be read without waiting.
pub fn of_leaf(rel: RelOptInfo) -> Option<Rc<LeafStatistics>> {
    cache::under(rel.table()?, rel.parent().and_then(RelOptInfo::table_or_parent))
}

/// The columns of a table that its level has a condition on, or joins it by.
fn tested_columns(rel: RelOptInfo) -> Vec<i16> {
    let columns_of = |node: Node, table: RelOptInfo| {
        let columns = node.descendants().into_iter().filter_map(Node::column);
        columns.filter(move |&(number, _)| number == table.relid()).map(|(_, column)| column).collect::<Vec<_>>()
    };
    let keys = rel.level.equalities().into_iter().flat_map(|equality| equality.values);
    let keys = keys.flat_map(|(_, key)| columns_of(key, rel.top_parent())).filter_map(|column| rel.own_column(column));
    rel.all_restrictions().flat_map(|restriction| columns_of(restriction.clause(), rel)).chain(keys).collect()
}

impl TableStatistics {
    pub fn new(leaf: Rc<LeafStatistics>) -> Self {
        Self { verdicts: vec![OnceCell::new(); leaf.entries.len()], leaf }
    }

    /// An entry must be readable by the current user, young enough, and not too far from the table.
    fn judge(&self, rel: RelOptInfo, entry: usize) -> Result<Admitted, Reason> {
        let usable = self.leaf.entries[entry].usable().map_err(Reason::Unusable)?;
        rel.level.depend_on_role();
        let is_summary = self.leaf.entries[entry].kind == Kind::Summary;
        if is_summary && !rel.named_table().is_some_and(|named| usable.secrets.are_open(named)) {
            return Err(Reason::NotAllowed);
        }
        if usable.checked_at.has_expired() {
            return Err(Reason::Unusable(Problem::Expired));
        }
        let change =
            self.leaf.measure(usable, Some(rel.pages()), Depth::among(parts(rel))).map_err(Reason::Unusable)?;
        let change =
            change.without_updates(|updated| tested_columns(rel).iter().any(|column| updated.contains(column)));
        if change.values().is_stale() {
            return Err(Reason::Unusable(Problem::Stale));
        }
        Ok(Admitted { entry, usable: Rc::clone(usable), change })
    }

    /// Decides, once, whether this statement may use an entry. That may read blocks of the table.
    pub fn admit(&self, rel: RelOptInfo, entry: usize) -> Result<Admitted, Reason> {
        self.verdicts[entry].get_or_init(|| self.judge(rel, entry)).clone()
    }

    /// `None` for an entry that has not been wanted.
    pub fn verdict(&self, entry: usize) -> Option<&Result<Admitted, Reason>> {
        self.verdicts[entry].get()
    }

    /// The entries that are profiles, of which there is at least one. A partition may have its table's and its own.
    pub fn find_profile(&self) -> Result<Vec<usize>, Reason> {
        let entries = &self.leaf.entries;
        let profiles: Vec<_> = (0..entries.len()).filter(|&entry| entries[entry].kind == Kind::Profile).collect();
        if profiles.is_empty() {
            return Err(Reason::NoProfile);
        }
        if settings::PROFILES.get() { Ok(profiles) } else { Err(Reason::ProfilesDisabled) }
    }

    /// It loads the profile, if this connection has not.
    pub fn admit_profile(&self, rel: RelOptInfo) -> Result<AdmittedProfile, Reason> {
        let profiles = self.find_profile()?;
        let usable = profiles.iter().find(|&&entry| self.leaf.entries[entry].usable().is_ok());
        Ok(AdmittedProfile { admitted: self.admit(rel, *usable.unwrap_or(&profiles[0]))? })
    }
}

impl AdmittedProfile {
    pub fn profile(&self) -> &Profile<'_> {
        self.admitted.usable.table_profile().profile()
    }

    pub fn recent(&self) -> Recent<'_> {
        Recent::new(&self.admitted.change, self.admitted.change.unseen.inserted)
    }

    /// The place of a column in the profile, if it has one and the current user may read it.
    pub fn admit_column(&self, rel: RelOptInfo, number: i16) -> Result<usize, Reason> {
        let usable = &self.admitted.usable;
        let mut columns = usable.table_profile().columns();
        let (place, _) = columns.find(|(_, column)| column.number == number).ok_or(Reason::NotInProfile)?;
        let named = rel.named_table().ok_or(Reason::NotInProfile)?;
        if usable.secrets.is_column_open(named, number) { Ok(place) } else { Err(Reason::NotAllowed) }
    }
}
