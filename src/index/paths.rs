//! The permission tree. Leaves are numbered depth-first, so a node is a range of them.

use std::collections::BTreeSet;
use std::ops::Range;

use super::ids::PathId;
use super::names::Catalog;

/// Nodes in depth-first order, named by their absolute path. The root's name is empty.
#[derive(Default)]
pub(crate) struct PermissionTree {
    pub nodes: Catalog<PathId, PathNode>,
}

pub(crate) struct PathNode {
    pub leaves: Range<u32>,
    pub is_leaf: bool,
}

/// The lines of a `paths` query that are not blank.
pub(crate) fn lines(text: &str) -> impl Iterator<Item = &str> {
    text.split('\n').map(str::trim).filter(|line| !line.is_empty())
}

pub(crate) fn without_trailing_slash(path: &str) -> &str {
    path.strip_suffix('/').unwrap_or(path)
}

impl PermissionTree {
    /// `leaves` are sorted segment by segment, and none lies below another.
    pub(crate) fn new<'a>(leaves: impl Iterator<Item = &'a str>) -> Self {
        let mut nodes = Catalog::default();
        for (number, leaf) in (0..).zip(leaves) {
            for end in leaf.match_indices('/').map(|(at, _)| at).chain([leaf.len()]) {
                let node = || PathNode { leaves: number..number, is_leaf: end == leaf.len() };
                let id: PathId = nodes.intern(leaf.split_at(end).0, node);
                nodes[id].leaves.end = number + 1;
            }
        }
        Self { nodes }
    }

    pub(crate) fn absolute(&self, path: &str) -> Option<PathId> {
        self.nodes.find(without_trailing_slash(path))
    }

    /// `buffer` is reused, so that joining the two allocates nothing.
    pub(crate) fn relative(&self, base: PathId, path: &str, buffer: &mut String) -> Option<PathId> {
        buffer.clear();
        buffer.extend([self.nodes.name(base), "/", path]);
        self.absolute(buffer)
    }

    pub(crate) fn path(&self, node: PathId) -> &str {
        Some(self.nodes.name(node)).filter(|path| !path.is_empty()).unwrap_or("/")
    }

    /// Writes a node in place of its leaves, where it has several and all are among `leaves`.
    pub(crate) fn whole_nodes(&self, leaves: &[&str]) -> Vec<&str> {
        let numbers =
            BTreeSet::from_iter(leaves.iter().filter_map(|leaf| Some(self.nodes.named(leaf)?.leaves.start)));
        let mut nodes = Vec::new();
        let mut covered_to = 0;
        for (id, node) in self.nodes.items.pairs() {
            if node.leaves.start >= covered_to
                && (node.is_leaf || node.leaves.len() > 1)
                && node.leaves.clone().all(|leaf| numbers.contains(&leaf))
            {
                nodes.push(self.path(id));
                covered_to = node.leaves.end;
            }
        }
        nodes
    }

    pub(crate) fn leaves(&self) -> impl Iterator<Item = PathId> {
        self.nodes.ids().filter(|node| self.nodes[*node].is_leaf)
    }
}

/// Sorted ranges of leaves that do not overlap.
#[derive(Default)]
pub(crate) struct LeafSet(Box<[Range<u32>]>);

impl LeafSet {
    pub(crate) fn new(
        granted: impl Iterator<Item = Range<u32>>,
        excepted: impl Iterator<Item = Range<u32>>,
    ) -> Self {
        let mut edges: Vec<(u32, i32, i32)> =
            granted.flat_map(|range| [(range.start, 1, 0), (range.end, -1, 0)]).collect();
        edges.extend(excepted.flat_map(|range| [(range.start, 0, 1), (range.end, 0, -1)]));
        edges.sort_unstable();
        let (mut grants, mut exceptions, mut from, mut ranges) = (0, 0, 0, Vec::new());
        for (at, grant, exception) in edges {
            if at > from && grants > 0 && exceptions == 0 {
                ranges.push(from..at);
            }
            (grants, exceptions, from) = (grants + grant, exceptions + exception, at);
        }
        Self(ranges.into())
    }

    #[inline]
    pub(crate) fn meets(&self, leaves: &Range<u32>) -> bool {
        let first = self.0.partition_point(|range| range.end <= leaves.start);
        self.0.get(first).is_some_and(|range| range.start < leaves.end)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = u32> {
        self.0.iter().cloned().flatten()
    }
}
