//! Compares the grants of one right, path or content permission at one site, as one subject holds them.

use super::change::Kind;
use super::findings::Finding;
use super::grants::{Grant, TOGETHER};
use super::sites::{Realm, Site};
use super::subjects::{Contexts, GLOBAL, Subject, Who};
use super::{Both, Policies, Side};
use crate::index::acl::Scopes;
use crate::index::ids::SiteId;
use crate::index::rights::Right;

pub(super) struct Cell<'c, 'a> {
    pub policies: Policies<'a>,
    pub id: SiteId,
    pub site: &'c Site<'a>,
    pub name: &'a str,
    pub right: Option<&'a Right>,
    pub grants: Both<&'c [Grant<'a>]>,
}

/// A subject with the contexts whose roles count for it.
#[derive(Clone, Copy)]
pub(super) struct Viewer<'v, 'a> {
    pub subject: &'v Subject<'a>,
    pub contexts: Both<Contexts<'v>>,
}

impl<'c, 'a> Cell<'c, 'a> {
    pub(super) fn held(&self, viewer: Viewer<'_, 'a>, side: Side) -> impl Iterator<Item = &'c Grant<'a>> {
        let roles = &self.policies[side].roles;
        self.grants[side].iter().filter(move |grant| match grant.user {
            Some(user) => viewer.subject.who == Who::User(user),
            None => {
                grant.role.is_built_in()
                    || viewer
                        .subject
                        .given(side, viewer.contexts[side])
                        .any(|given| roles[given].closure.contains(grant.role))
            }
        })
    }

    /// Whether a deny of `side` takes the allow away wherever it applies. One with a condition may not.
    fn is_blocked(&self, viewer: Viewer<'_, 'a>, side: Side, allow: &Grant<'a>, assumed: Scopes) -> bool {
        self.held(viewer, side).any(|deny| {
            deny.terms.denies && deny.terms.when.is_none() && deny.terms.applies_with(&allow.terms, assumed)
        })
    }

    fn effective_allows(
        &self,
        viewer: Viewer<'_, 'a>,
        side: Side,
        assumed: Scopes,
    ) -> impl Iterator<Item = &'c Grant<'a>> {
        self.held(viewer, side)
            .filter(move |allow| !allow.terms.denies && !self.is_blocked(viewer, side, allow, assumed))
    }

    /// Whether the viewer has this grant of `side`, and nothing as good in the other policy.
    pub(super) fn is_sole(
        &self,
        viewer: Viewer<'_, 'a>,
        side: Side,
        grant: &Grant<'a>,
        assumed: Scopes,
    ) -> bool {
        let other = side.other();
        if !grant.terms.denies {
            // An allow that only a deny of the other policy stops is reported with that deny.
            let mut others = self.held(viewer, other).filter(|allow| !allow.terms.denies);
            return !others.any(|allow| allow.terms.covers(&grant.terms, assumed, self.right))
                && !self.is_blocked(viewer, side, grant, assumed);
        }
        // A role's deny can take away what any other role grants, since callers may bring both.
        let has_effect = match viewer.subject.who {
            Who::User(_) => self.effective_allows(viewer, other, assumed).next().is_some(),
            Who::Role(_) | Who::BuiltIn => self.grants[other].iter().any(|allow| !allow.terms.denies),
        };
        has_effect
            && !self
                .held(viewer, other)
                .any(|deny| deny.terms.denies && deny.terms.applies_with(&grant.terms, assumed))
    }

    pub(super) fn finding(
        &self,
        who: Who<'a>,
        side: Side,
        grant: &Grant<'a>,
        circumstance: Option<String>,
    ) -> Finding<'a> {
        let terms = &grant.terms;
        let code = |name: &'a str| {
            self.policies[side]
                .rights
                .all
                .named(name)
                .filter(|_| self.right.is_some() || self.name == TOGETHER)
                .map_or(name, |right| &right.code)
        };
        let modifiers: String =
            terms.requires.words().filter(|_| !terms.denies).map(|scope| format!("+{scope}")).collect();
        let codes =
            if self.name == TOGETHER { terms.together.iter().copied().collect() } else { vec![self.name] };
        let cause = terms
            .denies
            .then(|| if side == Side::New { "by a deny" } else { "as a deny is lifted" }.to_owned());
        Finding {
            who,
            direction: if terms.denies { side.other().direction() } else { side.direction() },
            kind: match self.site.realm {
                Realm::Objects | Realm::Described(_) => Kind::Right,
                Realm::System => Kind::SystemRight,
                Realm::Paths => Kind::Path,
                Realm::Content(_) => Kind::Content,
            },
            detail: cause
                .into_iter()
                .chain(terms.qualifiers())
                .chain(circumstance)
                .collect::<Vec<_>>()
                .join(", "),
            conditional: terms.when.is_some(),
            name: codes
                .into_iter()
                .map(|name| format!("{}{modifiers}", code(name)))
                .collect::<Vec<_>>()
                .join(";"),
        }
    }

    /// Adds what the same role has in the other policy, so that a narrowed allow does not read as a removed one.
    pub(super) fn contrast(&self, mut finding: Finding<'a>, side: Side, grant: &Grant<'a>) -> Finding<'a> {
        let is_counterpart = |other: &&Grant<'a>| {
            !other.terms.denies
                && (other.role_name, other.user) == (grant.role_name, grant.user)
                && !self.grants[side].contains(other)
        };
        let mut counterparts = self.grants[side.other()]
            .iter()
            .filter(is_counterpart)
            .filter(|_| !grant.terms.denies && self.name != TOGETHER);
        if let (Some(other), None) = (counterparts.next(), counterparts.next()) {
            let scopes = other.terms.requires.words().map(|scope| format!("in the scope {scope}"));
            let terms = scopes.chain(other.terms.qualifiers()).collect::<Vec<_>>().join(", ");
            let (verb, terms) = (
                if side == Side::Old { "now has" } else { "had" },
                if terms.is_empty() { "outright".into() } else { terms },
            );
            finding.detail +=
                &format!("{}but {verb} it {terms}", if finding.detail.is_empty() { "" } else { ", " });
            finding.conditional |= other.terms.when.is_some();
        }
        finding
    }

    /// A site with no resource of its own takes roles from whichever contexts the caller names.
    pub(super) fn contexts(&self, otherwise: Contexts<'a>) -> Both<Contexts<'a>> {
        Both::make(|side| match (self.site.realm, self.site.class[side]) {
            (Realm::System, _) => GLOBAL,
            (Realm::Objects, Some(class)) => Contexts::These(self.policies[side].objects.contexts_of(class)),
            (Realm::Described(_), Some(class)) if class.contexts.is_some() => {
                Contexts::These(self.policies[side].objects.contexts_of(class))
            }
            _ => otherwise,
        })
    }
}
