//! The `permissions` section, and references to its nodes.

use super::Compiler;
use crate::index::ids::PathId;
use crate::index::paths::{PermissionTree, without_trailing_slash};
use crate::limits;
use crate::policy::read::Name;
use crate::policy::syntax::Node;
use crate::text::{Quoted, grouped};

fn leaf_path(name: Name<'_>) -> &str {
    without_trailing_slash(name.as_str().trim())
}

impl<'a> Compiler<'a> {
    pub(super) fn permission_tree(&mut self) {
        let written = self.documents.iter().flat_map(|document| document.permissions.iter().copied());
        let mut sorted: Vec<_> = written.filter(|name| self.is_leaf_path(*name)).collect();
        sorted.sort_by(|a, b| leaf_path(*a).split('/').cmp(leaf_path(*b).split('/')));
        let mut leaves: Vec<Name<'a>> = Vec::new();
        for name in sorted {
            let rest =
                leaves.last().and_then(|last| Some((*last, leaf_path(name).strip_prefix(leaf_path(*last))?)));
            match rest {
                Some((first, "")) => self.report.defined_twice("the permission", name.0, first.0),
                Some((above, rest)) if rest.starts_with('/') => {
                    let problem = self.report.error(
                        above.0,
                        format!("{} is listed as a leaf, but has permissions below it", above.quoted()),
                    );
                    problem
                        .related(name.0, "one below it")
                        .hint("list only leaves; the nodes above them exist by themselves");
                    leaves.pop();
                    leaves.push(name);
                }
                _ => leaves.push(name),
            }
        }
        self.index.tree = PermissionTree::new(leaves.into_iter().map(leaf_path));
    }

    fn is_leaf_path(&mut self, name: Name<'a>) -> bool {
        let path = leaf_path(name);
        let hint = if !path.starts_with('/') {
            "a permission is an absolute path, such as `/shipment/read`".into()
        } else if path.split('/').skip(1).any(|segment| segment.is_empty() || segment == "*")
            || path.contains('\n')
        {
            "a permission is one line, with no empty segment and no wildcard".into()
        } else if path.len() > limits::PERMISSION_PATH_BYTES {
            format!("the limit is {} bytes", grouped(limits::PERMISSION_PATH_BYTES))
        } else {
            self.warn_of_odd_name(name);
            return true;
        };
        self.report.error(name.0, format!("{} cannot be a permission", name.quoted())).hint(hint);
        false
    }

    /// Resolves a path where only an absolute one makes sense.
    pub(super) fn absolute_path(&mut self, node: Node<'a>, path: &str) -> Option<PathId> {
        let (tree, path) = (&self.index.tree, path.trim());
        if path.starts_with('/')
            && let Some(found) = tree.absolute(path)
        {
            return Some(found);
        }
        if path.ends_with('*') {
            let problem = self.report.error(node, format!("{} has a wildcard", Quoted(path)));
            problem.hint("there are none: a node stands for every leaf below it, and `/` for all of them");
        } else if path.starts_with('/') {
            let near = self.report.speller.suggest(path, tree.nodes.names.iter());
            let problem = self.report.missing(node, format!("unknown permission {}", Quoted(path)));
            problem.hint_if(near).hint("list it, or a leaf below it, under `permissions`");
        } else {
            let ending = format!("/{}", without_trailing_slash(path));
            let whole = tree.nodes.names.iter().find(|known| known.ends_with(&ending));
            let problem = self
                .report
                .error(node, format!("{} is a relative path, which only a query may have", Quoted(path)));
            problem
                .hint_if(whole.map(|whole| format!("write it from the root, such as {}", Quoted(whole))))
                .hint("start it with `/`");
        }
        None
    }
}
