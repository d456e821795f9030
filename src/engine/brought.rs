//! Entries that the caller brings. Each is checked, and those for the principal become entries like the policy's own,
//! which the same code then weighs.

use serde_json::Value;

use std::fmt::{self, Display};

use super::principal::ResolvedPrincipal;
use super::resource::ResolvedResource;
use super::{BroughtEntry, Fault, Resource, Verdict};
use crate::index::acl::{Entry, Scopes, Trustee};
use crate::index::entry_rules::{self, Flaw};
use crate::index::ids::{RightId, RoleId};
use crate::index::{Fields, Snapshot, SourceLocation, read_time};
use crate::limits;
use crate::text::Quoted;

pub(crate) const FULL_CONTROL: &str = "full_control";

/// Where in a request an entry stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct EntryPath {
    /// 0 for the resource itself, 1 for its nearest ancestor, and so on.
    pub level: u16,
    pub position: u16,
}

impl Display for EntryPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.level.checked_sub(1) {
            Some(ancestor) => write!(f, "resource.ancestors[{ancestor}].acl[{}]", self.position),
            None => write!(f, "resource.acl[{}]", self.position),
        }
    }
}

impl Flaw {
    pub(super) fn describe(self, subject: &str) -> String {
        let name = Quoted(subject);
        match self {
            Self::Unreadable => format!("cannot be read at {name}"),
            Self::NotOneTrustee => "must have exactly one of `role` and `user`".into(),
            Self::NotOneEffect => {
                "must have exactly one of `allow`, `deny` and `give`, with at least one right or role".into()
            }
            Self::UserEntriesOff => "is for a user, which needs `settings: {user_entries: true}`".into(),
            Self::UnknownBuiltInRole => format!("names the unknown role {name}"),
            Self::UnknownDeniedRight => format!("denies the unknown right {name}"),
            Self::FullControlInList => "has `full_control` beside other rights".into(),
            Self::InvalidParameters => format!("gives {name} invalid parameters, or lacks a required one"),
            Self::UnknownType => format!("names the unknown type {name}"),
            Self::UnknownScope => format!("names the unknown scope {name}"),
            Self::UnknownTargetRole => format!("names the unknown role {name} under `targets`"),
            Self::TargetsWithoutScope => "has `targets` without the scope `target`".into(),
            Self::GivesOrdinaryRole => format!("gives {name}, which is not a local role"),
            Self::GivesToLocalRole => format!("gives a role to the local role {name}"),
            Self::UnreadableTime => {
                format!(
                    "has {name} under `until`, which is not a time with its offset, such as 2031-01-01T00:00:00Z"
                )
            }
        }
    }
}

/// A brought entry in the index's terms.
pub(crate) struct CompiledEntry {
    pub entry: Entry,
    pub path: EntryPath,
    /// The nearest level below the entry that has `inherit: false`.
    pub cut_by: Option<u16>,
}

impl<'a> Resource<'a> {
    /// Whether it has any of the three fields that need `caller_acl`.
    #[inline]
    pub(crate) fn brings_acl(&self) -> bool {
        !self.acl.is_empty() || !self.ancestors.is_empty() || self.inherit == Some(false)
    }

    /// The resource and then each ancestor: its id, its entries, and whether it breaks inheritance.
    pub(crate) fn levels(&self) -> impl Iterator<Item = (&'a str, &[BroughtEntry<'a>], bool)> {
        let ancestors =
            self.ancestors.iter().map(|ancestor| (ancestor.id, ancestor.acl.as_slice(), ancestor.inherit));
        let all = [(self.id, self.acl.as_slice(), self.inherit)].into_iter().chain(ancestors);
        all.map(|(id, acl, inherit)| (id, acl, inherit == Some(false)))
    }

    /// The nearest level that breaks inheritance, and so cuts off the policy's objects too.
    #[inline]
    pub(crate) fn first_break(&self) -> Option<u16> {
        self.levels().position(|(.., breaks)| breaks).map(|level| level as u16)
    }
}

/// Checks every entry that the resource brings, and adds those for whose trustee `keep` is true to `compiled`.
///
/// Returns the steps that it took to search the roles of the request.
pub(super) fn compile<'a>(
    who: &ResolvedPrincipal<'a>,
    resource: &ResolvedResource<'a>,
    keep: impl Fn(Trustee) -> bool,
    compiled: &mut Vec<CompiledEntry>,
) -> Result<usize, Verdict<'a>> {
    let (index, asked) = (who.index, resource.asked);
    let count: usize = asked.levels().map(|(_, acl, _)| acl.len()).sum();
    if asked.ancestors.len() > limits::BROUGHT_ANCESTORS || count > limits::BROUGHT_ENTRIES {
        return Err(Verdict::undecided(Fault::BroughtTooMuch, ""));
    }
    // Bringing an object of the policy as an ancestor would leave out its denies.
    if let Some(stored) =
        asked.ancestors.iter().find(|ancestor| index.objects.all.find(ancestor.id).is_some())
    {
        return Err(Verdict::undecided(Fault::AncestorIsObject, stored.id));
    }
    let mut cut_by = None;
    let mut steps = 0;
    for (level, (_, acl, breaks)) in (0..).zip(asked.levels()) {
        for (position, written) in (0..).zip(acl) {
            let path = EntryPath { level, position };
            let (role, requires) = validate(index, written)
                .map_err(|(flaw, name)| Verdict::undecided(Fault::BroughtEntry(path, flaw), name))?;
            let trustee = role.map_or_else(
                || Trustee::Named { is_held: is_named(who, resource, written, &mut steps) },
                Trustee::Role,
            );
            if keep(trustee) {
                compiled.push(CompiledEntry {
                    entry: build(index, written, trustee, requires),
                    path,
                    cut_by,
                });
            }
        }
        cut_by = cut_by.or(breaks.then_some(level));
    }
    if who.is_over_limit(steps) { Err(Verdict::OVER_LIMIT) } else { Ok(steps) }
}

/// Whether the entry names the principal, or a role that only the request gives it.
#[inline]
fn is_named(
    who: &ResolvedPrincipal<'_>,
    resource: &ResolvedResource<'_>,
    written: &BroughtEntry<'_>,
    steps: &mut usize,
) -> bool {
    match written.user {
        "" => !who.is_over_limit(*steps) && who.claims(written.role, resource.contexts(), steps),
        user => who.index.is_same_user(user, who.principal.id),
    }
}

/// The names and values in an entry, which is the work of compiling it.
pub(super) fn size(written: &BroughtEntry<'_>) -> usize {
    fn values_in(value: &Value) -> usize {
        match value {
            Value::Array(items) => items.iter().map(values_in).sum::<usize>() + 1,
            Value::Object(fields) => fields.values().map(values_in).sum::<usize>() + 1,
            _ => 1,
        }
    }
    let BroughtEntry { allow, deny, give, types, scope, targets, allow_spec, .. } = written;
    let specified: usize = allow_spec.iter().flat_map(|all| all.values()).map(values_in).sum();
    specified + [allow, deny, give, types, scope, targets].map(Vec::len).iter().sum::<usize>()
}

fn is_full_control(code: &str) -> bool {
    code.eq_ignore_ascii_case(FULL_CONTROL)
}

/// Gives the entry's role if the policy defines it, and the scopes that the entry requires.
///
/// Every entry of a request passes through here, so it allocates nothing.
#[inline]
pub(crate) fn validate<'a>(
    index: &Snapshot,
    written: &'a BroughtEntry<'a>,
) -> Result<(Option<RoleId>, Scopes), (Flaw, &'a str)> {
    let BroughtEntry {
        role,
        user,
        allow,
        allow_spec,
        deny,
        give,
        types,
        scope,
        targets,
        until,
        sticky: _,
        unreadable,
    } = written;
    let refuse = |flaw, name: Option<&&'a str>| name.map_or(Ok(()), |name| Err((flaw, *name)));
    let refuse_if = |flaw, is_flawed: bool| refuse(flaw, is_flawed.then_some(&""));
    refuse(Flaw::Unreadable, unreadable.as_ref())?;
    let unnamed = |flaw| (flaw, "");
    entry_rules::check_trustee(!role.is_empty(), !user.is_empty(), index.settings).map_err(unnamed)?;
    entry_rules::check_effect(&[!allow.is_empty(), allow_spec.is_some(), !deny.is_empty(), !give.is_empty()])
        .map_err(unnamed)?;

    let defined = if role.is_empty() { None } else { index.roles.find(role) };
    refuse(
        Flaw::UnknownBuiltInRole,
        Some(role).filter(|_| defined.is_none() && role.starts_with("system:")),
    )?;
    let codes = if deny.is_empty() { allow } else { deny };
    refuse_if(
        Flaw::FullControlInList,
        (1..codes.len()).contains(&codes.iter().filter(|code| is_full_control(code)).count()),
    )?;
    refuse(
        Flaw::UnknownDeniedRight,
        deny.iter().find(|code| index.rights.find(code).is_none() && !is_full_control(code)),
    )?;
    if index.rights.has_required_parameters {
        refuse(Flaw::InvalidParameters, allow.iter().find(|code| !accepts(index, code, &Fields::new())))?;
    }
    for (code, values) in allow_spec.iter().flat_map(|specification| specification.iter()) {
        if !values.is_null() && !values.as_object().is_some_and(|values| accepts(index, code, values)) {
            return Err((Flaw::InvalidParameters, code));
        }
    }

    if !give.is_empty() {
        entry_rules::check_receiver(index, defined).map_err(|flaw| (flaw, *role))?;
        let is_ordinary = |name: &&&str| index.roles.find(name).is_some_and(|it| !index.roles[it].is_local);
        refuse(Flaw::GivesOrdinaryRole, give.iter().find(is_ordinary))?;
    }
    refuse(Flaw::UnreadableTime, until.as_ref().filter(|time| read_time(time).is_none()))?;

    let mut scopes = Scopes::NONE;
    for word in scope {
        scopes = scopes.and(Scopes::named(word).ok_or((Flaw::UnknownScope, *word))?);
    }
    let requires = entry_rules::required_scopes(defined, scopes);
    refuse(Flaw::UnknownType, types.iter().find(|name| index.types.find(name).is_none()))?;
    refuse(Flaw::UnknownTargetRole, targets.iter().find(|name| index.defined_role(name).is_none()))?;
    entry_rules::check_targets(!targets.is_empty(), requires).map_err(unnamed)?;
    Ok((defined, requires))
}

/// An unknown right takes any values, because it grants nothing.
fn accepts(index: &Snapshot, code: &str, values: &Fields) -> bool {
    index.rights.find(code).map(|right| &index.rights.all[right]).is_none_or(|right| {
        right.invalid(values).next().is_none()
            && entry_rules::lacking_parameters(right, values).next().is_none()
    })
}

/// For an entry that `validate` has accepted. Unknown rights and roles are left out, since rows outlive what they name.
pub(crate) fn build(
    index: &Snapshot,
    written: &BroughtEntry<'_>,
    trustee: Trustee,
    requires: Scopes,
) -> Entry {
    let (denies, codes) = (!written.deny.is_empty(), written.allow.iter().chain(&written.deny));
    let full_control = codes.clone().any(|code| is_full_control(code));
    let listed =
        codes.filter(|_| !full_control).filter_map(|code| Some((index.rights.find(code)?, Fields::new())));
    let specified = written.allow_spec.iter().flat_map(|all| all.iter()).filter_map(|(code, values)| {
        let given = values.as_object()?.iter().filter(|(_, value)| !value.is_null());
        Some((index.rights.find(code)?, given.map(|(name, value)| (name.clone(), value.clone())).collect()))
    });
    // With the exact capacity, the usual list is boxed without being copied.
    let mut named = Vec::with_capacity(written.allow.len() + written.deny.len());
    named.extend(listed.chain(specified));
    let named: Box<[(RightId, Fields)]> = named.into();
    Entry {
        trustee,
        denies,
        full_control,
        sticky: written.sticky,
        requires,
        rights: index.rights.closure(&named, denies),
        gives: without_repeats(&written.give, |name| index.local_role(name)),
        until: written.until.and_then(read_time),
        types: without_repeats(&written.types, |name| index.types.find(name)),
        targets: without_repeats(&written.targets, |name| index.defined_role(name)),
        when: None,
        named,
        location: SourceLocation::default(),
    }
}

/// Keeps a list that is searched for every right no longer than the policy's own.
#[inline]
fn without_repeats<T: Ord>(names: &[&str], find: impl Fn(&str) -> Option<T>) -> Box<[T]> {
    if names.is_empty() {
        return Box::default();
    }
    let mut items = Vec::with_capacity(names.len());
    items.extend(names.iter().filter_map(|name| find(name)));
    items.sort_unstable();
    items.dedup();
    items.into()
}
