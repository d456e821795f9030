//! `GetFilter`: the rows of a type that pass a query, as a tree or as SQL.

use prost::Message;
use tonic::Status;

use super::decide::refusal;
use super::lookups::type_filter;
use super::{Call, convert, decode};
use crate::engine::{Evaluator, Fault, Resource, Verdict};
use crate::explain::mistakes;
use crate::filter::sql::{self, Dialect, Placeholders};
use crate::filter::table::Table;
use crate::filter::tree::{Field, Node, Operator, Relation, Tree};
use crate::filter::{self, FilterError};
use crate::index::ids::FilterId;
use crate::proto::filter_node::Op;
use crate::telemetry::logs::Throttle;
use crate::{SourceFile, limits, proto};

pub(super) fn filter(call: &mut Call<'_>, request: &[u8]) -> Result<Vec<u8>, Status> {
    let request: proto::GetFilterRequest = decode(request)?;
    let proto::GetFilterRequest {
        principal,
        query,
        r#type,
        target,
        env,
        table,
        dialect,
        placeholders,
        first_parameter,
        allow_inexact,
    } = &request;
    type_filter(call.index, r#type)?.ok_or_else(|| refusal(Verdict::undecided(Fault::NoType, "a filter")))?;
    let principal = convert::principal(principal.as_ref())?;
    let check = convert::check(query.as_ref(), None, target, env)?.on(Resource::of_type(r#type));
    let output = sql_output(*dialect, *placeholders, *first_parameter)?;

    let json = table.as_ref().map(convert::fields).transpose()?.map(serde_json::Value::from);
    let text = json.map(|json| json.to_string());
    if text.as_ref().is_some_and(|text| text.contains("\\u0000")) {
        return Err(Status::invalid_argument("the table's description has a NUL character"));
    }
    let mut parsed = None;
    let table = text
        .map_or(Ok(None), |text| Table::from_file(SourceFile::new("table.json", text), &mut parsed))
        .map_err(|error| Status::invalid_argument(format!("invalid table: {error}")))?;

    let mut evaluator = Evaluator::new(call.index, &principal, call.now);
    let filter = call.paced(|goes_on| filter::filter(&mut evaluator, &check, table.as_ref(), goes_on))?;
    let filter = filter.map_err(|error| match error {
        FilterError::Refused(verdict) => refusal(verdict),
        FilterError::Table(why) => Status::invalid_argument(why),
        FilterError::TooLarge => {
            Status::resource_exhausted("the filter is over the limit on its size or on the work of making it")
        }
    })?;
    if let Some(first) = filter.inexact.first().filter(|_| !allow_inexact) {
        let advice = "change that, or ask for an inexact filter and check its rows";
        return Err(Status::failed_precondition(format!("an exact filter cannot express {first}: {advice}")));
    }
    let rows = match filter.root {
        Tree::TRUE if filter.inexact.is_empty() => proto::Rows::All,
        Tree::FALSE => proto::Rows::None,
        _ if filter.takes_valid_rows => proto::Rows::AllValid,
        _ => proto::Rows::Some,
    };
    let mut response = proto::GetFilterResponse {
        rows: rows.into(),
        exact: filter.inexact.is_empty(),
        inexact_parts: filter.inexact.iter().cloned().collect(),
        warnings: mistakes(call.index, &check.query, r#type),
        revision: call.revision(),
        ..Default::default()
    };
    response.warnings.extend(filter.warnings.iter().cloned());
    // An application seldom reads the warnings of an answer.
    static DOUBTFUL_TABLE: Throttle = Throttle::new();
    if let Some(warning) = filter.warnings.first().filter(|_| DOUBTFUL_TABLE.is_due()) {
        tracing::warn!(warning, "a filter's table may not match the policy");
    }
    match (output, &table) {
        (None, _) => response.tree = Some(node(&filter.tree, filter.root)),
        (Some(_), None) => {
            return Err(Status::invalid_argument("SQL needs a `table` that says where the fields are"));
        }
        (Some((dialect, placeholders)), Some(table)) => {
            let sql = sql::write(&filter, table, dialect, placeholders).map_err(Status::invalid_argument)?;
            (response.sql, response.parameters) =
                (sql.text, sql.parameters.iter().map(convert::to_value).collect());
        }
    }
    if response.encoded_len() > limits::RESPONSE_BYTES {
        return Err(Status::resource_exhausted("the filter is over the limit of 64 MiB"));
    }
    Ok(response.encode_to_vec())
}

fn sql_output(
    dialect: i32,
    placeholders: i32,
    first: u32,
) -> Result<Option<(Dialect, Placeholders)>, Status> {
    let unknown = |_| Status::invalid_argument("the dialect or the style of placeholders is unknown");
    let placeholders = match proto::Placeholders::try_from(placeholders).map_err(unknown)? {
        proto::Placeholders::Unspecified => Placeholders::Native { first: first.max(1) },
        proto::Placeholders::Named => Placeholders::Named,
        proto::Placeholders::Percent => Placeholders::Percent,
    };
    Ok(match proto::Dialect::try_from(dialect).map_err(unknown)? {
        proto::Dialect::Unspecified => None,
        proto::Dialect::Postgres => Some((Dialect::Postgres, placeholders)),
        proto::Dialect::Sqlite => Some((Dialect::Sqlite, placeholders)),
    })
}

fn node(tree: &Tree, id: FilterId) -> proto::FilterNode {
    let over = |op: Op, operands: &[FilterId]| proto::FilterNode {
        op: op.into(),
        of: operands.iter().map(|operand| node(tree, *operand)).collect(),
        ..Default::default()
    };
    match tree.node(id) {
        Node::Constant(true) => over(Op::True, &[]),
        Node::Constant(false) | Node::Unknown(..) => over(Op::False, &[]),
        Node::All(operands) => over(Op::All, operands),
        Node::Any(operands) => over(Op::Any, operands),
        Node::Not(operand) => over(Op::Not, &[*operand]),
        Node::Some(Relation::Entries, operand) => over(Op::SomeEntry, &[*operand]),
        Node::Some(Relation::Ancestors, operand) => over(Op::SomeAncestor, &[*operand]),
        Node::Some(Relation::NearerAncestors, operand) => over(Op::SomeNearerAncestor, &[*operand]),
        Node::Test(field, operator, values) => proto::FilterNode {
            field: field_name(field),
            values: values.iter().map(|value| convert::to_value(&sql::plain(value))).collect(),
            ..over(op(*operator), &[])
        },
    }
}

fn field_name(field: &Field) -> String {
    match field {
        Field::Attribute(key) => format!("attributes.{key}"),
        Field::IdAndParent => "id_and_parent".into(),
        other => format!("{other:?}").to_lowercase(),
    }
}

fn op(operator: Operator) -> Op {
    match operator {
        Operator::In => Op::In,
        Operator::NotIn => Op::NotIn,
        Operator::AnyIn => Op::AnyIn,
        Operator::AnyNotIn => Op::AnyNotIn,
        Operator::Less => Op::Less,
        Operator::LessOrEqual => Op::LessOrEqual,
        Operator::Greater => Op::Greater,
        Operator::GreaterOrEqual => Op::GreaterOrEqual,
        Operator::StartsWith => Op::StartsWith,
        Operator::EndsWith => Op::EndsWith,
        Operator::Contains => Op::Contains,
        Operator::Present => Op::Present,
        Operator::Readable => Op::Readable,
        Operator::IsText => Op::IsText,
        Operator::IsList => Op::IsList,
        Operator::Mistyped => Op::Mistyped,
    }
}
