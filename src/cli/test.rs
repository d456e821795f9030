//! `test`.

use std::fmt::Write as _;
use std::path::PathBuf;
use std::time::SystemTime;

use clap::Args;
use serde_json::json;

use super::output::{self, Colour, Out, paint};
use super::{Error, Outcome, source};
use crate::files::{FileKind, Listing};
use crate::index::Snapshot;
use crate::suite::{self, Coverage};
use crate::text::{counted, printable};
use crate::{LoadError, Policy, SourceFile, api, proto};

pub(super) type Tested = suite::TestResult<proto::Explanation>;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    Text,
    Json,
    Junit,
}

#[derive(Args)]
pub(super) struct Test {
    /// A directory with the policy and its *.test.yaml files, a bundle, or a policy file with its tests beside it
    path: PathBuf,
    /// Take the tests from this file or directory instead
    #[arg(long, value_name = "PATH")]
    tests: Option<PathBuf>,
    /// Run only the tests whose name holds this text
    #[arg(long, value_name = "TEXT")]
    filter: Option<String>,
    /// List the entries, rules and routes that no test reached
    #[arg(long)]
    coverage: bool,
    /// Also write a JUnit XML report to this file
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// The time that conditions see where a test fixes none, in RFC 3339
    #[arg(long, value_name = "TIME", value_parser = suite::time)]
    now: Option<SystemTime>,
    /// The form of the report
    #[arg(long, short, value_name = "FORMAT", default_value = "text")]
    output: Format,
}

impl Test {
    pub(super) fn run(&self) -> Outcome {
        let ran = self.load().and_then(|(policy, files)| {
            let (filter, now) =
                (self.filter.as_deref().unwrap_or_default(), self.now.unwrap_or_else(SystemTime::now));
            let (tests, coverage) = suite::run(&policy.index, files, filter, now, api::convert::explanation)?;
            Ok((policy, tests, coverage))
        });
        let (policy, tests, coverage) = match ran {
            Ok((_, tests, _)) if tests.is_empty() && self.filter.is_some() => {
                return self.abort("no test matches the filter".to_owned().into());
            }
            Ok((_, tests, _)) if tests.is_empty() => {
                return self.abort("no tests found: they go in files named *.test.yaml".to_owned().into());
            }
            Ok(ran) => ran,
            Err(error) => return self.abort(error.into()),
        };
        let (failed, mut out) = (tests.iter().filter(|test| test.failure.is_some()).count(), Out::new());
        self.write_junit(&tests, &mut out)?;
        for (test, doubt) in tests.iter().filter_map(|test| Some((test, test.doubt.as_ref()?))) {
            output::to_stderr(printable(&format!(
                "note: {}:{} is denied only as undecided: {doubt}",
                test.file, test.line
            )));
        }
        let coverage = self.coverage.then_some((&*policy.index, &coverage));
        match self.output {
            Format::Text => text(&mut out, &tests, failed, coverage)?,
            Format::Json => out.json(&json(&tests, failed, coverage))?,
            Format::Junit => {}
        }
        out.finish(failed == 0)
    }

    fn load(&self) -> Result<(Policy, Vec<SourceFile>), LoadError> {
        if let Some(tests) = &self.tests {
            return Ok((source::load(&self.path)?, Listing::of(tests, FileKind::Tests)?.read()?));
        }
        output::with_progress(format!("loading {}", source::shown(&self.path)), || {
            let (files, tests) = source::read_with_tests(&self.path)?;
            Ok((Policy::from_files(files)?, tests))
        })
    }

    /// A run with no tests is reported as one failure, so that CI cannot mistake it for a pass.
    fn abort(&self, error: Error) -> Outcome {
        output::report(&error);
        let failure = Some((error.to_string(), None));
        let tests = [Tested {
            file: source::shown(&self.path),
            line: 0,
            name: "load the policy and its tests".into(),
            failure,
            doubt: None,
        }];
        let mut out = Out::new();
        self.write_junit(&tests, &mut out)?;
        if self.output == Format::Json {
            out.json(&json(&tests, 1, None))?;
        }
        out.finish(false)
    }

    fn write_junit(&self, tests: &[Tested], out: &mut Out) -> Result<(), Error> {
        if let Some(path) = &self.junit {
            std::fs::write(path, junit(tests) + "\n")
                .map_err(|error| format!("cannot write {}: {error}", path.display()))?;
        }
        if self.output == Format::Junit {
            out.raw(junit(tests))?;
        }
        Ok(())
    }
}

fn lines(explanation: &Option<proto::Explanation>, has_colour: bool) -> Vec<String> {
    explanation.iter().flat_map(|explanation| output::explanation_lines(explanation, has_colour)).collect()
}

pub(super) fn text(
    out: &mut Out,
    tests: &[Tested],
    failed: usize,
    coverage: Option<(&Snapshot, &Coverage)>,
) -> std::io::Result<()> {
    for test in tests {
        let Some((mismatch, explanation)) = &test.failure else { continue };
        out.raw(format_args!(
            "{} {}:{}: {}",
            paint("FAILED", Colour::Red, out.has_colour),
            printable(&test.file),
            test.line,
            printable(&test.name)
        ))?;
        out.line(format!("  {mismatch}"))?;
        lines(explanation, out.has_colour).iter().try_for_each(|line| out.raw(format_args!("  {line}")))?;
        out.raw("")?;
    }
    if let Some((index, coverage)) = coverage {
        for part in coverage.parts(index).into_iter().filter(|part| part.total > 0) {
            out.raw(format_args!(
                "reached {} of {}",
                part.total - part.unreached.len(),
                counted(part.total, part.noun)
            ))?;
            part.unreached.iter().try_for_each(|(location, what)| {
                out.line(format!("  not reached: {}:{}: {what}", index.file_name(*location), location.line))
            })?;
        }
    }
    out.raw(format_args!("{} passed, {failed} failed", tests.len() - failed))
}

fn json(tests: &[Tested], failed: usize, coverage: Option<(&Snapshot, &Coverage)>) -> serde_json::Value {
    let each = tests.iter().map(|test| {
        let failure = test.failure.as_ref().map(|(message, explanation)| json!({"message": message, "explanation": lines(explanation, false)}));
        json!({"name": test.name, "file": test.file, "line": test.line, "passed": failure.is_none(), "failure": failure})
    });
    let unreached = coverage.map(|(index, coverage)| {
        let locations = coverage.parts(index).into_iter().flat_map(|part| part.unreached.into_iter().map(move |(location, what)| (part.noun, location, what)));
        Vec::from_iter(locations.map(|(kind, location, what)| json!({"kind": kind, "file": index.file_name(location), "line": location.line, "description": what})))
    });
    json!({"passed": tests.len() - failed, "failed": failed, "tests": Vec::from_iter(each), "unreached": unreached})
}

fn escaped(text: &str) -> String {
    printable(text).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

fn junit(tests: &[Tested]) -> String {
    let counts = |tests: &[Tested]| {
        format!(
            r#"tests="{}" failures="{}""#,
            tests.len(),
            tests.iter().filter(|test| test.failure.is_some()).count()
        )
    };
    let mut xml = format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites name=\"rightsd\" {}>\n",
        counts(tests)
    );
    for of_file in tests.chunk_by(|a, b| a.file == b.file) {
        let file = escaped(of_file.first().map_or("", |test| &test.file));
        let _ = writeln!(xml, r#"  <testsuite name="{file}" {}>"#, counts(of_file));
        for test in of_file {
            let _ = write!(
                xml,
                r#"    <testcase name="{}" classname="{file}" file="{file}" line="{}">"#,
                escaped(&test.name),
                test.line
            );
            if let Some((message, explanation)) = &test.failure {
                let lines: Vec<_> = lines(explanation, false).iter().map(|line| escaped(line)).collect();
                let _ =
                    write!(xml, r#"<failure message="{}">{}</failure>"#, escaped(message), lines.join("\n"));
            }
            xml += "</testcase>\n";
        }
        xml += "  </testsuite>\n";
    }
    xml + "</testsuites>"
}
