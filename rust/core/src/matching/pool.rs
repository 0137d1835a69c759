//! The people who may be drawn, in a k-d tree whose nodes count those who are present.
//!
//! A few nodes cover everyone within a case's limits. So the pool is counted, and its member of any
//! rank found, without visiting its members.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashSet;

use super::Cohort;
use crate::stream::Stream;

/// The number of people in a leaf, each of whom has one bit of a `u32`.
const LEAF: usize = 32;
/// A column is coarse if it has at most this many distinct values.
const MOST_COARSE: usize = 256;
/// Distances are rounded to this part of a limit, so that 0.1 above ties with 0.1 below.
const DISTANCE_STEPS: f64 = (1u64 << 26) as f64;

/// The people who are present under a node. For a leaf, only those in `mask` are included.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Piece {
    node: usize,
    mask: u32,
}

/// Node 1 is the root, and node n has the children 2n and 2n + 1. A person is known by their place.
#[derive(Clone)]
pub struct Pool {
    /// Each place's row in the cohort.
    pub rows: Vec<u32>,
    limits: Vec<f64>,
    /// Each place's values.
    points: Vec<f64>,
    /// Each node's least and greatest value in each column.
    boxes: Vec<[f64; 2]>,
    present: Presence,
    /// Those of the people present who may not be drawn.
    barred: Presence,
}

/// Some of a pool's people: how many are under each node, and a bit for each in its leaf.
#[derive(Clone)]
pub struct Presence {
    counts: Vec<u32>,
    leaves: Vec<u32>,
}

impl Presence {
    fn empty(leaves: usize) -> Self {
        Self { counts: vec![0; 2 * leaves], leaves: vec![0; leaves] }
    }

    /// Adds a person who is absent, or removes one who is present.
    pub fn toggle(&mut self, place: u32) {
        let leaf = place as usize / LEAF;
        let bit = 1 << (place as usize % LEAF);
        self.leaves[leaf] ^= bit;
        let change = if self.leaves[leaf] & bit == 0 { -1 } else { 1 };
        let mut node = self.leaves.len() + leaf;
        while node > 0 {
            self.counts[node] = self.counts[node].wrapping_add_signed(change);
            node /= 2;
        }
    }
}

/// A value, the key that settles its ties, and the row.
type Entry = (f64, u64, u32);

fn by_value(left: &Entry, right: &Entry) -> std::cmp::Ordering {
    left.0.total_cmp(&right.0).then(left.1.cmp(&right.1))
}

/// Returns whether the column has so few values, as years of birth do, that the tree should split
/// by it first.
fn is_coarse(values: &[f64], entries: &[Entry]) -> bool {
    let mut seen = FxHashSet::default();
    entries.iter().all(|entry| {
        // Adding 0 turns −0 into 0, so that the two have the same bits.
        seen.insert((values[entry.2 as usize] + 0.0).to_bits());
        seen.len() <= MOST_COARSE
    })
}

/// Orders the entries of a node, which has `room` places. It splits by the first coarse column that
/// varies, and then by the fine columns in turn.
fn arrange([coarse, fine]: [&[&[f64]]; 2], entries: &mut [Entry], room: usize, depth: usize) {
    let varies = |values: &&[f64]| {
        entries.iter().any(|entry| values[entry.2 as usize] != values[entries[0].2 as usize])
    };
    let coarse = &coarse[coarse.iter().position(varies).unwrap_or(coarse.len())..];
    let column = coarse.first().or_else(|| fine.get(depth % fine.len().max(1)));
    for entry in entries.iter_mut() {
        entry.0 = column.map_or(0.0, |values| values[entry.2 as usize] + 0.0);
    }
    if coarse.len() + fine.len() <= 1 || room == LEAF {
        return entries.sort_unstable_by(by_value);
    }
    let middle = entries.len().min(room / 2);
    if middle < entries.len() {
        entries.select_nth_unstable_by(middle, by_value);
    }
    let (left, right) = entries.split_at_mut(middle);
    for half in [left, right] {
        arrange([coarse, fine], half, room / 2, depth + 1);
    }
}

impl Pool {
    /// Returns a pool of these rows, in which nobody is present yet.
    pub fn new(cohort: &Cohort, rows: impl Iterator<Item = u32>) -> Self {
        let mut entries: Vec<_> = rows.map(|row| (0.0, cohort.keys[row as usize], row)).collect();
        let leaves = entries.len().div_ceil(LEAF).next_power_of_two();
        let columns = cohort.limits.len();
        let values = cohort.limits.iter().map(|limit| limit.0);
        let (coarse, fine): (Vec<_>, Vec<_>) =
            values.partition(|values| columns > 1 && is_coarse(values, &entries));
        arrange([&coarse, &fine], &mut entries, leaves * LEAF, 0);
        let rows: Vec<_> = entries.iter().map(|entry| entry.2).collect();
        let points: Vec<_> = rows.iter().flat_map(|&row| cohort.point(row)).collect();
        let mut boxes = vec![[f64::INFINITY, f64::NEG_INFINITY]; 2 * leaves * columns];
        let widened = |a: [f64; 2], b: [f64; 2]| [a[0].min(b[0]), a[1].max(b[1])];
        for (place, point) in points.chunks(columns.max(1)).enumerate() {
            for (ends, &value) in boxes[(leaves + place / LEAF) * columns..].iter_mut().zip(point) {
                *ends = widened(*ends, [value; 2]);
            }
        }
        for node in (1..leaves).rev() {
            for column in 0..columns {
                let left = 2 * node * columns + column;
                boxes[node * columns + column] = widened(boxes[left], boxes[left + columns]);
            }
        }
        let limits = cohort.limits.iter().map(|limit| limit.1).collect();
        let nobody = Presence::empty(leaves);
        Self { rows, limits, points, boxes, present: nobody.clone(), barred: nobody }
    }

    /// Returns the pool with everyone present. Nobody may be present beforehand.
    pub fn with_everyone(mut self) -> Self {
        (0..self.rows.len() as u32).for_each(|place| self.toggle(place));
        self
    }

    pub fn toggle(&mut self, place: u32) {
        self.present.toggle(place);
    }

    /// Returns an empty group of this pool's people, to which some can then be added.
    pub fn nobody(&self) -> Presence {
        Presence::empty(self.leaves())
    }

    pub fn clear(&mut self) {
        self.present = self.nobody();
    }

    /// Calls `work` with the pool as it is without `barred`, who must all be present.
    pub fn without<T>(&mut self, barred: &mut Presence, work: impl FnOnce(&Self) -> T) -> T {
        std::mem::swap(&mut self.barred, barred);
        let result = work(self);
        std::mem::swap(&mut self.barred, barred);
        result
    }

    fn leaves(&self) -> usize {
        self.present.leaves.len()
    }

    /// Returns how many people under a node are present and not barred.
    fn under(&self, node: usize) -> u32 {
        self.present.counts[node] - self.barred.counts[node]
    }

    /// Returns a bit for each person in a leaf who is present and not barred.
    fn in_leaf(&self, leaf: usize) -> u32 {
        self.present.leaves[leaf] & !self.barred.leaves[leaf]
    }

    /// Returns how many people are eligible: present, and within the limits of `point`.
    pub fn count(&self, point: &[f64]) -> u32 {
        self.size(&self.within(point))
    }

    /// Returns the places of all the eligible people.
    pub fn all(&self, point: &[f64]) -> Vec<u32> {
        let pieces = self.within(point);
        self.at_ranks(&pieces, 0..self.size(&pieces))
    }

    /// Returns up to `wanted` eligible people, each with the same chance. If `nearest` is true, it
    /// takes the nearest, and breaks ties at random.
    pub fn draw(
        &self,
        point: &[f64],
        wanted: usize,
        nearest: bool,
        stream: &mut Stream,
    ) -> Vec<u32> {
        let mut chosen = Vec::new();
        let mut draw_from = |pieces: &[Piece]| {
            let ranks = stream.distinct(wanted - chosen.len(), self.size(pieces));
            chosen.extend(self.at_ranks(pieces, ranks.into_iter()));
            chosen.len() < wanted
        };
        if nearest {
            self.by_distance(point, true, |_, pieces| draw_from(pieces));
        } else {
            draw_from(&self.within(point));
        }
        chosen
    }

    /// Returns a number that grows with the distance of the nearest eligible person.
    pub fn least_distance(&self, point: &[f64]) -> u64 {
        let mut least = u64::MAX;
        self.by_distance(point, false, |distance, _| {
            least = distance;
            false
        });
        least
    }

    fn box_of(&self, node: usize) -> &[[f64; 2]] {
        &self.boxes[node * self.limits.len()..][..self.limits.len()]
    }

    /// Returns the distance from `point` to a box, or `None` if no part of the box is within the
    /// limits.
    fn distance(&self, point: &[f64], ends: impl Iterator<Item = [f64; 2]>) -> Option<u64> {
        let mut squares = 0.0_f64;
        for (([low, high], value), limit) in ends.zip(point).zip(&self.limits) {
            let gap = (low - value).max(value - high).max(0.0);
            if gap > *limit {
                return None;
            }
            squares += (gap / limit) * (gap / limit);
        }
        Some((squares.sqrt() * DISTANCE_STEPS + 0.5) as u64)
    }

    /// Returns the distance and the bit of each eligible person in a leaf.
    fn members(&self, point: &[f64], leaf: usize) -> impl Iterator<Item = (u64, u32)> {
        let bits = (0..LEAF).filter(move |bit| self.in_leaf(leaf) >> bit & 1 == 1);
        bits.filter_map(move |bit| {
            let values = self.points[(leaf * LEAF + bit) * point.len()..].iter();
            Some((self.distance(point, values.map(|&value| [value; 2]))?, 1 << bit))
        })
    }

    /// Returns pieces that hold each eligible person once, in the order of their places.
    fn within(&self, point: &[f64]) -> Vec<Piece> {
        let (mut pieces, mut waiting) = (Vec::new(), vec![1]);
        while let Some(node) = waiting.pop() {
            let ends = self.box_of(node);
            if self.under(node) == 0 || self.distance(point, ends.iter().copied()).is_none() {
                continue;
            }
            let mut columns = ends.iter().zip(point).zip(&self.limits);
            if columns
                .all(|(([low, high], value), limit)| (value - low).max(high - value) <= *limit)
            {
                pieces.push(Piece { node, mask: u32::MAX });
            } else if let Some(leaf) = node.checked_sub(self.leaves()) {
                let mask = self.members(point, leaf).map(|(_, bit)| bit).sum();
                pieces.push(Piece { node, mask });
            } else {
                waiting.extend([2 * node + 1, 2 * node]);
            }
        }
        pieces
    }

    /// Passes the eligible people at each distance to `visit`, nearest first, for as long as it
    /// returns true. Unless `all_tied` is true, it gets only some of those at one distance at a
    /// time.
    fn by_distance(
        &self,
        point: &[f64],
        all_tied: bool,
        mut visit: impl FnMut(u64, &[Piece]) -> bool,
    ) {
        let entry = |node: usize| {
            let distance = self.distance(point, self.box_of(node).iter().copied())?;
            (self.under(node) > 0).then_some(Reverse((distance, Piece { node, mask: u32::MAX })))
        };
        let mut waiting = BinaryHeap::from_iter(entry(1));
        let mut tied = Vec::new();
        while let Some(Reverse((distance, piece))) = waiting.pop() {
            let node = piece.node;
            if piece.mask != u32::MAX || self.box_of(node).iter().all(|[low, high]| low == high) {
                tied.push(piece);
            } else if let Some(leaf) = node.checked_sub(self.leaves()) {
                let members = self.members(point, leaf);
                waiting.extend(members.map(|(gap, mask)| Reverse((gap, Piece { node, mask }))));
            } else {
                waiting.extend([2 * node, 2 * node + 1].into_iter().filter_map(entry));
            }
            if !tied.is_empty()
                && waiting.peek().is_none_or(|next| !all_tied || next.0.0 > distance)
            {
                if !visit(distance, &tied) {
                    return;
                }
                tied.clear();
            }
        }
    }

    fn size(&self, pieces: &[Piece]) -> u32 {
        let size = |piece: &Piece| match piece.node.checked_sub(self.leaves()) {
            Some(leaf) => (self.in_leaf(leaf) & piece.mask).count_ones(),
            None => self.under(piece.node),
        };
        pieces.iter().map(size).sum()
    }

    /// Returns the places of the pieces' members that have those ranks, which must be in increasing
    /// order.
    fn at_ranks(&self, mut pieces: &[Piece], ranks: impl Iterator<Item = u32>) -> Vec<u32> {
        let mut passed = 0;
        let place = |rank: u32| {
            while rank - passed >= self.size(&pieces[..1]) {
                passed += self.size(&pieces[..1]);
                pieces = &pieces[1..];
            }
            let (mut node, mut rank) = (pieces[0].node, rank - passed);
            while node < self.leaves() {
                node *= 2;
                if rank >= self.under(node) {
                    rank -= self.under(node);
                    node += 1;
                }
            }
            let leaf = node - self.leaves();
            let bits =
                (0..rank).fold(self.in_leaf(leaf) & pieces[0].mask, |bits, _| bits & (bits - 1));
            (leaf * LEAF) as u32 + bits.trailing_zeros()
        };
        ranks.map(place).collect()
    }
}

impl Cohort<'_> {
    pub(super) fn point(&self, row: u32) -> impl Iterator<Item = f64> {
        self.limits.iter().map(move |limit| limit.0[row as usize])
    }
}
