//! `validate`.

use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use super::output::{self, Format, Out};
use super::{Outcome, source};
use crate::Severity;
use crate::index::Snapshot;
use crate::text::counted;

#[derive(Args)]
pub(super) struct Validate {
    /// The policy: a file, a directory read recursively, a bundle or the URL of a bundle
    path: PathBuf,
    /// Require a signature by one of the minisign public keys in this file. May be repeated
    #[arg(long, value_name = "FILE")]
    trusted_key: Vec<PathBuf>,
    /// Fail on warnings too
    #[arg(long)]
    strict: bool,
    /// The form of the report
    #[arg(long, short, value_name = "FORMAT", default_value = "text")]
    output: Format,
}

impl Validate {
    pub(super) fn run(&self) -> Outcome {
        let loaded = source::load_signed(&self.path, &self.trusted_key);
        let signed = loaded.as_ref().ok().and_then(|(_, signed)| signed.clone());
        let loaded = loaded.map(|(policy, _)| policy);
        let (all, errors, omitted) = match &loaded {
            Ok(policy) => ([policy.notes(), policy.warnings()].concat(), 0, 0),
            Err(error) => (error.diagnostics().to_vec(), error.errors().count(), error.omitted),
        };
        let (notes, problems): (Vec<_>, Vec<_>) =
            all.into_iter().partition(|it| it.severity == Severity::Note);
        let (warnings, errors) = (problems.len() - errors, errors + omitted);
        let (is_valid, mut out) = (errors == 0 && !(self.strict && warnings > 0), Out::new());
        if self.output == Format::Json {
            let revision = loaded.as_ref().ok().map(crate::Policy::revision);
            out.json(&json!({"valid": is_valid, "revision": revision, "errors": errors, "warnings": warnings, "diagnostics": problems, "notes": notes}))?;
            return out.finish(is_valid);
        }
        notes.iter().for_each(|note| output::to_stderr(format_args!("note: {note}")));
        output::show_problems(&problems, omitted);
        out.raw(match &loaded {
            Ok(policy) if is_valid => format!("valid: {}", contents(&policy.index, warnings)),
            Ok(_) => format!("invalid under --strict: {}", counted(warnings, "warning")),
            Err(_) => format!("invalid: {}, {}", counted(errors, "error"), counted(warnings, "warning")),
        })?;
        signed.iter().try_for_each(|signed| out.line(format!("signed {signed}")))?;
        out.finish(is_valid)
    }
}

fn contents(index: &Snapshot, warnings: usize) -> String {
    let counts = [
        (index.file_count(), "file"),
        (index.types.len(), "type"),
        (index.defined_roles().count(), "role"),
        (index.users.len(), "user"),
        (index.objects.all.len(), "object"),
        (index.entries.len(), "entry"),
        (index.tree.leaves().count(), "permission"),
        (index.rules.len(), "rule"),
        (index.routes.all.len(), "route"),
        (warnings, "warning"),
    ];
    counts
        .into_iter()
        .filter(|(count, _)| *count > 0)
        .map(|(count, noun)| counted(count, noun))
        .collect::<Vec<_>>()
        .join(", ")
}
