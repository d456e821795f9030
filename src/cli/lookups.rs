//! The commands that list what passes.

use std::collections::{HashMap, HashSet};
use std::io;

use clap::Args;

use super::Outcome;
use super::backend::BackendFlags;
use super::output::{self, Out};
use super::question::{Circumstances, PrincipalFlags, QueryFlags, ResourceFlags};
use crate::text::counted;
use crate::{api, proto};

pub(super) fn labelled(out: &mut Out, label: &str, names: &[String]) -> io::Result<()> {
    names.iter().try_for_each(|name| out.line(format!("{label} {name}")))
}

/// Keeps the first cause, and adds up the counts of the pages.
fn add_undecided(all: &mut Option<proto::Undecided>, page: &mut Option<proto::Undecided>) {
    if let Some(all) = all {
        all.count += page.take().map_or(0, |page| page.count);
    }
}

#[derive(Args)]
pub(super) struct Strictness {
    /// Exit 1 if there is a warning, such as for a mistake in the query or a list that may be incomplete
    #[arg(long)]
    strict: bool,
}

impl Strictness {
    pub(super) fn succeeds(&self, has_no_warning: bool) -> bool {
        has_no_warning || !self.strict
    }

    /// Prints what may have made the list too short, and says whether the command succeeds all the same.
    fn accepts(&self, mistakes: &mut Vec<String>, undecided: Option<&proto::Undecided>, noun: &str) -> bool {
        // Every page repeats the mistakes.
        let mut seen = HashSet::new();
        mistakes.retain(|mistake| seen.insert(mistake.clone()));
        let left_out = undecided.and_then(|undecided| {
            let first = output::decision_line(undecided.first.as_ref()?, false);
            Some(format!(
                "{} left out as undecided; the first: {first}",
                counted(undecided.count as usize, noun)
            ))
        });
        let warnings =
            mistakes.iter().map(|mistake| format!("the query has a mistake: {mistake}")).chain(left_out);
        self.succeeds(output::warn_of_each(warnings))
    }
}

#[derive(Args)]
pub(super) struct Access {
    #[command(flatten)]
    principal: PrincipalFlags,
    #[command(flatten)]
    resource: ResourceFlags,
    #[command(flatten)]
    circumstances: Circumstances,
    #[command(flatten)]
    strictness: Strictness,
    #[command(flatten)]
    backend: BackendFlags,
}

impl Access {
    pub(super) fn run(&self) -> Outcome {
        let request = |page| proto::ListAccessRequest {
            principal: self.principal.message(),
            resource: self.resource.message(),
            target: self.circumstances.target.clone(),
            env: self.circumstances.env(),
            page,
        };
        let add = |all: &mut proto::ListAccessResponse, page: &mut proto::ListAccessResponse| {
            add_undecided(&mut all.undecided, &mut page.undecided)
        };
        let all = self.backend.open()?.all_pages(&api::LIST_ACCESS, request, add)?;
        let is_accepted = self.strictness.accepts(&mut Vec::new(), all.undecided.as_ref(), "item");
        self.backend.print(&api::LIST_ACCESS, &all, is_accepted, |out| {
            for right in &all.rights {
                let grants =
                    right.grants.iter().filter(|values| !right.unrestricted && !values.fields.is_empty());
                let flags = [(right.unrestricted, "full control"), (right.grantable, "grantable")]
                    .into_iter()
                    .filter(|(is_set, _)| *is_set);
                let modifiers = right.modifiers.iter().map(|modifier| format!("+{modifier}"));
                let notes: Vec<_> = flags
                    .map(|(_, flag)| flag.to_owned())
                    .chain(modifiers)
                    .chain(grants.map(output::compact))
                    .collect();
                out.line(format!("right {}{}", right.code, output::bracketed(&notes)))?;
            }
            labelled(out, "local role", &all.local_roles)?;
            labelled(out, "content", &all.content)?;
            labelled(out, "rule", &all.rules)?;
            labelled(out, "path", &all.paths)
        })
    }
}

#[derive(Args)]
pub(super) struct Objects {
    /// Only objects of this type
    #[arg(long = "type", value_name = "TYPE")]
    kind: Option<String>,
    /// Only this object and those below it
    #[arg(long, value_name = "ID")]
    under: Option<String>,
    #[command(flatten)]
    query: QueryFlags,
    #[command(flatten)]
    principal: PrincipalFlags,
    #[command(flatten)]
    circumstances: Circumstances,
    #[command(flatten)]
    strictness: Strictness,
    #[command(flatten)]
    backend: BackendFlags,
}

impl Objects {
    pub(super) fn run(&self) -> Outcome {
        let request = |page| proto::ListObjectsRequest {
            principal: self.principal.message(),
            query: self.query.message(),
            r#type: self.kind.clone().unwrap_or_default(),
            under: self.under.clone().unwrap_or_default(),
            target: self.circumstances.target.clone(),
            env: self.circumstances.env(),
            page,
        };
        let add = |all: &mut proto::ListObjectsResponse, page: &mut proto::ListObjectsResponse| {
            add_undecided(&mut all.undecided, &mut page.undecided)
        };
        let mut all = self.backend.open()?.all_pages(&api::LIST_OBJECTS, request, add)?;
        let is_accepted = self.strictness.accepts(&mut all.warnings, all.undecided.as_ref(), "object");
        self.backend.print(&api::LIST_OBJECTS, &all, is_accepted, |out| {
            all.ids.iter().try_for_each(|id| out.line(id))
        })
    }
}

#[derive(Args)]
#[command(mut_group("asked", |group| group.required(false)))]
pub(super) struct Who {
    #[command(flatten)]
    query: QueryFlags,
    #[command(flatten)]
    resource: ResourceFlags,
    #[command(flatten)]
    circumstances: Circumstances,
    #[command(flatten)]
    strictness: Strictness,
    #[command(flatten)]
    backend: BackendFlags,
}

impl Who {
    pub(super) fn run(&self) -> Outcome {
        let (target, env) = (&self.circumstances.target, self.circumstances.env());
        let by_local_role = self.query.is_empty();
        if by_local_role && self.resource.message().is_none() {
            return Err("give a query such as --rights, or a resource to list who holds its local roles"
                .to_owned()
                .into());
        }
        let request = |page| proto::ListPrincipalsRequest {
            by_local_role,
            skip_roles: false,
            skip_users: false,
            query: self.query.message().filter(|_| !by_local_role),
            resource: self.resource.message(),
            target: target.clone(),
            env: env.clone(),
            page,
        };
        let add = |all: &mut proto::ListPrincipalsResponse, page: &mut proto::ListPrincipalsResponse| {
            add_undecided(&mut all.undecided, &mut page.undecided)
        };
        let mut all = self.backend.open()?.all_pages(&api::LIST_PRINCIPALS, request, add)?;
        let is_accepted = self.strictness.accepts(&mut all.warnings, all.undecided.as_ref(), "principal");
        let is_complete = output::warn_if_incomplete(&all.incomplete);
        let is_accepted = is_accepted && self.strictness.succeeds(is_complete);
        self.backend.print(&api::LIST_PRINCIPALS, &all, is_accepted, |out| {
            let mut notes = HashMap::<_, Vec<_>>::new();
            for holding in &all.holdings {
                notes.entry((&*holding.role, &*holding.user)).or_default().push(describe_holding(holding));
            }
            let roles = all.roles.iter().map(|name| ("role", name, (&**name, "")));
            let users = all.users.iter().map(|name| ("user", name, ("", &**name)));
            roles.chain(users).try_for_each(|(label, name, key)| match notes.get(&key) {
                Some(held) => out.line(format!("{label} {name}: {}", held.join("; "))),
                None => out.line(format!("{label} {name}")),
            })
        })
    }
}

/// Such as `editor through sales on folder:plans until 2031-01-01T00:00:00Z`.
fn describe_holding(holding: &proto::Holding) -> String {
    let parts = [("through", &holding.through), ("on", &holding.object), ("until", &holding.until)];
    let given = parts.into_iter().filter(|(_, value)| !value.is_empty());
    given.fold(holding.local_role.clone(), |text, (word, value)| format!("{text} {word} {value}"))
}

#[derive(Args)]
pub(super) struct Contexts {
    #[command(flatten)]
    principal: PrincipalFlags,
    #[command(flatten)]
    resource: ResourceFlags,
    #[command(flatten)]
    backend: BackendFlags,
}

impl Contexts {
    pub(super) fn run(&self) -> Outcome {
        let request = proto::ResolveContextsRequest {
            principal: self.principal.message(),
            resource: self.resource.message(),
        };
        let response: proto::ResolveContextsResponse =
            self.backend.open()?.call(&api::RESOLVE_CONTEXTS, &request)?;
        self.backend.print(&api::RESOLVE_CONTEXTS, &response, true, |out| {
            response.contexts.iter().try_for_each(|context| out.line(context))
        })
    }
}
