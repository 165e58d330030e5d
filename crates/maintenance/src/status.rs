//! How a definition stands: what was built for its leaves, and whether that is in use.

use super::builders::{Blueprint, profile_plan::ProfilePlan};
use super::shards::{self, Name, Task};
use estimators::change::Drift;
use pg::table::{Class, NO_LOCK, Table};
use pg::transaction::{self, attempt_at_once};
use pg::{collation, errors::Failure};
use serde::{Deserialize, Serialize};
use std::fmt::{self, Display};
use store::access;
use store::cache::{self, LeafStatistics, entry::Entry, entry::Usable};
use store::catalog::definitions::Definition;
use store::freshness::gauge::Depth;
use store::kind::Kind;
use store::problem::Problem;

/// Why a leaf's statistics are not in use, or not for this role.
pub enum Obstacle {
    Hidden,
    OtherRights,
    OutOfReach,
    Nondeterministic,
    /// The definition can no longer be built, for this reason.
    Invalid(String),
    Unusable(Problem),
    /// That of a shard, as its node has put it.
    OfShard(Worded),
}

#[derive(Serialize, Deserialize)]
pub struct Worded {
    state: String,
    text: String,
    is_mendable: bool,
}

impl Obstacle {
    /// The words that its text begins with.
    pub fn state(&self) -> &str {
        match self {
            Self::OfShard(worded) => &worded.state,
            Self::Hidden | Self::OtherRights => "hidden",
            Self::OutOfReach | Self::Nondeterministic => "not used",
            Self::Invalid(_) => "invalid",
            Self::Unusable(Problem::NotBuilt | Problem::OnShards) => "not built",
            Self::Unusable(Problem::Damaged(_)) => "damaged",
            Self::Unusable(Problem::Altered | Problem::Stale | Problem::Expired) => "stale",
            Self::Unusable(Problem::Busy) => "unknown",
        }
    }

    /// Whether a refresh would remove it.
    pub fn is_mendable(&self) -> bool {
        match self {
            Self::OfShard(worded) => worded.is_mendable,
            Self::Unusable(problem) => *problem != Problem::Busy,
            other => matches!(other, Self::OtherRights),
        }
    }
}

impl Display for Obstacle {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(match self {
            Self::Hidden => "hidden: this role may not read the whole column, and gets stock estimates",
            Self::OtherRights => {
                "hidden: it was built with rights that its owner no longer has: run refresh_like_stats()"
            }
            Self::OutOfReach => "not used: this connection cannot read the table",
            Self::Nondeterministic => "not used: the collation is nondeterministic; search with COLLATE \"C\"",
            Self::Invalid(reason) => return write!(out, "invalid ({reason}): mend that, or run drop_like_stats()"),
            Self::Unusable(problem) => return problem.fmt(out),
            Self::OfShard(worded) => &worded.text,
        })
    }
}

/// The sums over a definition's leaves. For a role that may not see them, it has only the obstacle.
#[derive(Default)]
pub struct Status {
    pub leaves: usize,
    pub in_use: usize,
    pub rows: u64,
    pub bytes: usize,
    pub built_at: Option<i64>,
    /// That of the largest leaf, and its rows.
    guarantee: Option<(u64, String)>,
    /// That of the largest leaf.
    pub resolution: u64,
    pub drift: Option<Drift>,
    /// That of the first leaf which is not in use.
    pub obstacle: Option<Obstacle>,
}

/// A [`Status`] on its way from a shard's node to the coordinator.
#[derive(Serialize, Deserialize)]
pub struct ShardStatus {
    counts: [usize; 3],
    rows: u64,
    resolution: u64,
    built_at: Option<i64>,
    guarantee: Option<(u64, String)>,
    drift: Option<[f64; 3]>,
    obstacle: Option<Worded>,
}

impl From<Status> for ShardStatus {
    fn from(status: Status) -> Self {
        let Status { leaves, in_use, rows, bytes, built_at, guarantee, resolution, drift, obstacle } = status;
        let worded = |obstacle: Obstacle| Worded {
            state: obstacle.state().to_owned(),
            text: obstacle.to_string(),
            is_mendable: obstacle.is_mendable(),
        };
        let drift = drift.map(|Drift { kept, deleted, inserted }| [kept, deleted, inserted]);
        Self {
            counts: [leaves, in_use, bytes],
            rows,
            resolution,
            built_at,
            guarantee,
            drift,
            obstacle: obstacle.map(worded),
        }
    }
}

/// What the current user may be told of an error in a build, whose text may quote a value.
pub fn reason_for(failure: Failure, definition: &Definition, root: &Class) -> String {
    if access::may_read_errors(root, &definition.columns) {
        failure.message
    } else {
        format!("SQLSTATE {}", failure.sqlstate())
    }
}

fn invalidity(definition: &Definition, root: &Class) -> Option<Obstacle> {
    let parse = |table: Table| pg::as_user(root.owner, || definition.target(&table));
    let failure =
        attempt_at_once(|| Table::briefly(root.oid).map(parse)).err().filter(|failure| !failure.is_transient())?;
    Some(Obstacle::Invalid(reason_for(failure, definition, root)))
}

/// Whether a build of the same rows would give a leaf what it has: with the same rights, and as it is planned.
pub fn is_still_wanted(usable: &Usable, definition: &Definition, root: &Class, leaf: &Class) -> bool {
    let is_as_planned = |table: Table| {
        let target = pg::as_user(root.owner, || definition.target(&table));
        let plan = ProfilePlan::new(&Blueprint { definition, root, table: &table, target: &target });
        plan.recipe() == usable.table_profile().profile().recipe
    };
    // A summary has no plan but its target, which was checked as it was opened.
    usable.secrets.were_read_as(root.owner)
        && (definition.kind == Kind::Summary || Table::briefly(leaf.oid).is_none_or(is_as_planned))
}

impl Status {
    fn unseen(obstacle: Obstacle) -> Self {
        Self { obstacle: Some(obstacle), ..Self::default() }
    }

    /// As the current user may see it.
    pub fn of(definition: &Definition, root: &Class) -> Self {
        transaction::take_in_own_changes();
        if !access::may_read_columns(root.oid, root.oid, &definition.columns) {
            return Self::unseen(Obstacle::Hidden);
        }
        if definition.is_distributed {
            return Self::of_shards(definition, root);
        }
        Self::of_leaves(definition, root, |usable| usable.secrets.are_open(root.oid))
    }

    /// What keeps any leaf's statistics from those who may read the table. It says nothing of the values.
    pub fn obstacle_for_readers(definition: &Definition, root: &Class) -> Option<Obstacle> {
        transaction::take_in_own_changes();
        Self::of_leaves(definition, root, |usable| usable.secrets.were_read_as(root.owner)).obstacle
    }

    /// That of a shard which lacks the definition.
    pub fn not_built() -> Self {
        Self { leaves: 1, ..Self::unseen(Obstacle::Unusable(Problem::NotBuilt)) }
    }

    /// A shard's rows and bytes count once, however many copies it has.
    fn of_shards(definition: &Definition, root: &Class) -> Self {
        let Some(replies) = shards::ask::<ShardStatus>(root, |_| Task::Status(Name::of(definition))) else {
            return Self::unseen(Obstacle::Unusable(Problem::Busy));
        };
        let mut all = Self::default();
        for reply in replies {
            let complaint = reply.result.as_ref().err().map(|refusal| format!("unknown: {}", reply.complaint(refusal)));
            let Ok(ShardStatus {
                counts: [leaves, in_use, bytes],
                rows,
                resolution,
                built_at,
                guarantee,
                drift,
                obstacle,
            }) = reply.result
            else {
                let worded =
                    Worded { state: "unknown".to_owned(), text: complaint.unwrap_or_default(), is_mendable: false };
                (all.leaves, all.obstacle) = (all.leaves + 1, all.obstacle.or(Some(Obstacle::OfShard(worded))));
                continue;
            };
            if leaves == 0
                && let Some(worded) = obstacle
            {
                return Self::unseen(Obstacle::OfShard(worded));
            }
            (all.leaves, all.in_use, all.built_at) =
                (all.leaves + leaves, all.in_use + in_use, all.built_at.max(built_at));
            (all.guarantee, all.obstacle) =
                (all.guarantee.max(guarantee), all.obstacle.or(obstacle.map(Obstacle::OfShard)));
            if !reply.is_copy {
                (all.rows, all.bytes) = (all.rows + rows, all.bytes + bytes);
                all.resolution = all.resolution.max(resolution);
                let drift = drift.map(|[kept, deleted, inserted]| Drift { kept, deleted, inserted });
                all.drift = all.drift.into_iter().chain(drift).reduce(Drift::plus);
            }
        }
        all
    }

    fn of_leaves(definition: &Definition, root: &Class, is_open: impl Fn(&Usable) -> bool) -> Self {
        if root.is_out_of_reach() {
            return Self::unseen(Obstacle::OutOfReach);
        }
        let (mut status, mut are_all_usable) = (Self::default(), true);
        let leaves = definition.leaves(root, NO_LOCK);
        let depth = Depth::among(leaves.len());
        for leaf in leaves {
            let statistics = cache::of(leaf.oid);
            match statistics.as_ref().and_then(|leaf| leaf.usable(definition.id)) {
                Some(usable) if is_open(&usable) => {}
                Some(usable) if usable.secrets.were_read_as(root.owner) => return Self::unseen(Obstacle::Hidden),
                Some(_) => return Self::unseen(Obstacle::OtherRights),
                None => are_all_usable = false,
            }
            status.leaves += 1;
            match status.add(statistics.as_deref(), definition, depth) {
                Ok(()) => status.in_use += 1,
                Err(obstacle) => _ = status.obstacle.get_or_insert(obstacle),
            }
        }
        if !are_all_usable {
            status.obstacle = invalidity(definition, root).or(status.obstacle);
        }
        status
    }

    /// Adds a leaf, whose statistics are `None` if it is locked.
    fn add(&mut self, leaf: Option<&LeafStatistics>, definition: &Definition, depth: Depth) -> Result<(), Obstacle> {
        let leaf = leaf.ok_or(Obstacle::Unusable(Problem::Busy))?;
        let is_built = |entry: &&Entry| !matches!(entry.loaded(), Some(Err(Problem::NotBuilt)));
        let entry = leaf.entry(definition.id).filter(is_built).ok_or(Obstacle::Unusable(Problem::NotBuilt))?;
        self.bytes += entry.stored_bytes;
        self.built_at = self.built_at.max(Some(entry.built_at));
        let usable = entry.usable().map_err(Obstacle::Unusable)?;
        let state = &usable.state;
        self.rows += state.latest.rows;
        let drift = leaf.change(usable, depth).map(|change| change.values());
        if self.guarantee.as_ref().is_none_or(|largest| largest.0 < state.latest.rows) {
            self.resolution = usable.opened.resolution();
            let mut guarantee = usable.opened.guarantee();
            if entry.delta_bytes > 0 || state.gone() > 0 {
                let added = state.latest.rows.saturating_sub(state.survivors);
                guarantee += &format!("; refreshed with {added} rows added and {} deleted", state.gone());
            }
            if let Some(Drift { inserted, deleted, .. }) =
                drift.clone().ok().filter(|drift| drift.changed_rows() >= 1.0)
            {
                guarantee += &format!("; but for about {inserted:.0} values added and {deleted:.0} removed since");
            }
            self.guarantee = Some((state.latest.rows, guarantee));
        }
        let drift = drift.map_err(Obstacle::Unusable)?;
        self.drift = Some(self.drift.unwrap_or_default().plus(drift));
        if drift.is_stale() {
            return Err(Obstacle::Unusable(Problem::Stale));
        }
        if usable.checked_at.has_expired() {
            return Err(Obstacle::Unusable(Problem::Expired));
        }
        if entry.kind == Kind::Summary && !collation::is_deterministic(usable.target.collation) {
            return Err(Obstacle::Nondeterministic);
        }
        Ok(())
    }

    pub fn guarantee(&self) -> Option<String> {
        let (_, guarantee) = self.guarantee.as_ref()?;
        Some(if self.leaves > 1 {
            format!("in the largest of {} tables, {guarantee}", self.leaves)
        } else {
            guarantee.clone()
        })
    }

    /// One line on what is there.
    pub fn one_line(&self) -> String {
        match self.guarantee() {
            Some(guarantee) => format!("{} rows in {} kB; {guarantee}", self.rows, self.bytes.div_ceil(1024)),
            None => self.obstacle.as_ref().map_or("no partitions yet".to_owned(), Obstacle::to_string),
        }
    }
}
