//! A Huffman-shaped wavelet tree over the bytes that precede the sorted suffixes.
//!
//! All nodes' digits lie in one sequence. An edge carries the offset that turns a digit's rank into
//! a position in the child, and at a leaf into the position of the suffix one byte longer. A
//! descent is thus the FM-index's whole step backwards.

use super::digits::{Digits, PADDING_WORDS};
use crate::error::{Built, Damage};
use crate::format::{Reader, put_number};
use crate::input::workspace::filled;
use std::{cmp::Reverse, collections::BinaryHeap, ops::Range};

/// An edge's target from here up is the leaf of byte `target - LEAF`; below, a node's number.
pub const LEAF: u16 = 256;
/// The target of a digit that a node does not use.
const UNUSED: u16 = 512;

#[derive(Clone, Copy)]
pub struct Edge {
    pub target: u16,
    pub offset: u32,
}

pub struct Wavelet<D> {
    pub digits: D,
    /// Each node's edges. The root is first, and a child follows its parent.
    pub edges: Vec<Edge>,
    /// See [`codes`].
    codes: Vec<u64>,
}

/// The nodes of a Huffman tree, root first; each lists its children and their sizes.
fn huffman(counts: &[u32; 256], arity: usize) -> Vec<Vec<(u16, u32)>> {
    let leaves = (0..256).filter(|&byte| counts[byte] > 0).map(|byte| Reverse((counts[byte], LEAF + byte as u16)));
    let mut heap: BinaryHeap<_> = leaves.collect();
    while heap.len() < arity || (heap.len() - 1) % (arity - 1) != 0 {
        heap.push(Reverse((0, UNUSED)));
    }
    let count = ((heap.len() - 1) / (arity - 1)) as u16;
    let mut nodes = Vec::new();
    for number in (0..count).rev() {
        let children: Vec<_> =
            std::iter::from_fn(|| heap.pop()).take(arity).map(|Reverse((size, target))| (target, size)).collect();
        heap.push(Reverse((children.iter().map(|child| child.1).sum(), number)));
        nodes.push(children);
    }
    nodes.reverse();
    nodes
}

/// For each node and then each leaf, the digits that lead to it from the root: the first in the lowest bits, and a 1
/// after the last. It is 0 where none do. A child's number must be greater than its parent's. `None` if a path is
/// longer than any text can make it.
fn codes(targets: impl Iterator<Item = u16>, bits: usize) -> Option<Vec<u64>> {
    let mut codes = vec![0u64; usize::from(UNUSED) + 1];
    codes[0] = 1;
    for (edge, target) in targets.enumerate() {
        let Some(used) = codes[edge >> bits].checked_ilog2() else { continue };
        let last = (edge & ((1 << bits) - 1) | 1 << bits) as u64;
        codes[usize::from(target)] =
            (used as usize + bits < 64).then(|| codes[edge >> bits] ^ 1 << used | last << used)?;
    }
    Some(codes)
}

impl<'a, D: Digits<'a>> Wavelet<D> {
    pub fn write(out: &mut Vec<u8>, previous: &[u8]) -> Built<()> {
        let mut counts = [0u32; 256];
        previous.iter().for_each(|&byte| counts[usize::from(byte)] += 1);
        let nodes = huffman(&counts, 1 << D::BITS);
        let (mut starts, mut len) = (Vec::new(), 0);
        for node in &nodes {
            starts.push(len);
            len += node.iter().map(|child| child.1).sum::<u32>();
        }
        put_number(out, (nodes.len() << D::BITS) as u64);
        let mut before = [0u32; 4];
        for node in &nodes {
            for (digit, &(target, size)) in node.iter().enumerate() {
                let destination = match target.checked_sub(LEAF) {
                    None => starts[usize::from(target)],
                    Some(byte) => counts[..byte.into()].iter().sum(),
                };
                put_number(out, target.into());
                put_number(out, destination.wrapping_sub(before[digit]).into());
                before[digit] += size;
            }
        }

        let codes = codes(nodes.iter().flatten().map(|child| child.0), D::BITS)
            .expect("counts of 32 bits make no path so long");
        // Each node's bytes in turn become its digits, and are handed on to its children. Those for a leaf go to the
        // spare place at the end, which spares a branch.
        let (len, mut digits) = (len as usize, filled(0, (len as usize + 1).next_multiple_of(64))?);
        digits[..previous.len()].copy_from_slice(previous);
        for (number, node) in nodes.iter().enumerate() {
            let (mut next, mut steps, shift) = ([len; 4], [0; 4], codes[number].ilog2());
            for (digit, child) in node.iter().enumerate().filter(|(_, child)| child.0 < LEAF) {
                (next[digit], steps[digit]) = (starts[usize::from(child.0)] as usize, 1);
            }
            let leaves: &[u64; 256] = codes[usize::from(LEAF)..].first_chunk().expect("each byte has a code");
            for at in starts[number] as usize..starts.get(number + 1).map_or(len, |&end| end as usize) {
                let byte = digits[at];
                let digit = (leaves[usize::from(byte)] >> shift) as usize & ((1 << D::BITS) - 1);
                (digits[next[digit]], digits[at]) = (byte, digit as u8);
                next[digit] += steps[digit];
            }
        }
        digits[len] = 0;
        let mut planes: Vec<_> = (0..D::BITS).map(|_| filled(0, len / 64 + PADDING_WORDS)).collect::<Built<_>>()?;
        for (bit, plane) in planes.iter_mut().enumerate() {
            // The product gathers one bit of each of eight bytes in its top byte.
            let gather = |eight: &[u8; 8]| {
                ((u64::from_le_bytes(*eight) >> bit & 0x0101_0101_0101_0101).wrapping_mul(0x0102_0408_1020_4080) >> 56)
                    as u8
            };
            for (word, own) in plane.iter_mut().zip(digits.as_chunks::<8>().0.as_chunks::<8>().0) {
                *word = u64::from_le_bytes(own.each_ref().map(gather));
            }
        }
        drop(digits);
        D::write(out, &planes, len)
    }

    pub fn read(reader: &mut Reader<'a>) -> Result<Self, Damage> {
        let edges = reader.list(|reader| Ok(Edge { target: reader.number()?, offset: reader.number()? }))?;
        let nodes = edges.len() >> D::BITS;
        // Edges that lead only onwards make every descent end.
        let onwards = |(number, edge): (usize, &Edge)| {
            (LEAF..=UNUSED).contains(&edge.target) || ((number >> D::BITS) + 1..nodes).contains(&edge.target.into())
        };
        if !(1..=LEAF.into()).contains(&nodes)
            || nodes << D::BITS != edges.len()
            || !edges.iter().enumerate().all(onwards)
        {
            return Err(Damage::Malformed);
        }
        let codes = codes(edges.iter().map(|edge| edge.target), D::BITS).ok_or(Damage::Malformed)?;
        Ok(Self { digits: D::read(reader)?, edges, codes })
    }

    #[inline(always)]
    fn follow(&self, edge: usize, range: &Range<u32>) -> Range<u32> {
        let step = |at| self.digits.rank(edge & ((1 << D::BITS) - 1), at).wrapping_add(self.edges[edge].offset);
        step(range.start)..step(range.end)
    }

    /// The suffixes that are `byte` and then one in `range`. Adds the ranks taken to `ranks`.
    #[inline(always)]
    pub fn prepend(&self, byte: u8, mut range: Range<u32>, ranks: &mut u32) -> Range<u32> {
        let (mut code, mut node) = (self.codes[usize::from(LEAF) + usize::from(byte)], 0);
        if code == 0 {
            return 0..0;
        }
        while code > 1 {
            let edge = node << D::BITS | code as usize & ((1 << D::BITS) - 1);
            (code, node, range) = (code >> D::BITS, self.edges[edge].target.into(), self.follow(edge, &range));
            *ranks += 2;
            if range.is_empty() {
                break;
            }
        }
        range
    }

    /// [`Self::prepend`] for every byte that gives something.
    #[inline(always)]
    pub fn prepend_each(
        &self,
        range: Range<u32>,
        ranks: &mut u32,
        most_ranks: u32,
        mut each: impl FnMut(u8, Range<u32>),
    ) {
        let mut pending = vec![(0, range)];
        while *ranks <= most_ranks
            && let Some((node, range)) = pending.pop()
        {
            let mut unseen = range.len();
            for edge in (node << D::BITS..(node + 1) << D::BITS).rev() {
                if unseen == 0 {
                    break;
                }
                let inner = self.follow(edge, &range);
                *ranks += 2;
                unseen = unseen.saturating_sub(inner.len());
                match self.edges[edge].target {
                    _ if inner.is_empty() => {}
                    UNUSED => {}
                    leaf @ LEAF.. => each((leaf - LEAF) as u8, inner),
                    child => pending.push((child.into(), inner)),
                }
            }
        }
    }
}
