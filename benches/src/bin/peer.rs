//! Times Cedar or Casbin on a workload, and prints the time and the answers as JSON.
//!
//! Each gets its best encoding, and starts from string ids.

use std::collections::{HashMap, HashSet};

use anyhow::{Result, bail};
use casbin::{CoreApi, DefaultModel, Enforcer, MemoryAdapter, MgmtApi};
use cedar_policy::{
    Authorizer, Context, Decision, Entities, Entity, EntityId, EntityTypeName, EntityUid, PolicySet, Request,
    RestrictedExpression,
};
use rightsd_bench::acl::{self, Acl, RIGHTS};
use rightsd_bench::content::{self, Content, PERMISSIONS};
use rightsd_bench::{Timed, role, time};

fn uid(kind: &str, id: &str) -> EntityUid {
    EntityUid::from_type_name_and_id(kind.parse().expect("a type name"), EntityId::new(id))
}

fn role_set(roles: impl IntoIterator<Item = usize>) -> RestrictedExpression {
    RestrictedExpression::new_set(
        roles.into_iter().map(|number| RestrictedExpression::new_entity_uid(uid("Role", &role(number)))),
    )
}

fn member(id: &str, roles: impl Iterator<Item = String>) -> Entity {
    Entity::new_no_attrs(uid("User", id), roles.map(|role| uid("Role", &role)).collect())
}

/// Each action has a policy set of its own, so that Cedar reads no policy for another.
fn cedar(
    entities: Vec<Entity>,
    policy: impl Fn(&str) -> String,
    actions: &[&str],
    questions: Vec<(String, &str, String)>,
) -> Result<Timed> {
    let (entities, authorizer) = (Entities::from_entities(entities, None)?, Authorizer::new());
    let policies = actions
        .iter()
        .map(|action| Ok((*action, policy(action).parse()?)))
        .collect::<Result<HashMap<_, PolicySet>>>()?;
    let [users, verbs, resources]: [EntityTypeName; 3] =
        ["User".parse()?, "Action".parse()?, "Resource".parse()?];
    let of =
        |kind: &EntityTypeName, id: &str| EntityUid::from_type_name_and_id(kind.clone(), EntityId::new(id));
    let request = |(user, action, resource): &(String, &str, String)| {
        let request = Request::new(
            of(&users, user),
            of(&verbs, action),
            of(&resources, resource),
            Context::empty(),
            None,
        );
        (request.expect("a request"), &policies[*action])
    };
    let decide = |(request, policies): &(Request, &PolicySet)| {
        authorizer.is_authorized(request, policies, &entities).decision() == Decision::Allow
    };
    Ok(time(&questions, |question| decide(&request(question))))
}

/// Effective ACLs are flattened onto the objects.
fn cedar_acl(count: usize) -> Result<Timed> {
    let workload = Acl::new(1);
    let mut entities: Vec<_> = workload
        .users
        .iter()
        .enumerate()
        .map(|(number, roles)| member(&acl::user(number), roles.iter().copied().map(role)))
        .collect();
    for number in 0..workload.objects {
        let lists = RIGHTS.iter().flat_map(|right| {
            [("allow", false), ("deny", true)].map(|(word, denies)| {
                (format!("{word}_{right}"), role_set(workload.effective(number, right, denies)))
            })
        });
        entities.push(Entity::new(uid("Resource", &acl::object(number)), lists.collect(), HashSet::new())?);
    }
    let policy = |right: &str| {
        format!(
            "permit(principal, action, resource) when {{ principal in resource.allow_{right} }} unless {{ principal in resource.deny_{right} }};"
        )
    };
    cedar(
        entities,
        policy,
        &RIGHTS,
        workload
            .questions(count)
            .iter()
            .map(|it| (acl::user(it.user), it.right, acl::object(it.object)))
            .collect(),
    )
}

fn cedar_content(count: usize) -> Result<Timed> {
    let workload = Content::default();
    let questions = workload.questions(count);
    let mut entities: Vec<_> = questions
        .iter()
        .enumerate()
        .map(|(number, it)| member(&acl::user(number), it.roles.iter().cloned()))
        .collect();
    for (number, grants) in workload.types.iter().enumerate() {
        let holders = |permission| {
            role_set(grants.iter().filter(|(_, has)| has.contains(&permission)).map(|(role, _)| *role))
        };
        entities.push(Entity::new(
            uid("Resource", &content::kind(number)),
            PERMISSIONS.map(|it| (it.to_owned(), holders(it))).into(),
            HashSet::new(),
        )?);
    }
    let policy = |permission: &str| {
        format!("permit(principal, action, resource) when {{ principal in resource.{permission} }};")
    };
    cedar(
        entities,
        policy,
        &PERMISSIONS,
        questions
            .into_iter()
            .enumerate()
            .map(|(number, it)| (acl::user(number), it.permission, it.kind))
            .collect(),
    )
}

type Rows = Vec<Vec<String>>;

/// `matcher` puts its cheapest tests first.
async fn casbin(
    matcher: &str,
    policies: Rows,
    members: Rows,
    parents: Rows,
    questions: Vec<(String, &str, String)>,
) -> Result<Timed> {
    let model = format!(
        "[request_definition]\nr = sub, act, obj\n[policy_definition]\np = sub, act, obj, eft\n[role_definition]\ng = _, _\ng2 = _, _\n\
         [policy_effect]\ne = some(where (p.eft == allow)) && !some(where (p.eft == deny))\n[matchers]\nm = {matcher}"
    );
    let mut enforcer = Enforcer::new(DefaultModel::from_str(&model).await?, MemoryAdapter::default()).await?;
    enforcer.add_policies(HashSet::<_>::from_iter(policies).into_iter().collect()).await?;
    enforcer.add_grouping_policies(members).await?;
    enforcer.add_named_grouping_policies("g2", parents).await?;
    Ok(time(&questions, |(user, action, resource)| {
        enforcer.enforce((user, action, resource)).expect("a decision")
    }))
}

async fn casbin_acl(count: usize) -> Result<Timed> {
    let workload = Acl::new(1);
    let entries = workload
        .entries
        .iter()
        .enumerate()
        .flat_map(|(object, entries)| entries.iter().map(move |entry| (object, entry)));
    let policies = entries.map(|(object, it)| {
        vec![
            role(it.role),
            it.right.into(),
            acl::object(object),
            if it.denies { "deny" } else { "allow" }.into(),
        ]
    });
    let members = workload
        .users
        .iter()
        .enumerate()
        .flat_map(|(user, roles)| roles.iter().map(move |held| vec![acl::user(user), role(*held)]));
    let parents = (0..workload.objects)
        .filter_map(|object| Some(vec![acl::object(object), acl::object(acl::parent(object)?)]));
    let questions = workload
        .questions(count)
        .iter()
        .map(|it| (acl::user(it.user), it.right, acl::object(it.object)))
        .collect();
    casbin(
        "r.act == p.act && g(r.sub, p.sub) && g2(r.obj, p.obj)",
        policies.collect(),
        members.collect(),
        parents.collect(),
        questions,
    )
    .await
}

async fn casbin_content(count: usize) -> Result<Timed> {
    let workload = Content::default();
    let questions = workload.questions(count);
    let grants = workload
        .types
        .iter()
        .enumerate()
        .flat_map(|(kind, grants)| grants.iter().map(move |grant| (kind, grant)));
    let policies = grants.flat_map(|(kind, (holder, has))| {
        has.iter().map(move |it| vec![role(*holder), (*it).into(), content::kind(kind), "allow".into()])
    });
    let members = questions
        .iter()
        .enumerate()
        .flat_map(|(user, it)| it.roles.iter().map(move |held| vec![acl::user(user), held.clone()]))
        .collect();
    let questions = questions
        .into_iter()
        .enumerate()
        .map(|(user, it)| (acl::user(user), it.permission, it.kind))
        .collect();
    casbin(
        "r.obj == p.obj && r.act == p.act && g(r.sub, p.sub)",
        policies.collect(),
        members,
        Vec::new(),
        questions,
    )
    .await
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let timed = match Vec::from_iter(arguments.iter().map(String::as_str)).as_slice() {
        ["Cedar", "ACL", count] => cedar_acl(count.parse()?)?,
        ["Cedar", "content", count] => cedar_content(count.parse()?)?,
        ["Casbin", "ACL", count] => casbin_acl(count.parse()?).await?,
        ["Casbin", "content", count] => casbin_content(count.parse()?).await?,
        _ => bail!("usage: peer Cedar|Casbin ACL|content COUNT"),
    };
    Ok(serde_json::to_writer(std::io::stdout(), &timed)?)
}
