//! Reads a trie back a length at a time, and lists each length's candidates with their buckets.
//!
//! Each heavy string `aX` is linked to `X`. The heavy children `Xb` of that are then at hand, and
//! each gives the candidate `aXb`, which is heavy if `aX` has a child `b`.

use super::buckets::{Buckets, LIGHT};
use super::trie::Trie;
use super::{byte_hash, joined_hash, model};
use crate::BOUNDARY;
use crate::build::workspace::{Workspace, filled, with_capacity};
use crate::error::Built;
use crate::format::take_number;
use rayon::prelude::*;
use std::ops::Range;

/// Heavy strings that one task takes.
const TASK: usize = 4096;

#[derive(Clone, Copy, Default)]
pub struct Node {
    pub rows: u32,
    pub byte: u8,
    pub bucket: u8,
}

/// The heavy strings of one length, as stored.
#[derive(Default)]
struct Loaded {
    nodes: Vec<Node>,
    /// For each node, the record of the next stream at which its children begin.
    records: Vec<u32>,
    /// For each string one byte shorter, its first child here; then the number of nodes.
    families: Vec<u32>,
}

/// What a string's parents tell of it.
#[derive(Clone, Copy, Default)]
struct Derived {
    hash: u64,
    /// The string without its first byte, among those one byte shorter.
    link: u32,
    link_bucket: u8,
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

/// The heavy strings of one length, and of the next.
pub struct Levels<'a> {
    trie: &'a Trie,
    buckets: &'a Buckets,
    workspace: &'a Workspace,
    len: usize,
    parents: Loaded,
    derived: Vec<Derived>,
    children: Loaded,
    /// The hash and rows of each string of the top bucket that is rarer than both its parents.
    pub exact: Vec<[u64; 2]>,
}

impl<'a> Levels<'a> {
    /// Starts with single bytes as the parents.
    pub fn new(trie: &'a Trie, buckets: &'a Buckets, rows: u32, seed: u8, workspace: &'a Workspace) -> Built<Self> {
        let (parents, children) = Default::default();
        let mut new =
            Self { trie, buckets, workspace, len: 1, parents, derived: Vec::new(), children, exact: Vec::new() };
        new.parents = new.load(1, &[0])?;
        for node in &new.parents.nodes {
            let hash = byte_hash(seed, node.byte);
            new.derived.push(Derived { hash, link: 0, link_bucket: buckets.top() });
            if node.bucket == buckets.top() && node.rows != rows {
                new.exact.push([hash, node.rows.into()]);
            }
        }
        new.children = new.load(2, &new.parents.records)?;
        Ok(new)
    }

    pub fn parents(&self) -> &[Node] {
        &self.parents.nodes
    }

    pub fn has_candidates(&self) -> bool {
        !self.parents.nodes.is_empty() && self.len + 1 < self.trie.streams.len()
    }

    /// Reads the heavy strings of `len` bytes, given where their heavy parents' children lie.
    fn load(&self, len: usize, families: &[u32]) -> Built<Loaded> {
        let floor = self.buckets.floor();
        let most = self.trie.census.heavy_of_length(len, floor);
        let mut loaded = Loaded {
            nodes: with_capacity(most)?,
            records: with_capacity(most)?,
            families: with_capacity(families.len() + 1)?,
        };
        let (mut record, mut child) = (0, 0);
        for piece in self.trie.streams.get(len).into_iter().flatten() {
            self.workspace.control.check()?;
            let bytes = self.workspace.lasting.load(piece)?;
            let mut at = 0;
            while at < bytes.len() {
                let byte = bytes[at];
                at += 1;
                let rows = take_number(&bytes, &mut at) as u32;
                let end = child + take_number(&bytes, &mut at) as u32;
                if rows > floor {
                    while families.get(loaded.families.len()).is_some_and(|&first| first <= record) {
                        loaded.families.push(loaded.nodes.len() as u32);
                    }
                    loaded.nodes.push(Node { rows, byte, bucket: self.buckets.of(rows) });
                    loaded.records.push(child);
                }
                (record, child) = (record + 1, end);
            }
        }
        loaded.families.resize(families.len() + 1, loaded.nodes.len() as u32);
        Ok(loaded)
    }

    /// Calls `each` with `aX`, `Xb` and, if it is heavy, `aXb`, for each `aX` in `lefts`.
    #[inline(always)]
    fn pairs(&self, lefts: Range<usize>, mut each: impl FnMut(usize, usize, Option<usize>)) {
        let family = |families: &[u32], parent: usize| families[parent] as usize..families[parent + 1] as usize;
        for left in lefts {
            // Nothing follows the boundary that ends a value.
            if self.len > 1 && self.parents.nodes[left].byte == BOUNDARY {
                continue;
            }
            let mut children = family(&self.children.families, left);
            for right in family(&self.parents.families, self.derived[left].link as usize) {
                let heavy =
                    !children.is_empty() && self.children.nodes[children.start].byte == self.parents.nodes[right].byte;
                each(left, right, heavy.then_some(children.start));
                children.start += usize::from(heavy);
            }
        }
    }

    fn tasks(&self) -> impl IndexedParallelIterator<Item = Range<usize>> + use<> {
        let len = self.parents.nodes.len();
        (0..len.div_ceil(TASK)).into_par_iter().map(move |task| task * TASK..len.min((task + 1) * TASK))
    }

    /// Visits the candidates in parallel, with a state for each batch of them; returns the states.
    pub fn candidates<S: Send>(
        &self,
        new: impl Fn() -> S + Send + Sync,
        each: impl Fn(&mut S, Candidate) + Send + Sync,
    ) -> impl ParallelIterator<Item = S> {
        self.tasks().fold(new, move |mut state, lefts| {
            self.pairs(lefts, |left, right, child| {
                let (left_bucket, right_bucket) = (self.parents.nodes[left].bucket, self.parents.nodes[right].bucket);
                let bucket = child.map_or(LIGHT, |child| self.children.nodes[child].bucket);
                let candidate = Candidate {
                    left: self.derived[left].hash,
                    right: self.derived[right].hash,
                    context: model::context(left_bucket, right_bucket, self.derived[left].link_bucket),
                    fall: left_bucket.min(right_bucket) - bucket,
                };
                each(&mut state, candidate);
            });
            state
        })
    }

    /// Makes the children the parents.
    pub fn descend(&mut self) -> Built<()> {
        let (derived, grandchildren) =
            rayon::join(|| self.derive(), || self.load(self.len + 2, &self.children.records));
        let (derived, exact) = derived?;
        self.exact.try_reserve(exact.len())?;
        self.exact.extend(exact);
        self.derived = derived;
        self.parents = std::mem::replace(&mut self.children, grandchildren?);
        self.parents.records = Vec::new();
        self.len += 1;
        Ok(())
    }

    fn derive(&self) -> Built<(Vec<Derived>, Vec<[u64; 2]>)> {
        let mut derived = filled(Derived::default(), self.children.nodes.len())?;
        let mut exact = Vec::new();
        self.pairs(0..self.parents.nodes.len(), |left, right, child| {
            let Some(child) = child else { return };
            let hash = joined_hash(self.derived[left].hash, self.derived[right].hash);
            let (node, parents) = (self.children.nodes[child], &self.parents.nodes);
            derived[child] = Derived { hash, link: right as u32, link_bucket: parents[right].bucket };
            if node.bucket == self.buckets.top() && node.rows != parents[left].rows.min(parents[right].rows) {
                exact.push([hash, node.rows.into()]);
            }
        });
        Ok((derived, exact))
    }
}
