//! The roles held, read with the resource's contexts unknown. It is the symbolic twin of `principal.rs`.
//!
//! A check knows its resource's contexts, and works out the roles. Filters and diff need the reverse: for each
//! role, the contexts that a resource must be in. A set of such contexts is a *way*.
//!
//! ```text
//! given `it` everywhere ──gives in acme──▶ admin ──includes──▶ staff
//!       way {}                             way {acme}          way {acme}
//! ```
//!
//! One `Walk` finds the ways. Explain and the list of a user's roles follow it too, to say how a role is held.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::{ActiveRole, ResolvedPrincipal};
use crate::index::Snapshot;
use crate::index::ids::RoleId;

pub(crate) type Way<'a> = BTreeSet<&'a str>;

/// The ways to hold one role. The resource must be in every context of at least one way.
#[derive(Clone, Default)]
pub(crate) struct Ways<'a> {
    pub is_global: bool,
    /// Each of these contexts suffices alone.
    pub contexts: BTreeSet<&'a str>,
    /// Longer ways arise where a role in one context gives a role in another.
    pub combinations: Vec<Way<'a>>,
}

impl<'a> Ways<'a> {
    /// Whether the role is held on a resource in `contexts`.
    pub(crate) fn hold_in(&self, contexts: &BTreeSet<&str>) -> bool {
        self.is_global
            || contexts.iter().any(|context| self.contexts.contains(context))
            || self.combinations.iter().any(|way| way.iter().all(|context| contexts.contains(context)))
    }

    pub(crate) fn each(&self) -> impl Iterator<Item = Way<'a>> {
        let alone = self.contexts.iter().map(|context| Way::from([*context]));
        self.is_global.then(Way::new).into_iter().chain(alone).chain(self.combinations.iter().cloned())
    }

    fn add(&mut self, way: &Way<'a>) {
        match way.len() {
            0 => self.is_global = true,
            1 => self.contexts.extend(way),
            _ => self.combinations.push(way.clone()),
        }
    }
}

/// The last step on one way to a role.
#[derive(Clone, Copy)]
pub(crate) struct Link<'a> {
    pub role: RoleId,
    /// The role that includes it or gives it. `None` for a role that the principal is given.
    pub through: Option<RoleId>,
    /// The context in which this step gives the role. `None` for a global role or an inclusion.
    pub context: Option<&'a str>,
}

/// Says what a way becomes when a step needs one more context, or `None` to leave that step out.
pub(crate) trait Extend<'a>: FnMut(&Way<'a>, &'a str) -> Option<Way<'a>> {}

impl<'a, F: FnMut(&Way<'a>, &'a str) -> Option<Way<'a>>> Extend<'a> for F {}

/// Follows the ways of at most `longest` contexts.
pub(crate) fn up_to<'a>(longest: usize) -> impl Extend<'a> {
    move |way: &Way<'a>, context: &'a str| {
        (way.len() < longest || way.contains(context)).then(|| way.iter().copied().chain([context]).collect())
    }
}

/// Goes through the roles that somebody holds: the shortest ways first, then by context, then the nearest roles.
pub(crate) struct Walk<'a, E> {
    index: &'a Snapshot,
    extend: E,
    waiting: BTreeMap<(usize, Way<'a>), VecDeque<Link<'a>>>,
    found: BTreeMap<RoleId, Ways<'a>>,
}

impl<'a, E: Extend<'a>> Walk<'a, E> {
    /// `given` has each role that somebody is given, with its context unless it is global.
    pub(crate) fn new(
        index: &'a Snapshot,
        given: impl IntoIterator<Item = (RoleId, Option<&'a str>)>,
        extend: E,
    ) -> Self {
        let mut walk = Self { index, extend, waiting: BTreeMap::new(), found: BTreeMap::new() };
        for (role, context) in given {
            walk.push(&Way::new(), Link { role, through: None, context });
        }
        walk
    }

    fn push(&mut self, way: &Way<'a>, link: Link<'a>) {
        let longer = match link.context {
            Some(context) => (self.extend)(way, context),
            None => Some(way.clone()),
        };
        if let Some(way) = longer {
            self.waiting.entry((way.len(), way)).or_default().push_back(link);
        }
    }

    /// The next new way to a role. `spend` is told of the steps taken, and the walk ends if it says no.
    pub(crate) fn next(&mut self, spend: &mut impl FnMut(u64) -> bool) -> Option<(Way<'a>, Link<'a>)> {
        loop {
            let mut shortest = self.waiting.first_entry()?;
            let Some(link) = shortest.get_mut().pop_front() else {
                shortest.remove();
                continue;
            };
            let way = shortest.key().1.clone();
            let known = self.found.entry(link.role).or_default();
            let role = &self.index.roles[link.role];
            let is_new = !known.hold_in(&way);
            // Each context that the role names adds to the queue, which must not outgrow the limit.
            let links = if is_new { role.contexts.len() } else { 0 };
            if !spend((1 + known.combinations.len() + way.len() + links) as u64) {
                return None;
            }
            if is_new {
                known.add(&way);
                for (given, context) in role.gives() {
                    self.push(&way, Link { role: given, through: Some(link.role), context });
                }
                return Some((way, link));
            }
        }
    }

    /// The ways to hold each role, or `None` if `spend` said no.
    pub(crate) fn finish(
        mut self,
        spend: &mut impl FnMut(u64) -> bool,
    ) -> Option<BTreeMap<RoleId, Ways<'a>>> {
        while self.next(spend).is_some() {}
        self.waiting.is_empty().then_some(self.found)
    }
}

/// The ways in which one principal holds each role, and in which each role grants.
pub(crate) struct PrincipalWays<'a> {
    held: BTreeMap<RoleId, Ways<'a>>,
    /// The active role, and the ways in which it leads to each role.
    active: Option<(RoleId, BTreeMap<RoleId, Ways<'a>>)>,
    never: Ways<'a>,
}

impl<'a> PrincipalWays<'a> {
    /// `None` if `spend` said no.
    pub(crate) fn new(who: &ResolvedPrincipal<'a>, spend: &mut impl FnMut(u64) -> bool) -> Option<Self> {
        let held = Walk::new(who.index, who.all_given(), up_to(usize::MAX)).finish(spend)?;
        let active = match who.active {
            ActiveRole::All => None,
            ActiveRole::Only(role) => {
                Some((role, Walk::new(who.index, [(role, None)], up_to(usize::MAX)).finish(spend)?))
            }
        };
        Some(Self { held, active, never: Ways::default() })
    }

    /// The roles that the principal holds on some resource.
    pub(crate) fn roles(&self) -> impl Iterator<Item = RoleId> {
        self.held.keys().copied()
    }

    /// Whether the principal holds some role on some resources only.
    pub(crate) fn depend_on_contexts(&self) -> bool {
        self.held.values().any(|ways| !ways.is_global)
    }

    /// What must all hold for the principal to hold the role, or with `must_grant`, for the role to grant too.
    pub(crate) fn needed(&self, role: RoleId, must_grant: bool) -> Vec<&Ways<'a>> {
        let held = |role| self.held.get(&role).unwrap_or(&self.never);
        match &self.active {
            // Under an active role, a role grants where the active role is held and leads to it.
            Some((active, under_active)) if must_grant => {
                vec![held(*active), under_active.get(&role).unwrap_or(&self.never)]
            }
            _ => vec![held(role)],
        }
    }
}
