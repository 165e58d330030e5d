//! Reads a trie back a length at a time, and lists each length's candidates with their buckets.
//!
//! Each heavy string `aX` knows where the heavy children `Xb` of `X` lie. Each of those gives the
//! candidate `aXb`, which is heavy if `aX` has a child `b`.

use super::buckets::{Buckets, LIGHT};
use super::model::{self, CONTEXTS};
use super::trie::{SpilledRecord, Trie};
use super::{byte_hash, joined_hash};
use crate::BOUNDARY;
use crate::error::Built;
use crate::hardware::prefetch;
use crate::input::workspace::{Workspace, with_capacity};
use rayon::prelude::*;
use std::ops::Range;

/// Heavy strings that one task takes.
const TASK: usize = 2048;
/// How many strings ahead their candidates' other parents are fetched.
const LOOKAHEAD: usize = 16;

/// [`TrieNode::first_sibling`] where `X` has no heavy child.
const NO_SIBLINGS: u32 = u32::MAX;

/// A heavy string `aX`.
#[derive(Clone, Copy, Default)]
pub struct TrieNode {
    hash: u64,
    rows: u32,
    /// Its first child: at first as a record of the next stream, and once that is loaded as a node.
    first_child: u32,
    /// The children of `X`, in this level: the first, and how many there are after it.
    first_sibling: u32,
    more_siblings: u8,
    middle_bucket: u8,
    pub byte: u8,
    pub bucket: u8,
}

/// The candidates of one task.
#[derive(Default)]
pub struct Batch {
    pub hashes: Vec<u64>,
    /// For each: its context times the number of falls, plus its fall.
    pub classes: Vec<u16>,
}

impl Batch {
    const CANDIDATE_BYTES: usize = size_of::<u64>() + size_of::<u16>();

    /// Empties it, and makes room for so many.
    fn prepare(&mut self, candidates: usize) -> Built<()> {
        self.hashes.clear();
        self.classes.clear();
        self.hashes.try_reserve_exact(candidates)?;
        Ok(self.classes.try_reserve_exact(candidates)?)
    }
}

/// The heavy strings of one length, and of the next. Each level ends with a node that only marks
/// where the last one's children end.
pub struct Levels<'a> {
    trie: &'a Trie,
    buckets: &'a Buckets,
    /// The bucket of each small count.
    small_buckets: [u8; 256],
    workspace: &'a Workspace,
    /// The children's length.
    len: usize,
    parents: Vec<TrieNode>,
    children: Vec<TrieNode>,
    /// The hash and rows of each string of the top bucket that is rarer than both its parents.
    pub exact: Vec<[u64; 2]>,
}

/// Fills `batch` with the candidates whose left parent is in `lefts`. `children` are all the children of those.
/// `on_heavy` is called for each, with its hash and the numbers of its parents.
#[multiversion::multiversion(targets("x86_64+popcnt+bmi1+bmi2"))]
fn list<F: FnMut(&mut TrieNode, u64, &TrieNode, usize)>(
    parents: &[TrieNode],
    lefts: Range<usize>,
    rule: (bool, usize),
    children: &mut [TrieNode],
    batch: &mut Batch,
    mut on_heavy: F,
) -> Built<()> {
    batch.prepare(parents[lefts.clone()].iter().map(|left| usize::from(left.more_siblings) + 1).sum())?;
    let (offset, (at_start, falls)) = (parents[lefts.start].first_child as usize, rule);
    for number in lefts {
        let left = &parents[number];
        if let Some(ahead) = parents.get(number + LOOKAHEAD) {
            prefetch(parents, ahead.first_sibling as usize);
            prefetch(parents, ahead.first_sibling as usize + 2);
        }
        // Nothing follows the boundary that ends a value.
        if left.first_sibling == NO_SIBLINGS || (left.byte == BOUNDARY && !at_start) {
            continue;
        }
        let (mut next, end) = (left.first_child as usize - offset, parents[number + 1].first_child as usize - offset);
        let first = left.first_sibling as usize;
        for (sibling, right) in parents[first..=first + usize::from(left.more_siblings)].iter().enumerate() {
            let (byte, bucket) = children.get(next).map_or((0, 0), |child| (child.byte, child.bucket));
            let (hash, heavy) = (joined_hash(left.hash, right.hash), (next < end) & (byte == right.byte));
            let fall = left.bucket.min(right.bucket) - std::hint::select_unpredictable(heavy, bucket, LIGHT);
            let context = model::context(left.bucket, right.bucket, left.middle_bucket);
            batch.hashes.push(hash);
            batch.classes.push((context * falls + usize::from(fall)) as u16);
            if heavy {
                on_heavy(&mut children[next], hash, left, first + sibling);
                next += 1;
            }
        }
    }
    Ok(())
}

impl<'a> Levels<'a> {
    /// Starts with single bytes as the parents.
    pub fn new(trie: &'a Trie, buckets: &'a Buckets, rows: u32, seed: u8, workspace: &'a Workspace) -> Built<Self> {
        let (parents, children, exact) = (Vec::new(), vec![TrieNode::default(); 2], Vec::new());
        let small_buckets = std::array::from_fn(|rows| buckets.of(rows as u32));
        let mut new = Self { trie, buckets, small_buckets, workspace, len: 0, parents, children, exact };
        new.descend()?;
        let count = new.children.len() - 1;
        for node in &mut new.children[..count] {
            (node.hash, node.more_siblings, node.middle_bucket) =
                (byte_hash(seed, node.byte), (count - 1) as u8, buckets.top());
            if node.bucket == buckets.top() && node.rows != rows {
                new.exact.push([node.hash, node.rows.into()]);
            }
        }
        new.descend()?;
        Ok(new)
    }

    pub fn parents(&self) -> &[TrieNode] {
        &self.parents[..self.parents.len() - 1]
    }

    pub fn has_candidates(&self) -> bool {
        !self.parents().is_empty() && self.len < self.trie.streams.len()
    }

    /// Makes the children the parents, and loads their children.
    pub fn descend(&mut self) -> Built<()> {
        self.len += 1;
        let floor = self.buckets.floor();
        let mut nodes = std::mem::replace(&mut self.parents, std::mem::take(&mut self.children));
        let heavy = self.trie.census.heavy_of_length(self.len, floor);
        if nodes.capacity() <= heavy {
            drop(nodes);
            nodes = with_capacity(heavy + heavy / 8 + 1)?;
        }
        nodes.resize(heavy + 1, TrieNode::default());
        let parents = self.parents.len() - 1;
        let (mut first_record, mut child_record, mut kept, mut parent) = (0, 0, 0, 0);
        // For each record of a piece, how many nodes come before it.
        let (mut kept_before, mut bytes) = (Vec::new(), Vec::new());
        for piece in self.trie.streams.get(self.len).into_iter().flatten() {
            self.workspace.control.check()?;
            bytes.clear();
            self.workspace.lasting.append(piece, &mut bytes)?;
            kept_before.clear();
            let mut at = 0;
            while at < bytes.len() {
                let SpilledRecord { byte, rows, children } = SpilledRecord::take(&bytes, &mut at);
                let bucket = self.small_buckets.get(rows as usize).copied().unwrap_or_else(|| self.buckets.of(rows));
                // A light record is written too, and then overwritten: a branch here would be unpredictable.
                nodes[kept] = TrieNode { rows, first_child: child_record, byte, bucket, ..TrieNode::default() };
                kept_before.push(kept as u32);
                kept += usize::from(rows > floor);
                child_record += children;
            }
            while let Some(node) = self.parents[..parents].get_mut(parent)
                && let Some(&before) = kept_before.get((node.first_child - first_record) as usize)
            {
                (node.first_child, parent) = (before, parent + 1);
            }
            first_record += kept_before.len() as u32;
        }
        self.parents[parent..].iter_mut().for_each(|node| node.first_child = kept as u32);
        self.children = nodes;
        Ok(())
    }

    /// How many falls a candidate can have.
    pub fn falls(&self) -> usize {
        usize::from(self.buckets.top()) + 1
    }

    /// For each task: the numbers of its parents, and their children.
    fn tasks<'b>(parents: &[TrieNode], mut children: &'b mut [TrieNode]) -> Vec<(Range<usize>, &'b mut [TrieNode])> {
        let len = parents.len() - 1;
        let task = |start: usize| {
            let lefts = start..len.min(start + TASK);
            let count = (parents[lefts.end].first_child - parents[lefts.start].first_child) as usize;
            (lefts, children.split_off_mut(..count).unwrap_or_default())
        };
        (0..len).step_by(TASK).map(task).collect()
    }

    /// Counts the candidates of each class. Also works out what the children need to become parents, so it must
    /// precede [`Self::descend`]. With `kept`, it leaves there the batches that memory allows, for [`Self::gather`].
    pub fn tally(&mut self, kept: Option<&mut Vec<Batch>>) -> Built<Vec<u64>> {
        let (top, rule) = (self.buckets.top(), (self.len == 2, self.falls()));
        let (parents, tasks) = (&self.parents[..], Self::tasks(&self.parents, &mut self.children));
        let memory = if kept.is_some() { self.workspace.memory / 3 } else { 0 };
        let (most_kept, mut none) = (memory / Batch::CANDIDATE_BYTES / tasks.len().max(1), Vec::new());
        let kept = kept.unwrap_or(&mut none);
        kept.resize_with(tasks.len(), Batch::default);
        let empty = || Ok((vec![0; CONTEXTS * rule.1], Vec::new(), Batch::default()));
        let tallies = tasks.into_par_iter().zip(kept).fold(empty, |state: Built<_>, ((lefts, children), kept)| {
            let (mut tally, mut exact, mut batch) = state?;
            exact.try_reserve(children.len())?;
            list(parents, lefts, rule, children, &mut batch, |node, hash, left, right| {
                let (siblings, right) = (parents[right].first_child..parents[right + 1].first_child, &parents[right]);
                node.hash = hash;
                node.first_sibling = if siblings.is_empty() { NO_SIBLINGS } else { siblings.start };
                (node.more_siblings, node.middle_bucket) = (siblings.len().saturating_sub(1) as u8, right.bucket);
                if node.bucket == top && node.rows != left.rows.min(right.rows) {
                    exact.push([hash, node.rows.into()]);
                }
            })?;
            batch.classes.iter().for_each(|&class| tally[usize::from(class)] += 1);
            if batch.hashes.capacity() <= most_kept {
                std::mem::swap(kept, &mut batch);
            } else {
                *kept = Batch::default();
            }
            Ok((tally, exact, batch))
        });
        let mut all = Vec::new();
        for state in tallies.collect::<Vec<_>>() {
            let (mut tally, exact, _) = state?;
            tally.iter_mut().zip(all).for_each(|(sum, count): (_, u64)| *sum += count);
            all = tally;
            self.exact.try_reserve(exact.len())?;
            self.exact.extend(exact);
        }
        Ok(all)
    }

    /// Calls `each`, in parallel, with every batch of candidates and the place in `found` for what is made of them.
    /// `kept` is as [`Self::tally`] has left it; the other batches are listed again.
    pub fn gather<T: Send>(
        &mut self,
        kept: &[Batch],
        found: &mut Vec<Vec<T>>,
        each: impl Fn(&Batch, &mut Vec<T>) -> Built<()> + Sync,
    ) -> Built<()> {
        let (rule, parents) = ((self.len == 2, self.falls()), &self.parents[..]);
        found.resize_with(kept.len(), Vec::new);
        let tasks = Self::tasks(parents, &mut self.children).into_par_iter().zip(kept).zip(found);
        tasks.try_for_each_init(Batch::default, |batch, (((lefts, children), kept), found)| {
            self.workspace.control.check()?;
            found.clear();
            if !kept.hashes.is_empty() {
                return each(kept, found);
            }
            list(parents, lefts, rule, children, batch, |_, _, _, _| ())?;
            each(batch, found)
        })
    }
}
