//! Filters: a query evaluated with the resource unknown but for its type, so that a database can list what passes.
//!
//! ```text
//! Query ──plan──▶ Plan ──rows──▶ Tree ───fit───▶ Tree ──sql──▶ WHERE clause
//!   the engine walks it     once for each     drops the fields
//!   and names its leaves    place in the      that the table lacks
//!                           policy's tree
//! ```
//!
//! Each part of a query becomes an `Outcome`: the rows on which it passes, and those on which it fails. On all other
//! rows it is undecided, so a condition that errs opens nothing here either, even under `none`.

mod brought;
mod condition;
mod entries;
mod fit;
mod place;
mod plan;
mod prune;
mod rows;
pub(crate) mod sql;
pub(crate) mod table;
pub(crate) mod tree;

use std::collections::BTreeSet;

use foldhash::HashMap;

use crate::engine::{Check, Evaluator, Verdict};
use crate::index::ids::FilterId;
use table::Table;
use tree::{Field, Tree};

pub(crate) struct Filter {
    pub tree: Tree,
    pub root: FilterId,
    /// Whether every row passes, apart from those that Check would refuse as invalid.
    pub takes_valid_rows: bool,
    /// The parts that could not be expressed. If there are any, the filter selects more rows than Check allows.
    pub inexact: BTreeSet<String>,
    /// Where the table's description and the policy may not mean the same.
    pub warnings: BTreeSet<String>,
}

pub(crate) enum FilterError<'a> {
    /// Every check of this principal is undecided.
    Refused(Verdict<'a>),
    TooLarge,
    /// The table's description lacks something that this policy needs, or contradicts it.
    Table(String),
}

/// `check` has the query, and a resource with nothing but a known type.
///
/// `goes_on` is asked now and then. If it says no, the filter counts as too large.
pub(crate) fn filter<'a>(
    evaluator: &mut Evaluator<'a>,
    check: &'a Check<'a>,
    table: Option<&Table<'_>>,
    goes_on: &mut dyn FnMut() -> bool,
) -> Result<Filter, FilterError<'a>> {
    let plan = plan::Plan::of(evaluator, check)?;
    let index = evaluator.who.index;
    let mut tree = Tree::default();
    match table {
        Some(table) => {
            fit::check_declarations(index, check, table).map_err(FilterError::Table)?;
            // Entries with both of these take a test for each local role, which most tables can be spared.
            tree.absent =
                [Field::Rights, Field::Give].into_iter().filter(|it| !table.has_in_entries(it)).collect();
        }
        // Programs that read trees may not know these two fields, so a policy must show that it uses one of them.
        None if index.local_roles.is_empty() && index.entries.iter().all(|entry| entry.until.is_none()) => {
            tree.absent = vec![Field::Give, Field::Until];
        }
        None => {}
    }
    let (valid, passing) = rows::rows(evaluator, check, &plan, table, &mut tree, goes_on)?;
    let ignores_case = index.settings.ignores_user_case;
    let mut warnings = BTreeSet::new();
    let [valid, passing] = match table {
        Some(table) => {
            let mut fitter = fit::Fitter { index, table, warnings: &mut warnings };
            [valid, passing].map(|part| fitter.fit(&mut tree, part))
        }
        None => [valid, passing],
    };
    let (root, mut inexact) = (tree.all([valid, passing]), BTreeSet::new());
    let root = prune::widen_unknowns(&mut tree, root, &mut inexact);
    if ignores_case && table.is_some_and(|table| !table.folded_user_ids) && tree.compares_users(root) {
        return Err(FilterError::Table(
            "user ids ignore case, so the table's columns of user ids must be in lower case: say so with `folded_user_ids: true`".into(),
        ));
    }
    if tree.is_too_large(root) {
        return Err(FilterError::TooLarge);
    }
    let root = prune::without_repeats(&mut tree, root, &mut HashMap::default());
    let root = prune::with_entries_joined(&mut tree, root);
    Ok(Filter { takes_valid_rows: passing == Tree::TRUE, tree, root, inexact, warnings })
}
