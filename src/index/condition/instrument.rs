//! Walks a parsed condition: checks its names, notes what it reads, and adds the calls to the meter.

use std::collections::{BTreeMap, BTreeSet};

use cel::IdedExpr;
use cel::common::ast::{CallExpr, ComprehensionExpr, EntryExpr, Expr, LiteralValue, operators};
use regex::Regex;

use super::{Input, Invalid, VARIABLES, meter};
use crate::limits;
use crate::text::{Quoted, Speller, listed};

const TYPE_NAMES: [&str; 10] =
    ["bool", "bytes", "double", "int", "list", "map", "null_type", "string", "type", "uint"];

/// CEL's standard functions, beside operators and macros.
const FUNCTIONS: [&str; 25] = [
    "bool",
    "bytes",
    "contains",
    "double",
    "duration",
    "dyn",
    "endsWith",
    "getDate",
    "getDayOfMonth",
    "getDayOfWeek",
    "getDayOfYear",
    "getFullYear",
    "getHours",
    "getMilliseconds",
    "getMinutes",
    "getMonth",
    "getSeconds",
    "int",
    "matches",
    "size",
    "startsWith",
    "string",
    "timestamp",
    "type",
    "uint",
];

#[derive(Default)]
pub(super) struct Found {
    pub inputs: BTreeSet<Input>,
    pub attributes: BTreeSet<(&'static str, Option<String>)>,
    pub patterns: Vec<Regex>,
    pub named_roles: Vec<String>,
    /// The values read, by the text that names each.
    pub values: BTreeMap<String, IdedExpr>,
}

pub(super) fn instrument(program: &mut IdedExpr, source: &str) -> Result<Found, Invalid> {
    let mut walk = Walk { source, locals: Vec::new(), found: Found::default(), size: 0 };
    walk.expression(program, 0)?;
    Ok(walk.found)
}

struct Walk<'s> {
    source: &'s str,
    /// Variables of the enclosing loops.
    locals: Vec<String>,
    found: Found,
    /// Steps that the nodes so far take, run once.
    size: usize,
}

fn integer(value: i64) -> IdedExpr {
    IdedExpr { id: 0, expr: Expr::Literal(LiteralValue::Int(value.into())) }
}

fn wrap(node: &mut IdedExpr, function: &str, first: Option<IdedExpr>) {
    let args = first.into_iter().chain([std::mem::take(node)]).collect();
    node.expr = Expr::Call(CallExpr { func_name: function.into(), target: None, args });
}

/// For `a.b.c`, the variable `a`, the field `b` and the key `c`.
fn selection(mut node: &Expr) -> Option<(&str, Option<&str>, Option<&str>)> {
    let (mut field, mut key) = (None, None);
    for _ in 0..limits::CONDITION_NESTING {
        match node {
            Expr::Ident(name) => return Some((name, field, key)),
            Expr::Select(select) => {
                (node, field, key) = (&select.operand.expr, Some(select.field.as_str()), field)
            }
            _ => return None,
        }
    }
    None
}

/// `a.b.c` as text, unless it is a test for presence.
fn spell(node: &Expr) -> Option<String> {
    match node {
        Expr::Ident(name) => Some(name.clone()),
        Expr::Select(select) if !select.test => {
            Some(format!("{}.{}", spell(&select.operand.expr)?, select.field))
        }
        _ => None,
    }
}

fn literal_text(node: &IdedExpr) -> Option<&str> {
    if let Expr::Literal(LiteralValue::String(text)) = &node.expr { Some(text.inner()) } else { None }
}

impl Walk<'_> {
    fn expression(&mut self, node: &mut IdedExpr, depth: u16) -> Result<(), Invalid> {
        // A loop's macro adds levels of its own to those that were written.
        if depth > 2 * limits::CONDITION_NESTING {
            let message =
                format!("the condition is nested over the limit of {} levels", limits::CONDITION_NESTING);
            return Err(self.invalid(self.source, message, "split it over several entries".into()));
        }
        self.size += 1;
        if let Some((name, field, key)) = selection(&node.expr) {
            let is_local = self.locals.iter().any(|local| local == name);
            if self.variable(name, field, key)? {
                self.found
                    .values
                    .extend(spell(&node.expr).filter(|_| !is_local).map(|text| (text, node.clone())));
                wrap(node, meter::READ, None);
            }
            return Ok(());
        }
        let mut inner = |node: &mut IdedExpr| self.expression(node, depth + 1);
        match &mut node.expr {
            Expr::Select(select) => inner(&mut select.operand),
            Expr::List(list) => list.elements.iter_mut().try_for_each(inner),
            Expr::Map(map) => map.entries.iter_mut().try_for_each(|entry| match &mut entry.expr {
                EntryExpr::MapEntry(entry) => inner(&mut entry.key).and_then(|()| inner(&mut entry.value)),
                EntryExpr::StructField(field) => inner(&mut field.value),
            }),
            Expr::Call(call) => {
                self.check_literals(call)?;
                let inner = |node: &mut IdedExpr| self.expression(node, depth + 1);
                call.target.as_deref_mut().into_iter().chain(&mut call.args).try_for_each(inner)?;
                self.call(call)
            }
            Expr::Comprehension(body) => self.comprehension(body, depth + 1),
            Expr::Literal(literal) => {
                self.size += match literal {
                    LiteralValue::String(text) => text.inner().len() / 16,
                    LiteralValue::Bytes(bytes) => bytes.inner().len() / 16,
                    _ => 0,
                };
                Ok(())
            }
            Expr::Struct(_) | Expr::Ident(_) | Expr::Unspecified => Err(self.invalid(
                self.source,
                "a condition cannot build a message".into(),
                "use a map: `{'key': value}`".into(),
            )),
        }
    }

    /// Says whether the name stands for data, which the meter must charge for.
    fn variable(&mut self, name: &str, field: Option<&str>, key: Option<&str>) -> Result<bool, Invalid> {
        if self.locals.iter().any(|local| local == name) {
            return Ok(true);
        }
        let Some(&(variable, fields)) = VARIABLES.iter().find(|(known, _)| *known == name) else {
            // `@` begins a loop's accumulator, whose items were paid for as they were made.
            if name.starts_with('@') || TYPE_NAMES.contains(&name) && field.is_none() {
                return Ok(false);
            }
            let names = || VARIABLES.iter().map(|(name, _)| *name);
            let hint = Speller::default().suggest(name, names());
            let hint =
                hint.unwrap_or_else(|| format!("the variables are {}; text goes in quotes", listed(names())));
            return Err(self.invalid(
                name,
                format!("unknown variable {} in a condition", Quoted(name)),
                hint,
            ));
        };
        let read: Vec<Input> = match field {
            _ if fields.is_empty() => vec![(variable, "")],
            _ => fields
                .iter()
                .filter(|known| field.is_none_or(|field| field == **known))
                .map(|known| (variable, *known))
                .collect(),
        };
        if let Some(field) = field.filter(|_| read.is_empty()) {
            let hint = format!(
                "it has {}; an attribute is `{variable}.attributes.{field}`",
                listed(fields.iter().copied())
            );
            return Err(self.invalid(field, format!("`{variable}` has no field {}", Quoted(field)), hint));
        }
        self.found
            .attributes
            .extend(read.contains(&(variable, "attributes")).then(|| (variable, key.map(String::from))));
        self.found.inputs.extend(read);
        Ok(true)
    }

    /// Finds on load the slips that would otherwise err in every check, or never be true.
    fn check_literals(&mut self, call: &CallExpr) -> Result<(), Invalid> {
        let is_input = |node: &IdedExpr, names: &[&str]| {
            self.locals.is_empty()
                && selection(&node.expr)
                    .and_then(|_| spell(&node.expr))
                    .is_some_and(|text| names.contains(&&*text))
        };
        let is_id = |node| is_input(node, &["principal.id", "resource.id", "resource.type", "target"]);
        let is_number = |node: &IdedExpr| {
            matches!(
                node.expr,
                Expr::Literal(LiteralValue::Int(_) | LiteralValue::UInt(_) | LiteralValue::Double(_))
            )
        };
        let text = call.args.first().and_then(literal_text);
        match (call.func_name.as_str(), call.args.as_slice(), text) {
            ("timestamp", _, Some(text)) if chrono::DateTime::parse_from_rfc3339(text).is_err() => Err(self
                .invalid(
                    text,
                    "invalid time in a condition".into(),
                    "write it in full, such as `2030-01-31T00:00:00Z`".into(),
                )),
            ("duration", _, Some(text)) if !meter::is_duration(text) => {
                Err(self.invalid(text, "invalid duration in a condition".into(), meter::DURATION_FORM.into()))
            }
            (operators::EQUALS | operators::NOT_EQUALS, [a, b], _)
                if is_id(a) && is_number(b) || is_number(a) && is_id(b) =>
            {
                Err(self.invalid(
                    self.source,
                    "an id is text, and never equals a number".into(),
                    "put the number in quotes".into(),
                ))
            }
            (operators::IN, [_, list], Some(role)) if is_input(list, &["principal.roles"]) => {
                self.found.named_roles.push(role.to_owned());
                Ok(())
            }
            _ => Ok(()),
        }
    }

    fn call(&mut self, call: &mut CallExpr) -> Result<(), Invalid> {
        let name = call.func_name.as_str();
        let is_operator = !name.ends_with(char::is_alphanumeric) || name.starts_with('@');
        if !is_operator && !FUNCTIONS.contains(&name) {
            let hint = Speller::default()
                .suggest(name, FUNCTIONS)
                .unwrap_or_else(|| "conditions have CEL's standard functions".into());
            return Err(self.invalid(
                name,
                format!("unknown function {} in a condition", Quoted(name)),
                hint,
            ));
        }
        if name == "duration" {
            call.args.iter_mut().for_each(|text| wrap(text, meter::DURATION, None));
        }
        if name != "matches" {
            return Ok(());
        }
        let mut index = -1;
        if let Some(Expr::Literal(LiteralValue::String(source))) = call.args.last().map(|last| &last.expr) {
            let compiled = meter::pattern(source.inner()).map_err(|error| {
                let reason = error.to_string().lines().last().unwrap_or_default().to_owned();
                self.invalid(source.inner(), "invalid pattern in a condition".into(), reason)
            })?;
            index = self.found.patterns.len() as i64;
            self.found.patterns.push(compiled);
        }
        call.func_name = meter::MATCH.into();
        call.args.splice(0..0, [integer(index)].into_iter().chain(call.target.take().map(|target| *target)));
        Ok(())
    }

    fn comprehension(&mut self, body: &mut ComprehensionExpr, depth: u16) -> Result<(), Invalid> {
        self.expression(&mut body.iter_range, depth)?;
        let (outer_locals, size_before) = (self.locals.len(), self.size);
        self.locals.extend([body.iter_var.clone()].into_iter().chain(body.iter_var2.clone()));
        for part in [&mut body.accu_init, &mut body.loop_cond, &mut body.loop_step, &mut body.result] {
            self.expression(part, depth)?;
        }
        self.locals.truncate(outer_locals);
        wrap(&mut body.iter_range, meter::LOOP, Some(integer((self.size - size_before) as i64)));
        Ok(())
    }

    /// Points at the first place where `word` stands as a whole word.
    fn invalid(&self, word: &str, message: String, hint: String) -> Invalid {
        let is_letter = |c: char| c.is_alphanumeric() || c == '_';
        let stands_alone = |at: &usize| {
            !self.source.split_at(*at).0.ends_with(is_letter)
                && !self.source.split_at(at + word.len()).1.starts_with(is_letter)
        };
        let start = self.source.match_indices(word).map(|(at, _)| at).find(stands_alone);
        Invalid { span: start.map_or(0..self.source.len(), |start| start..start + word.len()), message, hint }
    }
}
