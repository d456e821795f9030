//! The filter for the rows at one place: those below one parent, or the row that is one object of the policy.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;

use super::entries::Effect;
use super::plan::{Plan, PlannedRight, Step};
use super::tree::{Field, Outcome, Relation, Set, Tree, texts};
use crate::engine::Evaluation;
use crate::engine::ways::{PrincipalWays, Ways};
use crate::index::acl::Scopes;
use crate::index::condition::Condition;
use crate::index::content::ContentPermission;
use crate::index::ids::{ConditionId, FilterId, IdVec, RoleId, StepId, TypeId};
use crate::index::rules::Junction;

/// What all places have in common.
pub(super) struct Shared<'a> {
    pub ways: &'a PrincipalWays<'a>,
    /// The parts of conditions that have been compiled, by the address of their node.
    pub fragments: HashMap<usize, Option<Condition>>,
    /// Says no once the call is over its time.
    pub goes_on: &'a mut dyn FnMut() -> bool,
}

/// How much of a stored object's own data a filter depends on, and so which other objects can share it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum ObjectUse {
    Nothing,
    Attributes,
    Identity,
}

pub(super) struct Place<'p, 'c, 'a> {
    /// A check on a resource at this place that has none of a row's own fields.
    pub eval: &'p Evaluation<'p, 'c>,
    pub kind: TypeId,
    pub shared: &'p mut Shared<'a>,
    pub tree: &'p mut Tree,
    pub object_use: ObjectUse,
    pub is_stored: bool,
    /// Whether a row here may bring entries and ancestors.
    pub may_bring: bool,
    /// Once this is set, outcomes are cut short and must not be used.
    is_stopped: bool,
    roles: HashMap<(RoleId, bool), FilterId>,
    local_roles: HashMap<(Vec<RoleId>, bool), Outcome>,
    conditions: HashMap<ConditionId, Outcome>,
}

impl<'p, 'c, 'a> Place<'p, 'c, 'a> {
    pub(super) fn new(
        eval: &'p Evaluation<'p, 'c>,
        kind: TypeId,
        shared: &'p mut Shared<'a>,
        tree: &'p mut Tree,
    ) -> Self {
        let is_stored = eval.resource.as_ref().is_some_and(|resource| resource.object.is_some());
        let may_bring = !is_stored && eval.index.types[kind].caller_acl;
        let (roles, local_roles, conditions) = Default::default();
        Self {
            eval,
            kind,
            shared,
            tree,
            object_use: ObjectUse::Nothing,
            is_stored,
            may_bring,
            is_stopped: false,
            roles,
            local_roles,
            conditions,
        }
    }

    fn must_stop(&mut self) -> bool {
        self.is_stopped =
            self.is_stopped || self.tree.work > crate::limits::FILTER_STEPS || !(self.shared.goes_on)();
        self.is_stopped
    }

    /// `None` if the filter is over the limit on work or on time.
    pub(super) fn passing(mut self, plan: &Plan) -> Option<(FilterId, ObjectUse)> {
        let mut outcomes = IdVec::<StepId, Outcome>::default();
        for step in plan.steps.iter() {
            if self.must_stop() {
                return None;
            }
            let outcome = match step {
                Step::Undecided => Outcome::UNDECIDED,
                Step::Junction(junction, operands) => {
                    let operands = Vec::from_iter(operands.iter().map(|operand| outcomes[*operand]));
                    match junction {
                        Junction::All => self.tree.all_pass(&operands),
                        Junction::Any => self.tree.any_passes(&operands),
                        Junction::None => self.tree.any_passes(&operands).negated(),
                    }
                }
                Step::Right(right) => {
                    let rights = [right.requested()];
                    let both = [
                        self.some_entry(Effect::Allow(&rights)),
                        self.some_entry(Effect::Deny(&rights)).negated(),
                    ];
                    self.tree.all_pass(&both)
                }
                Step::OneEntry(rights) => self
                    .some_entry(Effect::Allow(&Vec::from_iter(rights.iter().map(PlannedRight::requested)))),
                Step::Content(permission, without_context) => {
                    let passes = self.content(*permission, *without_context);
                    self.tree.decided(passes)
                }
                Step::Path(node) => {
                    let (index, leaves) = (self.eval.index, &self.eval.index.tree.nodes[*node].leaves);
                    let roles = Vec::from_iter(
                        self.shared.ways.roles().filter(|role| index.roles[*role].leaves.meets(leaves)),
                    );
                    let passes = self.any_grants(&roles);
                    self.tree.decided(passes)
                }
                Step::When(condition) => self.when(*condition),
            };
            outcomes.add(outcome);
        }
        let passes = outcomes.iter().last().map_or(Tree::FALSE, |outcome| outcome.passes);
        (!self.is_stopped).then_some((passes, self.object_use))
    }

    pub(super) fn when(&mut self, id: ConditionId) -> Outcome {
        let outcome = self
            .conditions
            .get(&id)
            .copied()
            .unwrap_or_else(|| self.condition(&self.eval.index.conditions[id]));
        *self.conditions.entry(id).or_insert(outcome)
    }

    /// An anonymous principal owns nothing.
    pub(super) fn scopes_as_owner(&self) -> Scopes {
        self.eval.scopes.and_if(self.eval.scopes.has(Scopes::AUTHENTICATED), Scopes::OWNER)
    }

    pub(super) fn is_owner(&mut self) -> FilterId {
        self.tree.has_text(Field::Owners, [&*self.eval.index.user_key(self.eval.who.principal.id)])
    }

    /// Every role that the principal may hold on some row.
    pub(super) fn possible_roles(&self) -> BTreeSet<RoleId> {
        self.shared.ways.roles().chain(self.eval.index.local_roles.iter().copied()).collect()
    }

    /// The rows on which the principal holds the role, or with `must_grant`, on which the role also grants.
    pub(super) fn holds(&mut self, role: RoleId, must_grant: bool) -> Outcome {
        if self.eval.index.roles[role].is_local {
            return self.holds_any(vec![role], must_grant);
        }
        let rows = self.role(role, must_grant);
        self.tree.decided(rows)
    }

    /// As `holds`, for one of several local roles.
    pub(super) fn holds_any(&mut self, mut roles: Vec<RoleId>, must_grant: bool) -> Outcome {
        roles.sort_unstable();
        roles.dedup();
        let key = (roles, must_grant);
        if let Some(known) = self.local_roles.get(&key) {
            return *known;
        }
        if self.must_stop() {
            return Outcome::UNDECIDED;
        }
        let included = Vec::from_iter(key.0.iter().map(|role| self.role(*role, must_grant)));
        let included = self.tree.any(included);
        let either =
            [self.tree.decided(included), self.some_entry(Effect::Give { roles: &key.0, must_grant })];
        let outcome = self.tree.any_holds(&either);
        *self.local_roles.entry(key).or_insert(outcome)
    }

    /// As `holds`, apart from what entries give.
    pub(super) fn role(&mut self, role: RoleId, must_grant: bool) -> FilterId {
        if let Some(known) = self.roles.get(&(role, must_grant)) {
            return *known;
        }
        let needed = self.shared.ways.needed(role, must_grant);
        let each = Vec::from_iter(needed.iter().map(|ways| self.on_some_way(ways, &mut Self::in_context)));
        let rows = self.tree.all(each);
        *self.roles.entry((role, must_grant)).or_insert(rows)
    }

    /// The rows that are in all the contexts of some way, where `is_in` tests for being in one of a set.
    fn on_some_way(
        &mut self,
        ways: &Ways<'a>,
        is_in: &mut impl FnMut(&mut Self, &Set) -> FilterId,
    ) -> FilterId {
        if ways.is_global {
            return Tree::TRUE;
        }
        let mut options = vec![is_in(self, &Set::Only(texts(ways.contexts.iter().copied())))];
        for way in &ways.combinations {
            let each = Vec::from_iter(way.iter().map(|context| is_in(self, &Set::Only(texts([*context])))));
            options.push(self.tree.all(each));
        }
        self.tree.any(options)
    }

    fn any_grants(&mut self, roles: &[RoleId]) -> FilterId {
        let each = Vec::from_iter(roles.iter().map(|role| self.role(*role, true)));
        self.tree.any(each)
    }

    /// The rows that are in some context of the set.
    pub(super) fn in_context(&mut self, set: &Set) -> FilterId {
        let either = [self.tree.has(Field::Contexts, set.clone()), self.inherits_context(set)];
        self.tree.any(either)
    }

    /// The rows that have some context of the set from the policy or from their ancestors.
    fn inherits_context(&mut self, set: &Set) -> FilterId {
        let (tree, stored) =
            (&mut *self.tree, Tree::constant(self.eval.contexts().any(|context| set.has_text(context))));
        let in_set = if self.may_bring { tree.has(Field::Contexts, set.clone()) } else { Tree::FALSE };
        if self.is_stored || self.eval.index.settings.accumulates_contexts {
            let brought = tree.some(Relation::Ancestors, in_set);
            return tree.any([stored, brought]);
        }
        // Only the nearest contexts count.
        let has_any = tree.has(Field::Contexts, Set::everything());
        let brings_any = if self.may_bring { has_any } else { Tree::FALSE };
        let [nearer, above] =
            [Relation::NearerAncestors, Relation::Ancestors].map(|relation| tree.some(relation, brings_any));
        let [none_nearer, none_above, none_own] = [nearer, above, has_any].map(|operand| tree.not(operand));
        let nearest = tree.all([in_set, none_nearer]);
        let sources = [tree.some(Relation::Ancestors, nearest), tree.all([none_above, stored])];
        let inherited = tree.any(sources);
        tree.all([none_own, inherited])
    }

    fn content(&mut self, permission: ContentPermission, without_context: bool) -> FilterId {
        let index = self.eval.index;
        let roles = Vec::from_iter(self.eval.content_grants(self.kind, permission).map(|grant| grant.role));
        let by_role = self.any_grants(&roles);
        if !permission.needs_every_context() {
            let views = index.views.public.iter().filter(|_| permission.comes_with_public_view());
            let is_public = self.tree.has_text(Field::View, views.map(|view| &**view));
            return self.tree.any([by_role, is_public]);
        }
        let (names_any, has_any) =
            (self.tree.has(Field::Contexts, Set::everything()), self.in_context(&Set::everything()));
        let in_each = self.grants_in_each_named(&roles);
        let [names_any, has_any, in_each, by_role] =
            [names_any, has_any, in_each, by_role].map(|rows| self.tree.decided(rows));
        let unnamed = self.tree.choose(has_any, by_role, Outcome::constant(without_context));
        self.tree.choose(names_any, in_each, unnamed).passes
    }

    /// `Create` must hold in each context that the row names. Where contexts add up, the inherited ones help each of them.
    fn grants_in_each_named(&mut self, roles: &[RoleId]) -> FilterId {
        let needs = Vec::from_iter(roles.iter().map(|role| self.shared.ways.needed(*role, true)));
        let accumulates = self.eval.index.settings.accumulates_contexts;
        let mut grants_with = |named: Option<&str>| {
            let mut is_in = |place: &mut Self, set: &Set| match named.is_some_and(|named| set.has_text(named))
            {
                false if accumulates => place.inherits_context(set),
                is_named => Tree::constant(is_named),
            };
            let each = needs.iter().map(|needed| {
                let each = Vec::from_iter(needed.iter().map(|ways| self.on_some_way(ways, &mut is_in)));
                self.tree.all(each)
            });
            let each = Vec::from_iter(each);
            self.tree.any(each)
        };
        let (without_named, mut by_filter) = (grants_with(None), BTreeMap::<FilterId, Vec<&str>>::new());
        let contexts = BTreeSet::from_iter(needs.iter().flatten().flat_map(|ways| ways.each()).flatten());
        contexts
            .iter()
            .for_each(|context| by_filter.entry(grants_with(Some(context))).or_default().push(context));
        // The row fails if it names a context in which nothing grants.
        let mut failing = vec![self.tree.has_other_text(Field::Contexts, contexts.iter().copied())];
        for (grants, contexts) in by_filter {
            let both = [self.tree.has_text(Field::Contexts, contexts), self.tree.not(grants)];
            failing.push(self.tree.all(both));
        }
        let failing = self.tree.any(failing);
        let in_each = self.tree.not(failing);
        self.tree.any([without_named, in_each])
    }
}
