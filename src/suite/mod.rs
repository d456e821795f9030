//! Policy tests: reads test files, runs them through the engine, and notes what they reach.

mod case;
mod coverage;
mod lists;
pub(crate) mod question;

use std::time::SystemTime;

pub(crate) use case::time;
pub(crate) use coverage::Coverage;

use crate::explain::Explanation;
use crate::index::Snapshot;
use crate::policy::diagnostic::LoadError;
use crate::policy::read::Read;
use crate::policy::report::Report;
use crate::policy::source::SourceFile;
use crate::policy::syntax::{Budget, Tree};
use crate::policy::test_file::TestFile;

pub(crate) struct TestResult<E> {
    pub file: String,
    pub line: u32,
    pub name: String,
    /// What was expected and found, and the explanation.
    pub failure: Option<(String, Option<E>)>,
    /// Why a test that passed may have done so by a typo.
    pub doubt: Option<String>,
}

/// Runs the tests whose name holds `filter`. No test runs if any file has an error.
pub(crate) fn run<E>(
    index: &Snapshot,
    files: Vec<SourceFile>,
    filter: &str,
    now: SystemTime,
    keep: impl Fn(Explanation<'_>) -> E,
) -> Result<(Vec<TestResult<E>>, Coverage), LoadError> {
    let (mut report, mut budget) = (Report::default(), Budget::default());
    let trees: Vec<_> =
        (0..).zip(files).map(|(number, file)| Tree::parse(number, file, &mut budget, &mut report)).collect();
    let mut documents = Vec::new();
    for tree in &trees {
        for root in tree
            .roots()
            .filter(|root| crate::policy::has_known_version(*root, &mut report))
            .collect::<Vec<_>>()
        {
            documents.extend(TestFile::read(root, &mut report).map(|file| (tree.name(), file)));
        }
    }
    let mut cases = Vec::new();
    for (file_name, file) in &documents {
        let now = case::read_time(file.now, &mut report).unwrap_or(now);
        for test in file.tests.iter() {
            cases.extend(
                case::Case::read(index, test, now, &mut report).into_iter().map(|case| (*file_name, case)),
            );
        }
    }
    report.finish()?;

    let (mut coverage, filter) = (Coverage::new(index), filter.to_lowercase());
    let chosen = cases.iter().filter(|(_, case)| case.name.to_lowercase().contains(&filter));
    let outcomes = chosen.map(|(file, case)| TestResult {
        file: (*file).to_owned(),
        line: case.line,
        name: case.name.clone(),
        failure: case.run(index, &mut coverage, &keep),
        doubt: case.doubt(index),
    });
    Ok((outcomes.collect(), coverage))
}
