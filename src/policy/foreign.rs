//! Recognises the files of other tools that often lie beside a policy.
//!
//! A skipped file could hide a deny, so a document is skipped only if it has the marks of another tool and nothing in
//! it has the shape of a policy. Every other unknown document stops the load.

use std::collections::HashSet;

use super::source::SourceFile;
use super::syntax::Node;
use super::{ace, easydb};

const NPM_FILES: [&str; 5] =
    ["package.json", "package-lock.json", "npm-shrinkwrap.json", "pnpm-lock.yaml", "tsconfig.json"];

/// The directories that hold a Helm chart, each with its trailing slash.
pub(crate) struct Charts(HashSet<String>);

impl Charts {
    pub(crate) fn among(files: &[SourceFile]) -> Self {
        let directories = files.iter().filter_map(|file| file.name.strip_suffix("Chart.yaml"));
        Self(
            directories
                .filter(|directory| directory.is_empty() || directory.ends_with('/'))
                .map(String::from)
                .collect(),
        )
    }

    /// A chart's template is not YAML until Helm has filled it in, so it is recognised before it is parsed.
    pub(crate) fn has_template(&self, file: &SourceFile) -> bool {
        let mut above = file.name.match_indices("templates/").map(|(at, _)| file.name.split_at(at).0);
        above.any(|directory| self.0.contains(directory))
            && memchr::memmem::find(&file.bytes, b"{{").is_some()
    }

    /// What the document is, if it belongs to another tool.
    pub(crate) fn recognise(&self, file_name: &str, root: Node<'_>) -> Option<&'static str> {
        let (directory, name) = file_name.split_at(file_name.rfind('/').map_or(0, |at| at + 1));
        let api_version = root.get("apiVersion").and_then(Node::text);
        let is_in_chart = self.0.contains(directory);
        let what = if api_version
            .is_some_and(|version| version.contains("rightsd") || version.contains("cerbos"))
        {
            // Its author meant it as a policy.
            return None;
        } else if api_version.is_some() && root.get("kind").is_some() || name.starts_with("kustomization.") {
            "a Kubernetes manifest"
        } else if is_in_chart && (name == "Chart.yaml" || name.starts_with("values")) {
            "part of a Helm chart"
        } else if NPM_FILES.contains(&name) {
            "an npm project's file"
        } else {
            return None;
        };
        // A file with no keys of its own is an empty policy, which is no reason for a note.
        let has_keys = root.entries().any(|(key, _)| !matches!(key.text(), Some("version" | "$schema")));
        (has_keys && !holds_policy(root) && !root.get("spec").is_some_and(holds_policy)).then_some(what)
    }
}

/// Other tools use some of our keys, but with another shape: `rules` of a ClusterRole is a list, `types` of a package
/// is text.
fn holds_policy(root: Node<'_>) -> bool {
    let is_map = |key| root.get(key).is_some_and(Node::is_map);
    let has_items_with =
        |key, inner| root.get(key).is_some_and(|list| list.items().any(|item| item.get(inner).is_some()));
    let has_setting = root.get("settings").is_some_and(|settings| {
        let known = <super::document::Settings<'_> as super::record::Record<'_>>::keys();
        settings.entries().any(|(key, _)| key.text().is_some_and(|key| known.contains(&key)))
    });
    ["types", "roles", "users", "objects", "views", "rules", "rights"].into_iter().any(is_map)
        || has_setting
        || has_items_with("rights", "name")
        || has_items_with("routes", "path")
        || root
            .get("permissions")
            .is_some_and(|list| list.items().any(|path| path.text().is_some_and(|it| it.starts_with('/'))))
        || ace::is_content(root)
        || easydb::is_answer(root)
}
