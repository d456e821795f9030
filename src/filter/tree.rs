//! The filter as a tree that knows no database. Equal nodes are stored once, and each is simplified as it is made.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use foldhash::HashMap;

use crate::index::ids::{FilterId, Id, IdVec};
use crate::limits;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Scalar {
    Text(String),
    /// The bits of an `f64`, which is exact for every number that a condition may read.
    Number(u64),
    Bool(bool),
    Time(chrono::DateTime<chrono::Utc>),
    /// An object's id with the key of its parent.
    Pair(String, String),
    /// Only an item of a list can be null. A row's NULL is a field that it lacks.
    Null,
}

impl Scalar {
    pub(super) fn number(value: f64) -> Self {
        // Adding zero turns -0 into 0.
        Self::Number((value + 0.0).to_bits())
    }
}

pub(crate) type Values = BTreeSet<Scalar>;

pub(super) fn texts<'t>(names: impl IntoIterator<Item = &'t str>) -> Values {
    names.into_iter().map(|name| Scalar::Text(name.into())).collect()
}

/// A field of the row, or inside `Some` of the related entry or ancestor.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Field {
    Id,
    Parent,
    IdAndParent,
    View,
    Owners,
    Contexts,
    Inherit,
    Attribute(String),
    Role,
    User,
    Deny,
    Sticky,
    Rights,
    Types,
    Scope,
    Targets,
    Give,
    Until,
}

impl Field {
    fn is_list(&self) -> bool {
        matches!(
            self,
            Self::Owners
                | Self::Contexts
                | Self::Rights
                | Self::Types
                | Self::Scope
                | Self::Targets
                | Self::Give
        )
    }

    pub(super) fn ignores_case(&self) -> bool {
        matches!(self, Self::Rights | Self::Scope)
    }

    /// Whether empty text counts as no value, as it does in a check.
    fn skips_empty(&self) -> bool {
        matches!(
            self,
            Self::Id | Self::Parent | Self::View | Self::Owners | Self::Contexts | Self::Role | Self::User
        )
    }
}

/// What a test asks of a field. Every test but `Present` is false for a value of another type than it expects.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Operator {
    In,
    NotIn,
    AnyIn,
    AnyNotIn,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    StartsWith,
    EndsWith,
    Contains,
    /// The attribute is there.
    Present,
    /// The attribute is there, and is not a number too large to be exact.
    Readable,
    IsText,
    IsList,
    /// The attribute is there, and is not of its declared type, which is the one value.
    Mistyped,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Relation {
    /// The entries of the row, or of the ancestor at hand.
    Entries,
    Ancestors,
    /// The ancestors between the row and the ancestor at hand.
    NearerAncestors,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Node {
    Constant(bool),
    All(Vec<FilterId>),
    Any(Vec<FilterId>),
    Not(FilterId),
    Test(Field, Operator, Rc<Values>),
    Some(Relation, FilterId),
    /// A part that cannot be expressed. The number tells its passing from its failing, which are not each other's negation.
    Unknown(String, u32),
}

/// The rows on which something passes, and those on which it fails.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Outcome {
    pub passes: FilterId,
    pub fails: FilterId,
}

impl Outcome {
    pub(super) const UNDECIDED: Self = Self { passes: Tree::FALSE, fails: Tree::FALSE };

    pub(super) fn constant(holds: bool) -> Self {
        Self { passes: Tree::constant(holds), fails: Tree::constant(!holds) }
    }

    pub(super) fn negated(self) -> Self {
        Self { passes: self.fails, fails: self.passes }
    }
}

/// A set of values, which may be everything but a few.
#[derive(Clone)]
pub(super) enum Set {
    Only(Values),
    AllBut(Values),
}

impl Set {
    pub(super) fn everything() -> Self {
        Self::AllBut(Values::new())
    }

    pub(super) fn has_text(&self, text: &str) -> bool {
        let (Self::Only(values) | Self::AllBut(values)) = self;
        values.contains(&Scalar::Text(text.into())) == matches!(self, Self::Only(_))
    }

    /// The set for a list that holds only names.
    pub(super) fn of_texts(mut self) -> Self {
        let (Self::Only(values) | Self::AllBut(values)) = &mut self;
        values.retain(|value| matches!(value, Scalar::Text(_)));
        self
    }

    pub(super) fn complement(self) -> Self {
        match self {
            Self::Only(values) => Self::AllBut(values),
            Self::AllBut(values) => Self::Only(values),
        }
    }

    pub(super) fn union(self, other: Self) -> Self {
        match (self, other) {
            (Self::Only(a), Self::Only(b)) => Self::Only(&a | &b),
            (Self::AllBut(a), Self::AllBut(b)) => Self::AllBut(&a & &b),
            (Self::Only(only), Self::AllBut(but)) | (Self::AllBut(but), Self::Only(only)) => {
                Self::AllBut(&but - &only)
            }
        }
    }
}

pub(crate) struct Tree {
    /// Each node with its size when written out, and its height.
    nodes: IdVec<FilterId, (Node, u64, u32)>,
    ids: HashMap<Node, FilterId>,
    /// The nodes and values made so far, which bounds the work of one filter.
    pub(super) work: u64,
    /// The fields that no row is taken to have. A test of one is false.
    pub(super) absent: Vec<Field>,
}

impl Default for Tree {
    fn default() -> Self {
        let mut tree = Self { nodes: IdVec::default(), ids: HashMap::default(), work: 0, absent: Vec::new() };
        [false, true].into_iter().for_each(|value| _ = tree.intern(Node::Constant(value)));
        tree
    }
}

impl Tree {
    pub(crate) const FALSE: FilterId = FilterId::nth(0);
    pub(crate) const TRUE: FilterId = FilterId::nth(1);

    pub(super) fn constant(value: bool) -> FilterId {
        if value { Self::TRUE } else { Self::FALSE }
    }

    pub(crate) fn node(&self, id: FilterId) -> &Node {
        &self.nodes[id].0
    }

    fn operands(node: &Node) -> &[FilterId] {
        match node {
            Node::All(operands) | Node::Any(operands) => operands,
            Node::Not(operand) | Node::Some(_, operand) => std::slice::from_ref(operand),
            Node::Constant(_) | Node::Test(..) | Node::Unknown(..) => &[],
        }
    }

    fn intern(&mut self, node: Node) -> FilterId {
        let below = Self::operands(&node).iter().map(|operand| &self.nodes[*operand]);
        let (size, height) = below.fold((1, 1), |(size, height), (_, own, own_height)| {
            (own.saturating_add(size), height.max(own_height + 1))
        });
        self.work +=
            1 + if let Node::Test(.., values) = &node { values.len() } else { Self::operands(&node).len() }
                as u64;
        *self.ids.entry(node).or_insert_with_key(|node| self.nodes.add((node.clone(), size, height)))
    }

    pub(super) fn is_too_large(&self, root: FilterId) -> bool {
        let (_, size, height) = self.nodes[root];
        size > limits::FILTER_NODES || height > limits::FILTER_NESTING || self.work > limits::FILTER_STEPS
    }

    /// Whether some test below `root` compares a field of user ids with an id.
    pub(super) fn compares_users(&self, root: FilterId) -> bool {
        let mut reached = BTreeSet::from([root]);
        // Operands are made before the nodes that use them, so one pass downwards reaches them all.
        std::iter::from_fn(|| reached.pop_last().inspect(|id| reached.extend(Self::operands(self.node(*id)))))
            .any(|id| matches!(self.node(id), Node::Test(Field::Owners | Field::User, _, values) if values.iter().any(|it| *it != Scalar::Text(String::new()))))
    }

    pub(super) fn unknown(&mut self, text: String) -> FilterId {
        self.intern(Node::Unknown(text, self.nodes.ids().last().map_or(0, Id::index) as u32))
    }

    pub(super) fn not(&mut self, operand: FilterId) -> FilterId {
        match self.node(operand) {
            Node::Constant(value) => Self::constant(!value),
            Node::Not(inner) => *inner,
            _ => self.intern(Node::Not(operand)),
        }
    }

    pub(super) fn some(&mut self, relation: Relation, operand: FilterId) -> FilterId {
        if operand == Self::FALSE { operand } else { self.intern(Node::Some(relation, operand)) }
    }

    pub(super) fn test(&mut self, field: Field, operator: Operator, values: Values) -> FilterId {
        if values.is_empty() && matches!(operator, Operator::In | Operator::AnyIn)
            || self.absent.contains(&field)
        {
            return Self::FALSE;
        }
        self.intern(Node::Test(field, operator, Rc::new(values)))
    }

    /// Whether the field has a value in the set, or for a list, some item in it.
    pub(super) fn has(&mut self, field: Field, set: Set) -> FilterId {
        let (is_list, empty) = (field.is_list(), field.skips_empty().then(|| Scalar::Text(String::new())));
        match set {
            Set::Only(mut values) => {
                empty.iter().for_each(|empty| _ = values.remove(empty));
                self.test(field, if is_list { Operator::AnyIn } else { Operator::In }, values)
            }
            Set::AllBut(mut values) => {
                values.extend(empty);
                self.test(field, if is_list { Operator::AnyNotIn } else { Operator::NotIn }, values)
            }
        }
    }

    pub(super) fn has_text<'t>(
        &mut self,
        field: Field,
        names: impl IntoIterator<Item = &'t str>,
    ) -> FilterId {
        self.has(field, Set::Only(texts(names)))
    }

    pub(super) fn has_other_text<'t>(
        &mut self,
        field: Field,
        names: impl IntoIterator<Item = &'t str>,
    ) -> FilterId {
        self.has(field, Set::AllBut(texts(names)))
    }

    pub(super) fn lacks(&mut self, field: Field) -> FilterId {
        let has_any = self.has(field, Set::everything());
        self.not(has_any)
    }

    pub(super) fn is(&mut self, field: Field, value: bool) -> FilterId {
        self.test(field, Operator::In, [Scalar::Bool(value)].into())
    }

    /// Also joins the tests that ask one field to be in a set.
    pub(super) fn all(&mut self, operands: impl IntoIterator<Item = FilterId>) -> FilterId {
        let (mut sets, mut others) = (BTreeMap::<_, Vec<_>>::new(), Vec::new());
        for operand in self.flattened(true, operands.into_iter().collect()) {
            match self.node(operand) {
                Node::Test(field, Operator::In, values) => {
                    sets.entry(field.clone()).or_default().push((operand, Rc::clone(values)))
                }
                _ => others.push(operand),
            }
        }
        for (field, tests) in sets {
            others.push(match tests.as_slice() {
                [] => Self::TRUE,
                [(only, _)] => *only,
                [(_, first), rest @ ..] => {
                    self.work += first.len() as u64;
                    let common =
                        first.iter().filter(|value| rest.iter().all(|(_, values)| values.contains(value)));
                    self.test(field, Operator::In, common.cloned().collect())
                }
            });
        }
        self.junction(true, others)
    }

    /// Also joins tests of one field, and tests of one relation, since a database answers one of each faster than many.
    pub(super) fn any(&mut self, operands: impl IntoIterator<Item = FilterId>) -> FilterId {
        let (mut sets, mut related, mut others) =
            (BTreeMap::<_, Vec<_>>::new(), BTreeMap::<_, Vec<_>>::new(), Vec::new());
        for operand in self.flattened(false, operands.into_iter().collect()) {
            match self.node(operand) {
                Node::Test(field, operator @ (Operator::In | Operator::AnyIn), values) => {
                    sets.entry((field.clone(), *operator)).or_default().push((operand, Rc::clone(values)));
                }
                Node::Some(relation, inner) => related.entry(*relation).or_default().push(*inner),
                _ => others.push(operand),
            }
        }
        let has_complement =
            |tree: &Self, operand| others.iter().any(|other| *tree.node(*other) == Node::Not(operand));
        if sets.values().flatten().any(|(operand, _)| has_complement(self, *operand)) {
            return Self::TRUE;
        }
        for ((field, operator), tests) in sets {
            others.push(match tests.as_slice() {
                [(only, _)] => *only,
                _ => self.test(
                    field,
                    operator,
                    tests.iter().flat_map(|(_, values)| values.iter().cloned()).collect(),
                ),
            });
        }
        for (relation, inner) in related {
            let inner = self.any(inner);
            others.push(self.some(relation, inner));
        }
        self.junction(false, others)
    }

    fn flattened(&self, is_all: bool, operands: Vec<FilterId>) -> BTreeSet<FilterId> {
        let each = operands.iter().flat_map(|operand| match (self.node(*operand), is_all) {
            (Node::All(inner), true) | (Node::Any(inner), false) => inner.as_slice(),
            _ => std::slice::from_ref(operand),
        });
        each.copied().filter(|operand| *operand != Self::constant(is_all)).collect()
    }

    fn junction(&mut self, is_all: bool, operands: Vec<FilterId>) -> FilterId {
        let flat = self.flattened(is_all, operands);
        let has_complement =
            |operand: &FilterId| matches!(self.node(*operand), Node::Not(inner) if flat.contains(inner));
        if flat.contains(&Self::constant(!is_all)) || flat.iter().any(has_complement) {
            return Self::constant(!is_all);
        }
        // `a or (a and b)` is `a`, and so is `a and (a or b)`.
        let is_absorbed = |operand: &FilterId| matches!(self.node(*operand), Node::All(inner) | Node::Any(inner) if inner.iter().any(|it| flat.contains(it)));
        match Vec::from_iter(flat.iter().copied().filter(|operand| !is_absorbed(operand))) {
            none if none.is_empty() => Self::constant(is_all),
            one if one.len() == 1 => one.into_iter().next().unwrap_or(Self::FALSE),
            several => self.intern(if is_all { Node::All(several) } else { Node::Any(several) }),
        }
    }

    /// An outcome that is never undecided.
    pub(super) fn decided(&mut self, passes: FilterId) -> Outcome {
        Outcome { passes, fails: self.not(passes) }
    }

    /// Whether the outcome is plainly never undecided.
    pub(super) fn is_decided(&mut self, outcome: Outcome) -> bool {
        outcome == self.decided(outcome.passes)
    }

    /// As `any_passes`, but plainly decided if each operand is, which keeps the tests of a role short.
    pub(super) fn any_holds(&mut self, operands: &[Outcome]) -> Outcome {
        let outcome = self.any_passes(operands);
        if operands.iter().all(|it| self.is_decided(*it)) { self.decided(outcome.passes) } else { outcome }
    }

    pub(super) fn all_pass(&mut self, operands: &[Outcome]) -> Outcome {
        Outcome {
            passes: self.all(operands.iter().map(|it| it.passes)),
            fails: self.any(operands.iter().map(|it| it.fails)),
        }
    }

    pub(super) fn any_passes(&mut self, operands: &[Outcome]) -> Outcome {
        self.all_pass(&Vec::from_iter(operands.iter().map(|it| it.negated()))).negated()
    }

    /// `then` where `test` passes, and `otherwise` where it fails.
    pub(super) fn choose(&mut self, test: Outcome, then: Outcome, otherwise: Outcome) -> Outcome {
        let mut either = |then, otherwise| {
            let branches = [self.all([test.passes, then]), self.all([test.fails, otherwise])];
            self.any(branches)
        };
        Outcome { passes: either(then.passes, otherwise.passes), fails: either(then.fails, otherwise.fails) }
    }
}
