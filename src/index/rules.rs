//! Queries that the policy holds, compiled.

use super::expression::Expression;
use super::ids::{ConditionId, RuleId};
use super::{Fields, SourceLocation};

/// How a node's operands combine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Junction {
    All,
    Any,
    None,
}

pub(crate) enum CompiledQuery {
    Rights(Box<str>, Expression),
    Paths(Box<str>),
    Content(Box<str>),
    Specification(Fields),
    Rule(RuleId),
    When(ConditionId, SourceLocation),
    Junction(Junction, Vec<CompiledQuery>),
}

/// A node with no operands, which never passes.
impl Default for CompiledQuery {
    fn default() -> Self {
        Self::Junction(Junction::All, Vec::new())
    }
}

impl CompiledQuery {
    /// Visits each node with its depth, not following references to rules.
    pub(crate) fn visit<'a>(&'a self, depth: usize, visitor: &mut impl FnMut(&'a Self, usize)) {
        visitor(self, depth);
        if let Self::Junction(_, operands) = self {
            operands.iter().for_each(|operand| operand.visit(depth + 1, visitor));
        }
    }
}

#[derive(Default)]
pub(crate) struct Rule {
    pub query: CompiledQuery,
    pub location: SourceLocation,
}
