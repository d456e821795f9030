//! The flags that make up a question.

use clap::Args;
use prost_types::Struct;
use serde_json::Value;

use crate::api::convert::{ancestor_message, entry_message, to_struct};
use crate::engine::Attributes;
use crate::policy::document;
use crate::policy::read::Read;
use crate::policy::report::Report;
use crate::policy::syntax::{Budget, Node, Tree};
use crate::proto::{self, query::Kind};
use crate::suite::question;
use crate::{LoadError, SourceFile};

/// Reads a flag's value, which is YAML and so may be JSON.
pub(super) fn inline<T>(
    text: &str,
    read: impl FnOnce(Node<'_>, &mut Report) -> Option<T>,
) -> Result<T, String> {
    let mut report = Report::default();
    let tree = Tree::parse(0, SourceFile::new("", text), &mut Budget::default(), &mut report);
    let value =
        tree.roots().next().filter(|_| tree.roots().count() == 1).and_then(|root| read(root, &mut report));
    report.finish().map_err(|error: LoadError| error.to_string())?;
    value.ok_or_else(|| "expected a map, such as {\"key\": \"value\"}".into())
}

fn map(text: &str) -> Result<Attributes, String> {
    inline(text, |node, _| if let Value::Object(map) = node.to_json() { Some(map) } else { None })
}

/// `KEY=VALUE`, where a value that is not JSON is text, or a whole map.
fn fields(text: &str) -> Result<Attributes, String> {
    match text.split_once('=').filter(|_| !text.trim_start().starts_with('{')) {
        Some((key, value)) => Ok(Attributes::from_iter([(
            key.to_owned(),
            serde_json::from_str(value).unwrap_or_else(|_| value.into()),
        )])),
        None => map(text).map_err(|why| format!("{why}, or KEY=VALUE")),
    }
}

fn joined(parts: &[Attributes]) -> Option<Struct> {
    (!parts.is_empty()).then(|| to_struct(&parts.iter().flat_map(Attributes::clone).collect()))
}

fn brought_entry(text: &str) -> Result<proto::BroughtEntry, String> {
    inline(text, |node, report| Some(entry_message(&question::entry(&Read::read(node, report)?))))
}

fn ancestor(text: &str) -> Result<proto::Ancestor, String> {
    inline(text, |node, report| Some(ancestor_message(&question::ancestor(&Read::read(node, report)?))))
}

/// `CONTEXT=ROLE`, or `["CONTEXT", "ROLE"]` for a role whose name has an equals sign.
fn context_role(text: &str) -> Result<(String, String), &'static str> {
    (serde_json::from_str(text).ok())
        .or_else(|| text.rsplit_once('=').map(|(context, role)| (context.to_owned(), role.to_owned())))
        .ok_or("expected CONTEXT=ROLE")
}

#[derive(Args)]
pub(super) struct PrincipalFlags {
    /// The id of who is asking [default: anonymous]
    #[arg(long, help_heading = "Principal", value_name = "ID")]
    principal: Option<String>,
    /// A role held everywhere, beside those the policy gives. May be repeated
    #[arg(long, help_heading = "Principal", value_name = "ROLE")]
    role: Vec<String>,
    /// A role held in one context. May be repeated
    #[arg(long, help_heading = "Principal", value_name = "CONTEXT=ROLE", value_parser = context_role)]
    context_role: Vec<(String, String)>,
    /// The only role that grants
    #[arg(long, help_heading = "Principal", value_name = "ROLE")]
    active_role: Option<String>,
    /// An attribute of the principal. May be repeated
    #[arg(long, help_heading = "Principal", value_name = "KEY=VALUE", value_parser = fields)]
    principal_attr: Vec<Attributes>,
}

impl PrincipalFlags {
    pub(super) fn message(&self) -> Option<proto::Principal> {
        let mut principal = proto::Principal {
            id: self.principal.clone().unwrap_or_default(),
            roles: self.role.clone(),
            active_role: self.active_role.clone().unwrap_or_default(),
            attributes: joined(&self.principal_attr),
            ..proto::Principal::default()
        };
        for (context, role) in self.context_role.iter().cloned() {
            principal.contexts.entry(context).or_default().roles.push(role);
        }
        Some(principal)
    }
}

#[derive(Args)]
pub(super) struct ResourceFlags {
    /// An object of the policy, or your own id together with --type
    #[arg(long, help_heading = "Resource", value_name = "ID")]
    resource: Option<String>,
    /// The resource's type
    #[arg(long = "type", help_heading = "Resource", value_name = "TYPE")]
    kind: Option<String>,
    /// An object of the policy to inherit from
    #[arg(long, help_heading = "Resource", value_name = "ID")]
    parent: Option<String>,
    /// An owner's id. May be repeated
    #[arg(long, help_heading = "Resource", value_name = "ID")]
    owner: Vec<String>,
    /// A context of the resource. May be repeated
    #[arg(long, help_heading = "Resource", value_name = "CONTEXT")]
    context: Vec<String>,
    /// The view through which content is read
    #[arg(long, help_heading = "Resource", value_name = "VIEW")]
    view: Option<String>,
    /// An attribute of the resource. May be repeated
    #[arg(long, help_heading = "Resource", value_name = "KEY=VALUE", value_parser = fields)]
    resource_attr: Vec<Attributes>,
    /// An entry of the resource, such as '{user: ann, allow: [read]}' or '{user: bo, give: editor}'. May be repeated
    #[arg(long, help_heading = "Resource", value_name = "ENTRY", value_parser = brought_entry)]
    acl: Vec<proto::BroughtEntry>,
    /// The resource does not inherit entries, except sticky ones
    #[arg(long, help_heading = "Resource")]
    no_inherit: bool,
    /// An ancestor that the policy does not list, such as '{id: f1, acl: [...]}'. May be repeated, nearest first
    #[arg(long, help_heading = "Resource", value_name = "MAP", value_parser = ancestor)]
    ancestor: Vec<proto::Ancestor>,
}

impl ResourceFlags {
    /// `--resource ""`, as from an unset variable, is still a resource, and never a question about system rights.
    pub(super) fn message(&self) -> Option<proto::Resource> {
        let texts = [&self.resource, &self.kind, &self.parent, &self.view];
        let [id, r#type, parent, view] = texts.map(|text| text.clone().unwrap_or_default());
        let resource = proto::Resource {
            id,
            r#type,
            parent,
            view,
            owners: self.owner.clone(),
            contexts: self.context.clone(),
            attributes: joined(&self.resource_attr),
            acl: self.acl.clone(),
            inherit: self.no_inherit.then_some(false),
            ancestors: self.ancestor.clone(),
        };
        (texts.iter().any(|text| text.is_some()) || resource != proto::Resource::default())
            .then_some(resource)
    }
}

#[derive(Args)]
pub(super) struct Circumstances {
    /// The user on whose behalf the action is taken
    #[arg(long, value_name = "ID", default_value = "", hide_default_value = true)]
    pub target: String,
    /// A fact that conditions read as env. May be repeated
    #[arg(long, value_name = "KEY=VALUE", value_parser = fields)]
    env: Vec<Attributes>,
}

impl Circumstances {
    pub(super) fn env(&self) -> Option<Struct> {
        joined(&self.env)
    }
}

#[derive(Args)]
#[group(id = "asked", required = true, multiple = false)]
pub(super) struct QueryFlags {
    /// A rights expression, such as 'iupd;idel|manage'
    #[arg(long, help_heading = "Query", value_name = "EXPRESSION")]
    rights: Option<String>,
    /// A permission path. May be repeated, and any one suffices
    #[arg(long, help_heading = "Query", value_name = "PATH")]
    paths: Vec<String>,
    /// A content permission, such as Update
    #[arg(long, help_heading = "Query", value_name = "PERMISSION")]
    content: Option<String>,
    /// Rights with parameters, such as '{upload_limit: {max_bytes: 500}}'
    #[arg(long, help_heading = "Query", value_name = "MAP", value_parser = map)]
    rights_spec: Option<Attributes>,
    /// A rule of the policy
    #[arg(long, help_heading = "Query", value_name = "NAME")]
    rule: Option<String>,
    /// Any query, as a rule is written: '{all: [{rights: read}, {paths: /system}]}'
    #[arg(long, help_heading = "Query", value_name = "MAP", value_parser = written_query)]
    query: Option<proto::Query>,
}

impl QueryFlags {
    pub(super) fn is_empty(&self) -> bool {
        let Self { rights, paths, content, rights_spec, rule, query } = self;
        [rights, content, rule].iter().all(|it| it.is_none())
            && paths.is_empty()
            && rights_spec.is_none()
            && query.is_none()
    }

    pub(super) fn message(&self) -> Option<proto::Query> {
        let kind = (self.rights.clone().map(Kind::Rights))
            .or_else(|| self.content.clone().map(Kind::Content))
            .or_else(|| self.rights_spec.as_ref().map(to_struct).map(Kind::RightsSpec))
            .or_else(|| self.rule.clone().map(Kind::Rule));
        self.query
            .clone()
            .or(Some(proto::Query { kind: kind.or_else(|| Some(Kind::Paths(self.paths.join("\n")))) }))
    }
}

fn written_query(text: &str) -> Result<proto::Query, String> {
    inline(text, |node, report| Some(query(&document::Query::read(node, report)?, report)))
}

fn query(written: &document::Query<'_>, report: &mut Report) -> proto::Query {
    written.check_askable(report);
    let mut list = |operands: &[document::Query<'_>]| proto::QueryList {
        of: operands.iter().map(|operand| query(operand, report)).collect(),
    };
    let kind = (written.rights.map(|text| Kind::Rights(text.as_str().into())))
        .or_else(|| written.joined_paths().map(Kind::Paths))
        .or_else(|| written.content.map(|name| Kind::Content(name.as_str().into())))
        .or_else(|| {
            written.rights_spec.map(|specification| Kind::RightsSpec(to_struct(&specification.to_map())))
        })
        .or_else(|| written.rule.map(|name| Kind::Rule(name.as_str().into())))
        .or_else(|| written.all.as_deref().map(|operands| Kind::All(list(operands))))
        .or_else(|| written.any.as_deref().map(|operands| Kind::Any(list(operands))))
        .or_else(|| written.none.as_deref().map(|operands| Kind::None(list(operands))));
    proto::Query { kind }
}
