//! Regular expressions. CEL's are RE2, which [`translate`] rewrites in the syntax of the `regex` crate.

use std::borrow::Cow;
use std::fmt::Write;
use std::sync::Arc;

use cel::common::types::{CelInt, CelList, CelString, DYN_TYPE, INT_TYPE, STRING_TYPE};
use cel::common::value::{CowVal, Val};
use cel::{Env, ExecutionError};
use regex::{Regex, RegexBuilder};

use super::library::{Arguments, Declared, Returned, argument, boolean, function, opaque_value};
use super::meter::{BYTES_PER_STEP, charge};

/// The functions whose second operand is a pattern.
pub(super) const FUNCTIONS: [&str; 3] = ["matches", "find", "findAll"];

/// A pattern that is not a literal is compiled at each call, so it is kept smaller and pays for that.
const STEPS_PER_COMPILATION: usize = 50_000;
const DYNAMIC_BYTES: usize = 1 << 20;
const LITERAL_BYTES: usize = 10 << 20;

#[derive(Clone, Debug)]
pub(super) struct Pattern {
    /// Shared, because cloning a `Regex` would drop the caches that make matching fast.
    regex: Arc<Regex>,
    source_bytes: usize,
}
opaque_value!(Pattern, "pattern");

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.regex.as_str() == other.regex.as_str()
    }
}

impl Pattern {
    pub(super) fn literal(source: &str) -> Result<Self, regex::Error> {
        Self::compile(source, LITERAL_BYTES)
    }

    fn compile(source: &str, size_limit: usize) -> Result<Self, regex::Error> {
        let regex = RegexBuilder::new(&translate(source).output).size_limit(size_limit).build()?;
        Ok(Self { regex: Arc::new(regex), source_bytes: source.len() })
    }
}

/// Whether the pattern is valid in the `regex` crate's own syntax, and uses a part of it that RE2 reads otherwise.
pub(super) fn has_other_reading(source: &str) -> bool {
    translate(source).has_foreign_syntax && Regex::new(source).is_ok()
}

pub(super) fn declare(library: &mut Env) -> Declared {
    function(library, "@matches", &[STRING_TYPE, DYN_TYPE], |arguments| {
        let (text, pattern) = operands(&arguments)?;
        boolean(pattern.regex.is_match(text))
    })?;
    function(library, "@find", &[STRING_TYPE, DYN_TYPE], |arguments| {
        let (text, pattern) = operands(&arguments)?;
        Ok(CowVal::owned(CelString::from(
            pattern.regex.find(text).map_or("", |found| found.as_str()).to_owned(),
        )))
    })?;
    function(library, "@findAll", &[STRING_TYPE, DYN_TYPE], find_all)?;
    function(library, "@findAll", &[STRING_TYPE, DYN_TYPE, INT_TYPE], find_all)
}

/// The text and the pattern of a call, with one search paid for.
fn operands<'a>(arguments: &'a [CowVal<'_, '_>]) -> Result<(&'a str, Cow<'a, Pattern>), ExecutionError> {
    let text = argument::<CelString<'_>>(arguments, 0)?.inner();
    let pattern = match argument::<Pattern>(arguments, 1) {
        Ok(compiled) => Cow::Borrowed(compiled),
        Err(_) => {
            let source = argument::<CelString<'_>>(arguments, 1)?.inner();
            charge(STEPS_PER_COMPILATION + source.len())?;
            let invalid = |_| ExecutionError::function_error("matches", "invalid pattern");
            Cow::Owned(Pattern::compile(source, DYNAMIC_BYTES).map_err(invalid)?)
        }
    };
    charge(text.len().saturating_mul(pattern.source_bytes) / BYTES_PER_STEP)?;
    Ok((text, pattern))
}

fn find_all<'c, 'v>(arguments: Arguments<'c, 'v>) -> Returned<'c, 'v> {
    let (text, pattern) = operands(&arguments)?;
    let most = argument::<CelInt>(&arguments, 2).ok().and_then(|most| usize::try_from(*most.inner()).ok());
    let mut items: Vec<Box<dyn Val>> = Vec::new();
    for found in pattern.regex.find_iter(text).take(most.unwrap_or(usize::MAX)) {
        // The search for the next match may read all that is left.
        charge(1 + (text.len() - found.end()) / BYTES_PER_STEP)?;
        items.push(Box::new(CelString::from(found.as_str().to_owned())));
    }
    Ok(CowVal::owned(CelList::from(items)))
}

struct Translator<'s> {
    rest: &'s str,
    output: String,
    /// It met text that is an operator to the `regex` crate, and plain text to RE2.
    has_foreign_syntax: bool,
}

/// Whatever is invalid is copied as it stands, for the `regex` crate to refuse.
fn translate(source: &str) -> Translator<'_> {
    let mut translator = Translator { rest: source, output: String::new(), has_foreign_syntax: false };
    while let Some(next) = translator.next() {
        match next {
            '\\' if translator.skip("Q") => translator.quoted(),
            '\\' if translator.skip("b") => translator.output += r"(?-u:\b)",
            '\\' if translator.skip("B") => translator.output += r"(?-u:\B)",
            '\\' => _ = translator.escape(),
            '[' => translator.class(),
            '{' => translator.brace(),
            other => translator.output.push(other),
        }
    }
    translator
}

impl<'s> Translator<'s> {
    fn next(&mut self) -> Option<char> {
        let mut chars = self.rest.chars();
        chars.next().inspect(|_| self.rest = chars.as_str())
    }

    fn skip(&mut self, prefix: &str) -> bool {
        self.rest.strip_prefix(prefix).map(|rest| self.rest = rest).is_some()
    }

    /// Takes the text before `end`, or all that is left.
    fn until(&mut self, end: &str) -> &'s str {
        let (taken, rest) = self.rest.split_once(end).unwrap_or((self.rest, ""));
        self.rest = rest;
        taken
    }

    fn literal(&mut self, code_point: impl Into<u32>) {
        let _ = write!(self.output, r"\x{{{:x}}}", code_point.into());
    }

    fn quoted(&mut self) {
        self.until(r"\E").chars().for_each(|c| self.literal(c));
    }

    /// A brace that does not begin `{n}`, `{n,}` or `{n,m}` is plain text.
    fn brace(&mut self) {
        let length = self.rest.find(|c: char| !c.is_ascii_digit() && c != ',').unwrap_or(self.rest.len());
        let (bounds, after) = self.rest.split_at(length);
        if bounds.starts_with(|c: char| c.is_ascii_digit())
            && bounds.matches(',').count() < 2
            && after.starts_with('}')
        {
            self.output.push('{');
        } else {
            self.has_foreign_syntax = true;
            self.literal('{');
        }
    }

    /// Translates what follows a backslash, and says whether it stands for a class of characters.
    fn escape(&mut self) -> bool {
        let octal_digits = self.rest.bytes().take(3).take_while(|byte| matches!(byte, b'0'..=b'7')).count();
        if octal_digits > 1 || self.rest.starts_with('0') {
            let (digits, rest) = self.rest.split_at(octal_digits);
            self.rest = rest;
            self.literal(u32::from_str_radix(digits, 8).unwrap_or_default());
            return false;
        }
        let letter = self.next();
        match letter {
            Some(letter @ ('d' | 'D' | 's' | 'S' | 'w' | 'W')) => {
                let members = match letter.to_ascii_lowercase() {
                    'd' => "0-9",
                    's' => r"\t\n\f\r\x20",
                    _ => "0-9A-Za-z_",
                };
                let _ = write!(self.output, "[{}{members}]", if letter.is_uppercase() { "^" } else { "" });
            }
            Some(letter @ ('p' | 'P' | 'x' | 'u' | 'U')) if self.skip("{") => {
                let letter = match (letter, self.skip("^")) {
                    ('p', true) => 'P',
                    ('P', true) => 'p',
                    _ => letter,
                };
                let name = self.until("}");
                let _ = write!(self.output, r"\{letter}{{{name}}}");
            }
            Some(letter @ ('p' | 'P' | 'x' | 'u' | 'U')) => {
                self.output.extend(['\\', letter]);
                let length = [('x', 2), ('u', 4), ('U', 8)].into_iter().find(|(known, _)| *known == letter);
                for _ in 0..length.map_or(1, |(_, length)| length) {
                    let next = self.next();
                    self.output.extend(next);
                }
            }
            Some(angle @ ('<' | '>')) => {
                self.has_foreign_syntax = true;
                self.literal(angle);
            }
            other => self.output.extend(['\\'].into_iter().chain(other)),
        }
        matches!(letter, Some('d' | 'D' | 's' | 'S' | 'w' | 'W' | 'p' | 'P'))
    }

    /// RE2 has no nested classes and no operators on them, so each member is written as an escape.
    fn class(&mut self) {
        self.output.push('[');
        if self.skip("^") {
            self.output.push('^');
        }
        let mut is_first = true;
        while !self.rest.is_empty() {
            if !std::mem::take(&mut is_first) && self.skip("]") {
                return self.output.push(']');
            }
            if self.rest.get(2..).is_some_and(|after| after.contains(":]")) && self.skip("[:") {
                let name = self.until(":]");
                let _ = write!(self.output, "[:{name}:]");
            } else if !self.class_member() && !self.rest.starts_with("-]") && self.skip("-") {
                self.has_foreign_syntax |= self.rest.starts_with('-');
                self.output.push('-');
                self.class_member();
            }
        }
    }

    /// Says whether the member is itself a class, such as `\w`, which cannot begin a range.
    fn class_member(&mut self) -> bool {
        self.has_foreign_syntax |=
            ["[", "&&", "--", "~~"].iter().any(|operator| self.rest.starts_with(operator));
        match self.next() {
            Some('\\') => return self.escape(),
            Some(plain) => self.literal(plain),
            None => {}
        }
        false
    }
}
