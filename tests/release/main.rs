//! A program written against release 0.1.0, which uses each of its public Rust items. It must keep compiling and
//! passing as it is.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::error::Error;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::process::ExitCode;
use std::time::SystemTime;

use rightsd::proto::lookup_service_client::LookupServiceClient;
use rightsd::proto::policy_service_client::PolicyServiceClient;
use rightsd::{
    Attributes, Batch, Check, Decision, Diagnostic, Effect, Evidence, Explanation, LoadError, Location,
    Outcome, Policy, Principal, Query, Reason, Resource, Severity, SourceFile, Step, proto,
};
use serde::Serialize;

const EXAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/release/0.1.0/example");

/// Stops the build unless each type has all the traits.
macro_rules! implement {
    ($($types:ty),+ => $($traits:tt)+) => {
        const _: fn() = || {
            fn implements<T: $($traits)+>() {}
            $(implements::<$types>();)+
        };
    };
}

implement!(Policy, SourceFile, Explanation, Step, Evidence => Clone + Debug + Send + Sync);
implement!(Principal, Resource, Query, Check, Location, LoadError => Clone + Debug + Default + Send + Sync + UnwindSafe + RefUnwindSafe);
implement!(Reason, Outcome, Effect, Severity => Copy + Debug + Eq + Send + Sync);
implement!(Decision => Clone + Debug + Eq + Send + Sync);
implement!(Diagnostic => Clone + Debug + Display + Send + Sync);
implement!(Diagnostic, Location, Severity => Serialize);
implement!(LoadError => Error + From<Diagnostic>);
implement!(Reason => Hash);
implement!(proto::Principal, proto::RoleList, proto::Resource, proto::Query, proto::QueryList, proto::CheckItem, proto::CheckStreamRequest, proto::CheckStreamResponse, proto::Decision, proto::Explanation, proto::Step, proto::Evidence, proto::Page, proto::Undecided, proto::GrantedRight, proto::RightDescription, proto::ParameterDescription, proto::RoleDescription, proto::ContentGrant, proto::PermissionNode, proto::ObjectNode, proto::AclEntry => prost::Message + Clone + Default + PartialEq);
implement!(proto::AclState, proto::Effect, proto::Outcome, proto::Reason => Copy + Default + Eq + Into<i32> + TryFrom<i32>);
implement!(proto::query::Kind => Clone + PartialEq);

const _: fn() -> ExitCode = rightsd::run_cli;

#[expect(dead_code, reason = "compiling is the test, and `buf breaking` guards the messages' fields")]
async fn call_every_method(address: String) -> Result<(), Box<dyn Error>> {
    let mut policy = PolicyServiceClient::connect(address.clone()).await?;
    let mut lookups = LookupServiceClient::connect(address).await?;
    let batches = tokio_stream::once(proto::CheckStreamRequest::default());
    let _: Option<proto::CheckStreamResponse> =
        policy.check_stream(batches).await?.into_inner().message().await?;
    let _: proto::CheckResponse = policy.check(proto::CheckRequest::default()).await?.into_inner();
    let _: proto::ExplainResponse = policy.explain(proto::ExplainRequest::default()).await?.into_inner();
    let _: proto::ResolveContextsResponse =
        policy.resolve_contexts(proto::ResolveContextsRequest::default()).await?.into_inner();
    let _: proto::GetStatusResponse =
        policy.get_status(proto::GetStatusRequest::default()).await?.into_inner();
    let _: proto::ListAccessResponse =
        lookups.list_access(proto::ListAccessRequest::default()).await?.into_inner();
    let _: proto::ListObjectsResponse =
        lookups.list_objects(proto::ListObjectsRequest::default()).await?.into_inner();
    let _: proto::ListPrincipalsResponse =
        lookups.list_principals(proto::ListPrincipalsRequest::default()).await?.into_inner();
    let _: proto::GetContentFilterResponse =
        lookups.get_content_filter(proto::GetContentFilterRequest::default()).await?.into_inner();
    let _: proto::ListRightsResponse =
        lookups.list_rights(proto::ListRightsRequest::default()).await?.into_inner();
    let _: proto::ListRolesResponse =
        lookups.list_roles(proto::ListRolesRequest::default()).await?.into_inner();
    let _: proto::ListPermissionsResponse =
        lookups.list_permissions(proto::ListPermissionsRequest::default()).await?.into_inner();
    let _: proto::ListObjectTreeResponse =
        lookups.list_object_tree(proto::ListObjectTreeRequest::default()).await?.into_inner();
    let _: proto::GetAclResponse = lookups.get_acl(proto::GetAclRequest::default()).await?.into_inner();
    Ok(())
}

#[test]
fn a_program_decides_checks() {
    let policy = Policy::load(EXAMPLE).unwrap();
    assert!(!policy.revision().is_empty());
    let attributes = Attributes::new();
    let mut principal = Principal::new("wendy");
    (principal.id, principal.roles, principal.contexts) =
        ("wendy", Vec::<&str>::new(), BTreeMap::<&str, Vec<&str>>::new());
    (principal.active_role, principal.attributes) = ("", Some(Cow::Borrowed(&attributes)));
    let mut resource = Resource::of_type("");
    (resource.id, resource.kind, resource.parent, resource.view) = ("acrobat", "", "", "");
    (resource.owners, resource.contexts, resource.attributes) =
        (Vec::<&str>::new(), Vec::<&str>::new(), Some(Cow::Borrowed(&attributes)));
    let mut check = Check::new(Query::Empty);
    (check.query, check.resource) = (Query::Rights("iupd"), Some(resource));
    (check.target, check.env) = ("", Some(Cow::Borrowed(&attributes)));
    let decision: Decision<'_> = policy.check(&principal, &check);
    assert_eq!(
        (decision.is_allowed(), decision.reason(), decision.message()),
        (true, Reason::Granted, String::new())
    );

    let read = || Query::Rights("read");
    let checks = [
        (Query::All(vec![read()]), Reason::Granted),
        (Query::Any(vec![read()]), Reason::Granted),
        (Query::None(vec![read()]), Reason::NoGrant),
        (Query::Rights("made_up"), Reason::UnknownRight),
        (Query::Paths("made/up"), Reason::UnknownPermission),
        (Query::Content("MadeUp"), Reason::UnknownPermission),
        (Query::Rule("made_up"), Reason::UnknownRule),
        (Query::RightsSpec(Cow::Borrowed(&attributes)), Reason::InvalidCheck),
        (Query::Empty, Reason::InvalidCheck),
    ]
    .map(|(query, reason)| (Check::new(query).on(Resource::object("acrobat")), reason));
    let batches: [Batch<'_>; 2] =
        [policy.batch(&principal), policy.batch_at(&principal, SystemTime::UNIX_EPOCH)];
    for mut batch in batches {
        for (check, reason) in &checks {
            assert_eq!(batch.check(check).reason(), *reason, "{check:?}");
        }
    }
    let others = [
        Reason::Denied,
        Reason::UnknownType,
        Reason::UnknownObject,
        Reason::RoleNotHeld,
        Reason::ConditionError,
    ];
    assert_eq!(
        others.map(Reason::name),
        ["DENIED", "UNKNOWN_TYPE", "UNKNOWN_OBJECT", "ROLE_NOT_HELD", "CONDITION_ERROR"]
    );
}

fn all_evidence(step: &Step) -> Vec<&Evidence> {
    step.evidence.iter().chain(step.steps.iter().flat_map(all_evidence)).collect()
}

#[test]
fn a_program_reads_an_explanation() {
    let policy = Policy::load(EXAMPLE).unwrap();
    let (carl, check) =
        (Principal::new("carl"), Check::new(Query::Rights("idel")).on(Resource::object("acrobat")));
    let Explanation { decision, roles, trace, .. } = policy.explain(&carl, &check);
    assert_eq!(decision.reason(), Reason::Denied);
    assert!(roles.iter().any(|role: &String| role.contains("contractors")));
    let (summary, _hints): (&String, &Vec<String>) = (&trace.summary, &trace.hints);
    // These two enums are exhaustive, so a new variant would break a match such as these.
    let has_failed = match trace.outcome {
        Outcome::Failed => true,
        Outcome::Passed | Outcome::Undecided => false,
    };
    let denies = |evidence: &&Evidence| match evidence.effect {
        Effect::Denies => true,
        Effect::Allows | Effect::Skipped => false,
    };
    assert!(has_failed && !summary.is_empty());
    let Evidence { summary, role, object, file, line, .. } =
        all_evidence(&trace).into_iter().find(denies).unwrap();
    assert_eq!((role.as_str(), file.as_str()), ("contractors", "policy.yaml"));
    assert!(!summary.is_empty() && !object.is_empty() && *line > 0_u32);
}

#[test]
fn a_program_reads_diagnostics() {
    let file = SourceFile::new("p.yaml", "roles: {staff: {}}\nusers: {u: {roles: [staf]}}");
    let error: LoadError = Policy::from_files([file]).unwrap_err();
    let Diagnostic { severity, message, location, hint, related, .. } = &error.diagnostics()[0];
    let Location { file, line, column, text, label, .. } = location;
    assert_eq!((*severity, file.as_str(), *line, *column), (Severity::Error, "p.yaml", 2_u32, 21_u32));
    assert!(message.contains("staf") && hint.as_ref().unwrap().contains("staff"), "{error}");
    let _: (&String, &String, &Vec<Location>) = (text, label, related);
    let policy = Policy::load(EXAMPLE).unwrap();
    assert!(policy.warnings().iter().all(|warning: &Diagnostic| warning.severity == Severity::Warning));
}
