//! What is known of one table of a join.

use crate::profile::{Finding, Profile, Recent, Selection};

/// A table or a partition that has a profile.
pub struct Leaf<'a> {
    pub profile: &'a Profile<'a>,
    /// The conditions that the profile can try, if there are any; and the share that pass the others.
    pub selection: Option<Selection<'a>>,
    pub share_of_others: f64,
    pub recent: Recent<'a>,
    /// Its rows, and those that pass all conditions.
    pub table_rows: f64,
    pub rows: f64,
    /// What the profile has found of the selection already.
    pub finding: Option<Finding>,
}

/// What ANALYZE has found of a column.
#[derive(Default)]
pub struct CommonKeys {
    /// The key of each most common value with its share of the rows, from the commonest down.
    pub shares: Vec<(u32, f64)>,
    /// The share that has any one of the other values.
    pub share_of_another: f64,
}

/// A table's column in a class.
pub struct Member {
    /// The place of the class in the graph.
    pub class: usize,
    /// Its place in the profile of each leaf; or none, unless they all have its keys.
    pub columns: Vec<usize>,
    /// It stands in for those.
    pub common: CommonKeys,
}

#[derive(Default)]
pub struct JoinSide<'a> {
    /// Its rows before any condition, with those of partitions that are not among the leaves.
    pub table_rows: f64,
    pub leaves: Vec<Leaf<'a>>,
    pub members: Vec<Member>,
}

impl JoinSide<'_> {
    pub(super) fn member(&self, class: usize) -> Option<&Member> {
        self.members.iter().find(|member| member.class == class)
    }

    /// The places of its column in a class, if the leaves have that.
    pub(super) fn columns(&self, class: usize) -> Option<&[usize]> {
        self.member(class).map(|member| &member.columns[..]).filter(|columns| !columns.is_empty())
    }

    /// Whether rows can be followed from it: they can be drawn by a condition, and they have a key.
    pub(super) fn is_root(&self) -> bool {
        self.has_selection() && self.members.iter().any(|member| !member.columns.is_empty())
    }

    /// Whether it is a root with a pattern.
    pub(super) fn is_searched(&self) -> bool {
        let has_pattern = |leaf: &Leaf| leaf.selection.as_ref().is_some_and(|selection| !selection.patterns.is_empty());
        self.is_root() && self.leaves.iter().any(has_pattern)
    }

    pub(super) fn has_selection(&self) -> bool {
        self.leaves.iter().any(|leaf| leaf.selection.is_some())
    }

    /// The rows that it has now for each that its leaves had at their builds.
    pub(super) fn growth(&self) -> f64 {
        self.table_rows / self.leaves.iter().map(|leaf| leaf.profile.table_rows as f64).sum::<f64>().max(1.0)
    }

    /// The share of its rows that the profiles know nothing of.
    pub(super) fn unknown_share(&self) -> f64 {
        let known = |leaf: &Leaf| {
            let new = leaf.finding.as_ref().and_then(|found| Some(found.new_rows? / found.rows.max(1.0)));
            leaf.table_rows * (1.0 - leaf.recent.drift.share().max(new.unwrap_or(0.0)))
        };
        let known = self.leaves.iter().map(known).sum::<f64>();
        if self.leaves.is_empty() { 0.0 } else { (1.0 - known / self.table_rows.max(1.0)).clamp(0.0, 1.0) }
    }
}
