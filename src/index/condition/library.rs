//! The functions that conditions may call: CEL's standard ones, and the extensions that Kubernetes has.

use std::sync::{Arc, LazyLock};

use cel::common::ast::{ComprehensionExpr, Expr, ListExpr, LiteralValue};
use cel::common::functions::Function;
use cel::common::types::{CelBool, INT_TYPE, Type};
use cel::common::value::{CowVal, FromVal, Val};
use cel::parser::{Macro, MacroExprHelper};
use cel::{DeclarationError, Env, ExecutionError, IdedExpr, ParseError, extensions};

use super::{collections, meter, network, operators, pattern};

/// Building the library takes far longer than compiling a condition, so all conditions share one.
pub(super) static LIBRARY: LazyLock<Arc<Env>> = LazyLock::new(|| {
    let mut library = Env::stdlib();
    // Only a repeated declaration can fail, and the tests call every function.
    let _ = extend(&mut library);
    Arc::new(library)
});

const STANDARD: &str = "bool bytes contains double duration dyn endsWith getDate getDayOfMonth getDayOfWeek \
    getDayOfYear getFullYear getHours getMilliseconds getMinutes getMonth getSeconds int matches size startsWith \
    string timestamp type uint";
const EXTENSIONS: &str = "hasValue value or orValue optional.of optional.ofNonZeroValue optional.none \
    charAt indexOf lastIndexOf join lowerAscii upperAscii trim replace split substring format reverse strings.quote \
    find findAll slice flatten distinct sort lists.range isSorted sum min max \
    sets.contains sets.equivalent sets.intersects \
    math.ceil math.floor math.round math.trunc math.abs math.sign math.sqrt math.isInf math.isNaN math.isFinite \
    math.bitAnd math.bitOr math.bitXor math.bitNot math.bitShiftLeft math.bitShiftRight math.@max math.@min \
    ip isIP ip.isCanonical family isUnspecified isLoopback isLinkLocalMulticast isLinkLocalUnicast isGlobalUnicast \
    cidr isCIDR containsIP containsCIDR masked prefixLength";

/// Every function that has a name. A function in a namespace is listed as `namespace.name`.
pub(super) fn function_names() -> impl Iterator<Item = &'static str> {
    STANDARD.split(' ').chain(EXTENSIONS.split(' '))
}

pub(super) fn is_extension(name: &str) -> bool {
    EXTENSIONS.split(' ').any(|known| known == name)
}

/// What to write in place of a function that other products have.
pub(super) fn replacement(name: &str) -> Option<&'static str> {
    Some(match name {
        "now" => "`now` is a variable: leave the brackets out",
        "timeSince" => "write `now - timestamp(...)`",
        "hasIntersection" => "write `sets.intersects(a, b)`",
        "isSubset" => "write `sets.contains(whole, part)`",
        "intersect" => "write `a.filter(x, x in b)`",
        "except" => "write `a.filter(x, !(x in b))`",
        "inIPAddrRange" => "write `cidr(range).containsIP(address)`",
        "toLowerCase" | "lower" | "toLower" => "write `lowerAscii`",
        "toUpperCase" | "upper" | "toUpper" => "write `upperAscii`",
        "includes" => "write `x in list`, or `text.contains(part)`",
        "len" | "length" => "write `size`",
        _ => return None,
    })
}

pub(super) type Arguments<'c, 'v> = Vec<CowVal<'c, 'v>>;
pub(super) type Returned<'c, 'v> = Result<CowVal<'c, 'v>, ExecutionError>;
pub(super) type Declared = Result<(), DeclarationError>;

/// Declares `name(parameters...)`.
pub(super) fn function(library: &mut Env, name: &str, parameters: &[Type], body: Function) -> Declared {
    let id = format!("{name}{parameters:?}");
    library.add_overload(name, &id, parameters.iter().map(Type::to_owned).collect(), body)
}

/// Declares `target.name(parameters...)`.
pub(super) fn method(
    library: &mut Env,
    target: Type,
    name: &str,
    parameters: &[Type],
    body: Function,
) -> Declared {
    let id = format!("{}.{name}{parameters:?}", target.name());
    library.add_member_overload(name, &id, target, parameters.iter().map(Type::to_owned).collect(), body)
}

pub(super) fn any_argument<'a, 'v>(
    arguments: &'a [CowVal<'_, 'v>],
    at: usize,
) -> Result<&'a (dyn Val + 'v), ExecutionError> {
    arguments.get(at).map(CowVal::as_ref).ok_or(ExecutionError::MissingArgumentOrTarget)
}

pub(super) fn argument<'a, 'v, T: FromVal<'a, 'v> + Val>(
    arguments: &'a [CowVal<'_, 'v>],
    at: usize,
) -> Result<&'a T, ExecutionError> {
    let value = any_argument(arguments, at)?;
    value.downcast_ref().ok_or_else(|| ExecutionError::UnexpectedType {
        got: value.get_type().name().into(),
        want: T::cel_type().name().into(),
    })
}

pub(super) fn last_argument<'c, 'v>(mut arguments: Arguments<'c, 'v>) -> Returned<'c, 'v> {
    arguments.pop().ok_or(ExecutionError::MissingArgumentOrTarget)
}

pub(super) fn boolean<'c, 'v>(holds: bool) -> Returned<'c, 'v> {
    Ok(CowVal::owned(CelBool::from(holds)))
}

/// Makes a Rust type a value of CEL, which can be passed around and compared for equality.
macro_rules! opaque_value {
    ($type:ty, $name:literal) => {
        impl cel::common::value::StaticVal for $type {}

        impl cel::common::value::Val for $type {
            fn get_type(&self) -> &cel::common::types::Type {
                Self::cel_type()
            }

            fn cel_type() -> &'static cel::common::types::Type {
                static TYPE: std::sync::LazyLock<cel::common::types::Type> =
                    std::sync::LazyLock::new(|| cel::common::types::Type::new_opaque_type($name));
                &TYPE
            }

            fn equals(&self, other: &dyn cel::common::value::Val) -> bool {
                other.downcast_ref::<Self>() == Some(self)
            }

            fn clone_as_boxed<'v>(&self) -> Box<dyn cel::common::value::Val + 'v> {
                Box::new(self.clone())
            }

            fn as_any(&self) -> Option<&dyn std::any::Any> {
                Some(self)
            }
        }
    };
}
pub(super) use opaque_value;

fn extend(library: &mut Env) -> Declared {
    let parts = [
        extensions::strings,
        extensions::lists,
        extensions::math,
        collections::declare,
        meter::declare,
        network::declare,
        operators::declare,
        pattern::declare,
    ];
    parts.into_iter().try_for_each(|declare| declare(library))?;
    // A whole number arrives as an `int`, so whatever takes 100.5 must take 100 too.
    for name in ["math.ceil", "math.floor", "math.round", "math.trunc"] {
        function(library, name, &[INT_TYPE], last_argument)?;
    }
    function(library, "math.isFinite", &[INT_TYPE], |_| boolean(true))?;
    function(library, "math.isInf", &[INT_TYPE], |_| boolean(false))?;
    function(library, "math.isNaN", &[INT_TYPE], |_| boolean(false))?;
    library.add_macro(Macro::receiver("bind", 3, bind))
}

/// `cel.bind(name, value, body)` is a loop over nothing, whose accumulator is the name.
fn bind(
    helper: &mut MacroExprHelper<'_>,
    target: &mut Option<IdedExpr>,
    arguments: &mut Vec<IdedExpr>,
) -> Result<Option<IdedExpr>, ParseError> {
    let is_in_namespace = matches!(target, Some(IdedExpr { expr: Expr::Ident(name), .. }) if name == "cel");
    let ([name, value, body], true) = (arguments.as_mut_slice(), is_in_namespace) else { return Ok(None) };
    let Expr::Ident(variable) = &name.expr else {
        return Err(helper.new_error(name.id, "the first argument of cel.bind must be a name"));
    };
    let bound = ComprehensionExpr {
        iter_range: helper.next_expr(Expr::List(ListExpr::default())),
        iter_var: "#unused".into(),
        iter_var2: None,
        accu_var: variable.clone(),
        accu_init: std::mem::take(value),
        loop_cond: helper.next_expr(Expr::Literal(LiteralValue::Boolean(false.into()))),
        loop_step: helper.next_expr(Expr::Ident(variable.clone())),
        result: std::mem::take(body),
    };
    Ok(Some(helper.next_expr(Expr::Comprehension(Box::new(bound)))))
}
