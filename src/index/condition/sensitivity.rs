//! How a condition can answer to a change in the principal's roles, or in which attributes there are.

use cel::IdedExpr;
use cel::common::ast::Expr;
use cel::common::ast::operators::{IN, LOGICAL_AND, LOGICAL_OR, OPT_INDEX, OPT_SELECT};

use super::Condition;
use super::syntax::{self, Selection};

fn is_roles(node: &IdedExpr) -> bool {
    Selection::of(&node.expr).is_some_and(|it| {
        it.variable == "principal" && it.fields.first().is_none_or(|field| *field == "roles")
    })
}

/// The role in a test such as `'admin' in principal.roles`.
fn tested_role(node: &IdedExpr) -> Option<&str> {
    let Expr::Call(call) = &node.expr else { return None };
    let (IN, [name, list]) = (call.func_name.as_str(), call.args.as_slice()) else { return None };
    syntax::literal_text(name).filter(|_| is_roles(list))
}

fn may_read_role(root: &IdedExpr, role: &str) -> bool {
    let mut may_read = false;
    syntax::walk(root, &mut |node| {
        let tested = tested_role(node);
        may_read |= tested.map_or_else(|| is_roles(node), |tested| tested == role);
        tested.is_none() && Selection::of(&node.expr).is_none()
    });
    may_read
}

fn only_favours_role(node: &IdedExpr, role: &str) -> bool {
    match &node.expr {
        Expr::Call(call) if [LOGICAL_AND, LOGICAL_OR].contains(&call.func_name.as_str()) => {
            call.args.iter().all(|operand| only_favours_role(operand, role))
        }
        _ => tested_role(node).is_some() || !may_read_role(node, role),
    }
}

impl Condition {
    /// Whether holding the role can change the outcome. A condition that only looks for other roles by name cannot.
    pub(crate) fn may_read_role(&self, role: &str) -> bool {
        self.reads_field("principal", "roles") && may_read_role(&self.parsed, role)
    }

    /// Whether it only looks for the role by name, under `&&` and `||`. Holding the role then never makes it less true.
    pub(crate) fn only_favours_role(&self, role: &str) -> bool {
        only_favours_role(&self.parsed, role)
    }

    /// Whether a missing attribute of the variable can be anything but an error to it.
    pub(crate) fn may_test_presence(&self, variable: &str) -> bool {
        let mut may_test = self.attributes.iter().any(|(name, key)| *name == variable && key.is_none());
        syntax::walk(&self.parsed, &mut |node| {
            may_test |= match &node.expr {
                Expr::Select(select) => select.test,
                Expr::Call(call) => [OPT_SELECT, OPT_INDEX].contains(&call.func_name.as_str()),
                _ => false,
            };
            true
        });
        may_test
    }
}
