//! `filter`.

use std::path::{Path, PathBuf};

use clap::Args;

use super::backend::{self, BackendFlags};
use super::lookups::{Strictness, labelled};
use super::output::{self, Format, Out};
use super::question::{Circumstances, PrincipalFlags, QueryFlags};
use super::{Error, Outcome};
use crate::api::convert;
use crate::filter::table::Table;
use crate::policy::read::Free;
use crate::proto::filter_node::Op;
use crate::proto::query::Kind;
use crate::{SourceFile, api, proto};

#[derive(Clone, Copy, clap::ValueEnum)]
enum Dialect {
    #[value(alias = "postgresql")]
    Postgres,
    Sqlite,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Placeholders {
    /// $1 in PostgreSQL, and ? in SQLite
    Native,
    /// :rightsd_1, as SQLAlchemy takes them
    Named,
    /// %s, as psycopg and Django take them
    Percent,
}

#[derive(Args)]
#[command(mut_group("asked", |group| group.required(false)))]
pub(super) struct Filter {
    /// The type of the rows
    #[arg(long = "type", value_name = "TYPE")]
    kind: String,
    /// Give SQL in this dialect
    #[arg(long, value_name = "DIALECT", requires = "table")]
    sql: Option<Dialect>,
    /// A YAML or JSON file that says where the fields of a row are
    #[arg(long, value_name = "FILE")]
    table: Option<PathBuf>,
    /// How the SQL marks its parameters
    #[arg(long, value_name = "STYLE", default_value = "native")]
    placeholders: Placeholders,
    /// The number of the first $ placeholder
    #[arg(long, value_name = "N", default_value_t = 1)]
    first_parameter: u32,
    /// Accept a filter that selects too many rows, which you must then check
    #[arg(long)]
    allow_inexact: bool,
    /// Give the tree for a content permission too, in place of its contexts and views
    #[arg(long)]
    tree: bool,
    #[command(flatten)]
    strictness: Strictness,
    #[command(flatten)]
    query: QueryFlags,
    #[command(flatten)]
    principal: PrincipalFlags,
    #[command(flatten)]
    circumstances: Circumstances,
    #[command(flatten)]
    backend: BackendFlags,
}

/// The file is checked here, so that a mistake is shown with its line.
fn read_table(path: &Path) -> Result<prost_types::Struct, Error> {
    let name = path.to_string_lossy();
    let bytes = std::fs::read(path).map_err(|error| crate::files::unreadable(&name, &error))?;
    let mut parsed = None;
    let table = Table::from_file(SourceFile::new(name, bytes), &mut parsed)?;
    Ok(convert::to_struct(&table.map(|table| Free(table.node).to_map()).unwrap_or_default()))
}

impl Filter {
    pub(super) fn run(&self) -> Outcome {
        let query = match self.query.message().and_then(|query| query.kind) {
            Some(Kind::Paths(none)) if none.is_empty() => Some(Kind::Content("Read".into())),
            kind => kind,
        };
        match query {
            Some(Kind::Content(permission)) if !self.tree && self.table.is_none() => {
                self.contexts_and_views(&permission)
            }
            kind => self.rows(proto::Query { kind }),
        }
    }

    fn rows(&self, query: proto::Query) -> Outcome {
        let dialect = self.sql.map_or(proto::Dialect::Unspecified, |dialect| match dialect {
            Dialect::Postgres => proto::Dialect::Postgres,
            Dialect::Sqlite => proto::Dialect::Sqlite,
        });
        let placeholders = match self.placeholders {
            Placeholders::Native => proto::Placeholders::Unspecified,
            Placeholders::Named => proto::Placeholders::Named,
            Placeholders::Percent => proto::Placeholders::Percent,
        };
        let request = proto::GetFilterRequest {
            principal: self.principal.message(),
            query: Some(query),
            r#type: self.kind.clone(),
            target: self.circumstances.target.clone(),
            env: self.circumstances.env(),
            table: self.table.as_deref().map(read_table).transpose()?,
            dialect: dialect.into(),
            placeholders: placeholders.into(),
            first_parameter: self.first_parameter,
            allow_inexact: self.allow_inexact,
        };
        let response: proto::GetFilterResponse = self.backend.open()?.call(&api::GET_FILTER, &request)?;
        let is_accepted = self.strictness.succeeds(output::warn_of_each(&response.warnings));
        for part in &response.inexact_parts {
            output::warn(&format!("the filter selects too many rows, since it cannot express {part}"));
        }
        let (mut out, parameters) = (Out::new(), json_values(&response.parameters));
        if self.backend.output == Format::Json {
            // Protobuf's JSON would write 5 as 5.0.
            let mut json = backend::to_json(&api::GET_FILTER, &response)?;
            json.as_object_mut()
                .into_iter()
                .for_each(|json| _ = json.insert("parameters".into(), parameters.clone().into()));
            out.json(&json)?;
        } else if let Some(tree) = &response.tree {
            if response.rows() == proto::Rows::AllValid {
                out.raw("all rows that are valid, which are these:")?;
            }
            draw(tree, "", "", &mut out)?;
        } else {
            out.line(&response.sql)?;
            (1..).zip(parameters).try_for_each(|(number, value)| out.line(format!("{number}: {value}")))?;
        }
        out.finish(is_accepted)
    }

    fn contexts_and_views(&self, permission: &str) -> Outcome {
        let request = |page| proto::GetContentFilterRequest {
            principal: self.principal.message(),
            r#type: self.kind.clone(),
            permission: permission.into(),
            page,
        };
        let all: proto::GetContentFilterResponse =
            self.backend.open()?.all_pages(&api::GET_CONTENT_FILTER, request, |_, _| {})?;
        let is_complete = output::warn_if_incomplete(&all.incomplete);
        self.backend.print(&api::GET_CONTENT_FILTER, &all, self.strictness.succeeds(is_complete), |out| {
            if all.all_contexts {
                out.raw("all contexts")?;
            } else if all.without_context {
                out.raw("no context")?;
            }
            labelled(out, "context", &all.contexts)?;
            labelled(out, "view", &all.views)
        })
    }
}

fn json_values(values: &[prost_types::Value]) -> Vec<serde_json::Value> {
    values.iter().map(|value| convert::value(value).unwrap_or_default()).collect()
}

fn draw(node: &proto::FilterNode, first: &str, indent: &str, out: &mut Out) -> std::io::Result<()> {
    let word = node.op().as_str_name().trim_start_matches("OP_").to_lowercase().replace('_', " ");
    let values = Vec::from_iter(json_values(&node.values).iter().map(|value| format!(" {value}"))).join(",");
    out.line(match node.op() {
        Op::True if first.is_empty() => "all rows".into(),
        Op::False if first.is_empty() => "no rows".into(),
        Op::All | Op::Any => format!("{first}{word} of"),
        _ if node.field.is_empty() => format!("{first}{word}"),
        _ => format!("{first}{} {word}{values}", node.field),
    })?;
    (1..).zip(&node.of).try_for_each(|(number, operand)| {
        let (first, indent) = output::branch(indent, number == node.of.len());
        draw(operand, &first, &indent, out)
    })
}
