//! Reads a trie back a length at a time, and lists each length's candidates with their buckets.
//!
//! Each heavy string `aX` knows where the heavy children `Xb` of `X` lie. Each of those gives the
//! candidate `aXb`, which is heavy if `aX` has a child `b`.

use super::buckets::{Buckets, LIGHT};
use super::model::{self, CONTEXTS};
use super::trie::Trie;
use super::{byte_hash, joined_hash};
use crate::BOUNDARY;
use crate::error::Built;
use crate::format::take_number;
use crate::hardware::prefetch;
use crate::input::workspace::{Workspace, push, with_capacity};
use rayon::prelude::*;
use std::ops::Range;

/// Heavy strings that one task takes. What it gathers for them stays small enough to grow unchecked.
const TASK: usize = 2048;
/// How many strings ahead their candidates' other parents are fetched.
const LOOKAHEAD: usize = 16;

/// [`Node::first_sibling`] where `X` has no heavy child.
const NO_SIBLINGS: u32 = u32::MAX;

/// A heavy string `aX`.
#[derive(Clone, Copy, Default)]
pub struct Node {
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

pub struct Candidate {
    left: u64,
    right: u64,
    pub context: usize,
    pub fall: u8,
}

impl Candidate {
    #[inline(always)]
    pub fn hash(&self) -> u64 {
        joined_hash(self.left, self.right)
    }
}

/// The heavy strings of one length, and of the next. Each level ends with a node that only marks
/// where the last one's children end.
pub struct Levels<'a> {
    trie: &'a Trie,
    buckets: &'a Buckets,
    workspace: &'a Workspace,
    /// The children's length.
    len: usize,
    parents: Vec<Node>,
    children: Vec<Node>,
    /// The hash and rows of each string of the top bucket that is rarer than both its parents.
    pub exact: Vec<[u64; 2]>,
}

/// Calls `each` with every candidate whose left parent is in `lefts`, its parents' numbers,
/// and its own among `children` if it is heavy. `child` gives a child's last byte and bucket.
#[inline(always)]
fn pairs<C: ?Sized>(
    parents: &[Node],
    lefts: Range<usize>,
    at_start: bool,
    children: &mut C,
    child: impl Fn(&C, usize) -> (u8, u8),
    mut each: impl FnMut(&mut C, Candidate, [usize; 2], Option<usize>),
) {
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
        let (mut next, end) = (left.first_child as usize, parents[number + 1].first_child as usize);
        let first = left.first_sibling as usize;
        for (sibling, right) in parents[first..=first + usize::from(left.more_siblings)].iter().enumerate() {
            let (byte, bucket) = child(children, next);
            let heavy = (next < end) & (byte == right.byte);
            let candidate = Candidate {
                left: left.hash,
                right: right.hash,
                context: model::context(left.bucket, right.bucket, left.middle_bucket),
                fall: left.bucket.min(right.bucket) - std::hint::select_unpredictable(heavy, bucket, LIGHT),
            };
            each(children, candidate, [number, first + sibling], heavy.then_some(next));
            next += usize::from(heavy);
        }
    }
}

impl<'a> Levels<'a> {
    /// Starts with single bytes as the parents.
    pub fn new(trie: &'a Trie, buckets: &'a Buckets, rows: u32, seed: u8, workspace: &'a Workspace) -> Built<Self> {
        let mut new =
            Self { trie, buckets, workspace, len: 0, parents: Vec::new(), children: Vec::new(), exact: Vec::new() };
        new.children = vec![Node::default(); 2];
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

    pub fn parents(&self) -> &[Node] {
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
        nodes.resize(heavy + 1, Node::default());
        let small_buckets: [u8; 256] = std::array::from_fn(|rows| self.buckets.of(rows as u32));
        let parents = self.parents.len() - 1;
        let (mut first_record, mut child_record, mut kept, mut parent) = (0, 0, 0, 0);
        // For each record of a piece, how many nodes come before it.
        let mut kept_before = Vec::new();
        for piece in self.trie.streams.get(self.len).into_iter().flatten() {
            self.workspace.control.check()?;
            let bytes = self.workspace.lasting.load(piece)?;
            kept_before.clear();
            let mut at = 0;
            while at < bytes.len() {
                let byte = bytes[at];
                at += 1;
                let rows = take_number(&bytes, &mut at) as u32;
                let bucket = small_buckets.get(rows as usize).copied().unwrap_or_else(|| self.buckets.of(rows));
                // A light record is written too, and then overwritten: a branch here would be unpredictable.
                nodes[kept] = Node { rows, first_child: child_record, byte, bucket, ..Node::default() };
                kept_before.push(kept as u32);
                kept += usize::from(rows > floor);
                child_record += take_number(&bytes, &mut at) as u32;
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

    fn tasks(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let len = self.parents().len();
        (0..len).step_by(TASK).map(move |start| start..len.min(start + TASK))
    }

    /// Counts the candidates by context and fall, with `falls` numbers for each context. Also works
    /// out what the children need to become parents, so it must precede [`Self::descend`].
    pub fn tally(&mut self, falls: usize) -> Built<Vec<u64>> {
        let (top, at_start) = (self.buckets.top(), self.len == 2);
        let tasks = self.tasks();
        let parents = &self.parents[..];
        let mut rest = &mut self.children[..];
        let families =
            |lefts: &Range<usize>| (parents[lefts.end].first_child - parents[lefts.start].first_child) as usize;
        let tasks: Vec<_> =
            tasks.map(|lefts| (rest.split_off_mut(..families(&lefts)).unwrap_or_default(), lefts)).collect();
        let empty = || Ok((vec![0; CONTEXTS * falls], Vec::new()));
        let tallies = tasks.into_par_iter().fold(empty, |state: Built<_>, (children, lefts)| {
            let (mut tally, mut exact) = state?;
            let offset = parents[lefts.start].first_child as usize;
            let child = |children: &[Node], at: usize| {
                children.get(at - offset).map_or((0, 0), |node| (node.byte, node.bucket))
            };
            let mut outcome = Ok(());
            pairs(parents, lefts, at_start, children, child, |children, candidate, [left, right], own| {
                tally[candidate.context * falls + usize::from(candidate.fall)] += 1;
                let Some(own) = own else { return };
                let (node, siblings) =
                    (&mut children[own - offset], parents[right].first_child..parents[right + 1].first_child);
                node.hash = candidate.hash();
                node.first_sibling = if siblings.is_empty() { NO_SIBLINGS } else { siblings.start };
                (node.more_siblings, node.middle_bucket) =
                    (siblings.len().wrapping_sub(1) as u8, parents[right].bucket);
                if node.bucket == top && node.rows != parents[left].rows.min(parents[right].rows) && outcome.is_ok() {
                    outcome = push(&mut exact, [node.hash, node.rows.into()]);
                }
            });
            outcome.map(|()| (tally, exact))
        });
        let mut all = vec![0; CONTEXTS * falls];
        for state in tallies.collect::<Vec<_>>() {
            let (tally, exact) = state?;
            all.iter_mut().zip(tally).for_each(|(all, count): (_, u64)| *all += count);
            self.exact.try_reserve(exact.len())?;
            self.exact.extend(exact);
        }
        Ok(all)
    }

    /// Gathers, in parallel, what `finish` makes of each batch that `each` pushes for the candidates.
    pub fn gather<B, T: Send>(
        &self,
        each: impl Fn(Candidate, &mut Vec<B>) + Sync,
        finish: impl Fn(Vec<B>) -> Vec<T> + Sync,
    ) -> Built<Vec<T>> {
        let task = |lefts| {
            let mut found = Vec::with_capacity(2 * TASK);
            let child = |_: &(), at: usize| (self.children[at].byte, self.children[at].bucket);
            pairs(&self.parents, lefts, self.len == 2, &mut (), child, |(), candidate, _, _| {
                each(candidate, &mut found)
            });
            self.workspace.control.check().map(|()| finish(found))
        };
        let batches: Vec<_> = self.tasks().collect::<Vec<_>>().into_par_iter().map(task).collect::<Built<_>>()?;
        let mut all = with_capacity(batches.iter().map(Vec::len).sum())?;
        batches.into_iter().for_each(|batch| all.extend(batch));
        Ok(all)
    }
}
