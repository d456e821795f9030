//! `when` conditions: CEL, checked on load and metered so that one evaluation does bounded work.
//!
//! The `cel` crate parses and interprets. Between the two, `instrument` rewrites the syntax tree: it adds calls to the
//! `meter`, and replaces the `operators` whose meaning in the crate could skip a deny.

mod collections;
mod declared;
mod instrument;
mod library;
mod likely;
mod lints;
mod meter;
mod network;
mod operators;
mod pattern;
mod samples;
mod sensitivity;
pub(crate) mod syntax;
mod watch;

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use cel::{Context, IdedExpr, Value};

use crate::limits;
use crate::text::{grouped, printable};
pub(crate) use declared::Declared;
use library::LIBRARY;
pub(crate) use likely::{Data, likely_data};
pub(crate) use lints::{Lints, LooseComparison};
pub(crate) use meter::{BYTES_PER_STEP, spend, spent, undecided_roles};

/// What the interpreter may put on the stack for one level of a condition, in a build with no optimisation.
const FRAME_BYTES: usize = 64 << 10;

/// For parsing and linting, whose frames are large while the caller's stack may not be. Unused pages cost nothing.
const STACK_BYTES: usize = 64 << 20;

/// Begins the label of a value that a loop read, of which only the last is shown.
pub(crate) const LOOP_LABEL: &str = "last ";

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
    /// The source on one line, for messages.
    pub text: String,
    /// The syntax tree as it was written.
    pub parsed: IdedExpr,
    /// The syntax tree that is run.
    program: IdedExpr,
    /// The stack that running it may need.
    stack_bytes: usize,
    /// The library, and the compiled patterns.
    scope: Context<'static, 'static>,
    /// What it reads, sorted. Only these inputs are converted for an evaluation.
    pub inputs: Vec<Input>,
    /// Each input that it compares with literal text, such as `principal.roles` with `admin`.
    pub compared_names: Vec<(String, String)>,
    /// Those that it has when nothing is declared.
    loose_comparisons: Vec<LooseComparison>,
    pub warnings: Vec<Problem>,
    /// The attributes that the condition reads, each as its variable and key. There is no key if it may read any.
    attributes: BTreeSet<(&'static str, Option<String>)>,
}

/// Why a condition does not compile, or is probably a mistake.
#[derive(Clone)]
pub(crate) struct Problem {
    pub span: Range<usize>,
    pub message: String,
    pub hint: String,
}

impl Condition {
    pub(crate) fn compile(source: &str) -> Result<Self, Problem> {
        stacker::grow(STACK_BYTES, || Self::parse(source))
    }

    fn parse(source: &str) -> Result<Self, Problem> {
        let whole =
            |message: String, hint: &str| Problem { span: 0..source.len(), message, hint: hint.into() };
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
        let parsed = match parsed {
            Ok(Ok(program)) => program,
            Ok(Err(Some((at, message)))) => {
                // The parser's list of every token that could come next helps nobody.
                let message = message.split(" expecting {").next().unwrap_or_default();
                return Err(Problem {
                    span: at..at + 1,
                    message: format!("invalid condition: {message}"),
                    hint: hint.into(),
                });
            }
            Ok(Err(None)) | Err(_) => return Err(whole("invalid condition".into(), hint)),
        };
        let mut condition = Self::prepare(parsed, source)?;
        let lints = condition.lint(source, Declared::default());
        condition.warnings.extend(lints.warnings);
        Ok(Self { loose_comparisons: lints.loose_comparisons, ..condition })
    }

    fn lint(&self, source: &str, declared: Declared<'_>) -> Lints {
        // The lints run the interpreter, and a failure of theirs must not stop a load.
        catch_unwind(AssertUnwindSafe(|| lints::lint(&self.parsed, source, declared))).unwrap_or_default()
    }

    /// Whatever the lints find only with the declarations is an error.
    pub(crate) fn check_against(&self, declared: Declared<'_>, source: &str) -> Lints {
        if !declared.maps().any(|(map, _)| self.reads(map.variable())) {
            return Lints { loose_comparisons: self.loose_comparisons.clone(), ..Lints::default() };
        }
        stacker::grow(STACK_BYTES, || {
            let plain = self.lint(source, Declared::default()).warnings;
            let mut typed = self.lint(source, declared);
            let is_new = |problem: &Problem| plain.iter().all(|known| known.message != problem.message);
            typed.errors.extend(typed.warnings.drain(..).filter(is_new));
            typed
        })
    }

    /// A part of this condition that uses no loop's variable, made ready to run by itself.
    pub(crate) fn fragment(&self, part: &IdedExpr) -> Option<Self> {
        Self::prepare(part.clone(), &self.text).ok()
    }

    fn prepare(parsed: IdedExpr, source: &str) -> Result<Self, Problem> {
        let mut program = parsed.clone();
        let survey = instrument::instrument(&mut program, source)?;
        let mut scope = Context::with_env(Arc::clone(&LIBRARY));
        for (variable, pattern) in survey.patterns {
            scope.add_variable_as_val(variable, Box::new(pattern));
        }
        let lines = source.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with("//"));
        Ok(Self {
            text: Vec::from_iter(lines).join(" "),
            parsed,
            stack_bytes: (syntax::depth(&mut program) * FRAME_BYTES).max(1 << 20),
            program,
            scope,
            inputs: survey.inputs.into_iter().collect(),
            compared_names: survey.compared_names,
            loose_comparisons: Vec::new(),
            warnings: survey.warnings,
            attributes: survey.attributes,
        })
    }

    /// The whole condition in backticks, since the part that matters may be at its end.
    pub(crate) fn quoted(&self) -> String {
        format!("`{}`", printable(&self.text))
    }

    pub(crate) fn reads(&self, variable: &str) -> bool {
        self.inputs.iter().any(|(name, _)| *name == variable)
    }

    pub(crate) fn reads_field(&self, variable: &str, field: &str) -> bool {
        self.inputs.contains(&(variable, field))
    }

    /// Whether it can tell apart two principals that have the same roles.
    pub(crate) fn reads_identity(&self) -> bool {
        self.reads_field("principal", "id") || self.reads_field("principal", "attributes")
    }

    pub(crate) fn names_attribute(&self, variable: &str, key: &str) -> bool {
        self.attributes.iter().any(|(name, read)| *name == variable && read.as_deref() == Some(key))
    }

    pub(crate) fn may_read_attribute(&self, variable: &str, key: &str) -> bool {
        self.attributes
            .iter()
            .any(|(name, read)| *name == variable && read.as_ref().is_none_or(|read| read == key))
    }

    /// Equal for conditions that differ only in spacing or quotes.
    pub(crate) fn canonical(&self) -> String {
        format!("{:?}", self.parsed)
    }

    /// `value_of` gives each input, and [`spend`]s a step on each value that it converts.
    pub(crate) fn evaluate(&self, budget: u64, value_of: impl Fn(Input) -> Value) -> Result<bool, String> {
        match self.run(budget, value_of)? {
            Value::Bool(holds) => Ok(holds),
            other => Err(format!("it gave a {}, not true or false", other.type_of())),
        }
    }

    /// The values that an evaluation reads, such as `env.level` and `3`, for explanations.
    pub(crate) fn values(&self, value_of: impl Fn(Input) -> Value) -> Vec<(String, String)> {
        watch::values_read_by(|| _ = self.run(u64::MAX, value_of))
    }

    pub(crate) fn run(&self, budget: u64, value_of: impl Fn(Input) -> Value) -> Result<Value, String> {
        meter::start(budget);
        let run = AssertUnwindSafe(|| {
            let mut scope = self.scope.new_inner_scope();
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
            // Rules may have used much of the stack already.
            stacker::maybe_grow(self.stack_bytes, 2 * self.stack_bytes, || scope.resolve(&self.program))
        });
        match catch_unwind(run) {
            // `||` and `&&` can swallow an error, so the budget is checked again after the evaluation.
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
