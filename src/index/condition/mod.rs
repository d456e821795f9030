//! `when` conditions: CEL, checked on load and metered so that one evaluation does bounded work.

mod instrument;
mod meter;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, LazyLock};

use cel::{Context, Env, IdedExpr, Value};

use crate::limits;
use crate::text::grouped;
pub(crate) use meter::spend;

/// Building the standard library takes twenty times as long as a typical condition.
static LIBRARY: LazyLock<Arc<Env>> = LazyLock::new(|| Arc::new(Env::stdlib()));

/// The variables, each with its fields if they are fixed.
pub(crate) const VARIABLES: [(&str, &[&str]); 5] = [
    ("principal", &["id", "roles", "attributes"]),
    ("resource", &["id", "type", "owners", "contexts", "attributes"]),
    ("target", &[]),
    ("env", &[]),
    ("now", &[]),
];

/// A variable that a condition reads, and the field if it has fixed ones.
pub(crate) type Input = (&'static str, &'static str);

pub(crate) struct Condition {
    program: IdedExpr,
    functions: Context<'static, 'static>,
    /// Sorted. Only these are converted for an evaluation.
    pub inputs: Vec<Input>,
    /// The names that it looks for in `principal.roles`.
    pub named_roles: Vec<String>,
    values: BTreeMap<String, IdedExpr>,
    /// Each variable whose attributes it reads, and the key unless it may be any.
    attributes: BTreeSet<(&'static str, Option<String>)>,
}

/// Why a condition does not compile.
pub(crate) struct Invalid {
    pub span: Range<usize>,
    pub message: String,
    pub hint: String,
}

impl Condition {
    pub(crate) fn compile(source: &str) -> Result<Self, Invalid> {
        // The parser's frames are large, and the caller's stack may not be. Pages that are not used cost nothing.
        const STACK_BYTES: usize = 64 << 20;
        stacker::grow(STACK_BYTES, || Self::parse(source))
    }

    fn parse(source: &str) -> Result<Self, Invalid> {
        let whole =
            |message: String, hint: &str| Invalid { span: 0..source.len(), message, hint: hint.into() };
        if source.len() > limits::CONDITION_BYTES {
            let message =
                format!("the condition is over the limit of {} bytes", grouped(limits::CONDITION_BYTES));
            return Err(whole(message, "split it over several entries, or move its data into attributes"));
        }
        let hint = if source.contains(" = ") {
            "equality is written `==`"
        } else if source.matches(['"', '\'']).count() % 2 == 1 {
            "a quote is not closed; if the condition holds ` #`, YAML took the rest for a comment, so quote all of it"
        } else {
            "conditions are CEL, such as `env.on_site && principal.attributes.level >= 3`"
        };
        let parsed = catch_unwind(|| {
            LIBRARY.parser().max_recursion_depth(limits::CONDITION_NESTING).parse(source).map_err(|all| {
                all.errors.into_iter().next().map(|error| (offset_of(source, error.pos), error.msg))
            })
        });
        let mut program = match parsed {
            Ok(Ok(program)) => program,
            Ok(Err(Some((at, message)))) => {
                // The parser's list of every token that could come next helps nobody.
                let message = message.split(" expecting {").next().unwrap_or_default();
                return Err(Invalid {
                    span: at..at + 1,
                    message: format!("invalid condition: {message}"),
                    hint: hint.into(),
                });
            }
            Ok(Err(None)) | Err(_) => return Err(whole("invalid condition".into(), hint)),
        };
        let found = instrument::instrument(&mut program, source)?;
        let mut functions = Context::with_env(Arc::clone(&LIBRARY));
        meter::install(&mut functions, found.patterns).map_err(|error| whole(error.to_string(), hint))?;
        let inputs = found.inputs.into_iter().collect();
        Ok(Self {
            program,
            functions,
            inputs,
            named_roles: found.named_roles,
            values: found.values,
            attributes: found.attributes,
        })
    }

    pub(crate) fn reads(&self, variable: &str) -> bool {
        self.inputs.iter().any(|(name, _)| *name == variable)
    }

    pub(crate) fn may_read_attribute(&self, variable: &str, key: &str) -> bool {
        self.attributes
            .iter()
            .any(|(name, read)| *name == variable && read.as_ref().is_none_or(|read| read == key))
    }

    /// Equal for conditions that differ only in spacing or quotes.
    pub(crate) fn canonical(&self) -> String {
        format!("{:?}", self.program)
    }

    /// `value_of` gives each input, and [`spend`]s a step on each value that it converts.
    pub(crate) fn evaluate(&self, value_of: impl Fn(Input) -> Value) -> Result<bool, String> {
        match self.run(&self.program, value_of)? {
            Value::Bool(holds) => Ok(holds),
            other => Err(format!("it gave a {}, not true or false", other.type_of())),
        }
    }

    /// The plain values that it reads, such as `env.level` and `3`, for explanations.
    pub(crate) fn values(&self, value_of: impl Fn(Input) -> Value) -> impl Iterator<Item = (&str, String)> {
        self.values.iter().filter_map(move |(text, selection)| {
            let shown = match self.run(selection, &value_of).ok()? {
                Value::String(text) => format!("{text:?}"),
                Value::Int(number) => number.to_string(),
                Value::Float(number) => number.to_string(),
                Value::Bool(flag) => flag.to_string(),
                Value::Timestamp(time) => time.to_rfc3339(),
                Value::Null => "null".into(),
                _ => return None,
            };
            Some((text.as_str(), shown))
        })
    }

    fn run(&self, program: &IdedExpr, value_of: impl Fn(Input) -> Value) -> Result<Value, String> {
        meter::start();
        let run = AssertUnwindSafe(|| {
            let mut scope = self.functions.new_inner_scope();
            for inputs in self.inputs.chunk_by(|a, b| a.0 == b.0) {
                match inputs {
                    [whole @ (variable, "")] => scope.add_variable_from_value(*variable, value_of(*whole)),
                    [(variable, _), ..] => {
                        let fields: HashMap<_, _> =
                            inputs.iter().map(|input| (input.1, value_of(*input))).collect();
                        scope.add_variable_from_value(*variable, fields);
                    }
                    [] => {}
                }
            }
            // The interpreter's frames are large, and rules may have used much of the stack already.
            stacker::maybe_grow(1 << 20, 8 << 20, || scope.resolve(program))
        });
        match catch_unwind(run) {
            // `||` and `&&` can absorb the meter's error, so the meter has the last word.
            _ if !spend(0) => {
                Err(format!("it is over the limit of {} steps", grouped(limits::CONDITION_STEPS)))
            }
            Ok(Ok(value)) => Ok(value),
            Ok(Err(error)) => Err(error.to_string().chars().take(200).collect()),
            Err(_) => Err("the CEL interpreter failed".into()),
        }
    }
}

/// The parser counts lines and characters from 1.
fn offset_of(source: &str, (line, column): (isize, isize)) -> usize {
    let before = |position: isize| usize::try_from(position - 1).unwrap_or_default();
    let start: usize = source.split_inclusive('\n').take(before(line)).map(str::len).sum();
    start + source.split_at(start).1.chars().take(before(column)).map(char::len_utf8).sum::<usize>()
}
