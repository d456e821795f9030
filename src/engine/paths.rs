//! Permission paths.

use super::trace::{Tracer, Visited};
use super::{Evaluation, Fault, Verdict};
use crate::index::ids::PathId;
use crate::index::paths::lines;
use crate::index::rules::Junction;

impl<'a> Evaluation<'_, 'a> {
    pub(super) fn paths<T: Tracer>(&self, text: &'a str, tracer: &mut T) -> Verdict<'a> {
        self.traced(tracer, Visited::Paths, |tracer| {
            let each = lines(text).map(|line| {
                let node = self.node(line);
                self.traced(tracer, Visited::Path(line, node.ok()), |_| match node {
                    Ok(_) if self.is_over_limit() => Verdict::OVER_LIMIT,
                    Ok(node) => Verdict::passed_if(self.has_node(node)),
                    Err(undecided) => undecided,
                })
            });
            Verdict::combine(Junction::Any, "the list of paths", T::IS_EXHAUSTIVE, each)
        })
    }

    /// Whether a granting role has the node, or some leaf below it.
    pub(crate) fn has_node(&self, node: PathId) -> bool {
        let leaves = &self.index.tree.nodes[node].leaves;
        self.granting
            .iter()
            .inspect(|_| self.spend(1))
            .any(|role| self.index.roles[role].leaves.meets(leaves))
    }

    fn node(&self, line: &'a str) -> Result<PathId, Verdict<'a>> {
        let tree = &self.index.tree;
        if line.starts_with('/') {
            return tree.absolute(line).ok_or(Verdict::undecided(Fault::UnknownPath, line));
        }
        if self.kind().is_none() && !self.kind_name().is_empty() {
            return Err(self.without_type(line));
        }
        let base = self.kind().and_then(|kind| self.index.types[kind].permission_node);
        let base = base.ok_or(Verdict::undecided(Fault::RelativePathWithoutBase, line))?;
        let found = tree.relative(base, line, &mut self.memo.borrow_mut().path);
        found.ok_or_else(|| Verdict::undecided_in(Fault::UnknownPath, line, tree.path(base)))
    }
}
