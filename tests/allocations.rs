//! A warm check without conditions allocates nothing. It is a program of its own, since it counts every thread.

use std::alloc::System;
use std::borrow::Cow;

use rightsd::{Check, Policy, Principal, Query, Resource, SourceFile};
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

const SHARES: &str = "
roles: {guest: {local: true}}
types: {note: {attributes: {size: int}, acl: [{role: guest, allow: [read]}]}}
objects: {memo: {type: note, acl: [{role: staff, give: guest, until: 2999-01-01T00:00:00Z}]}}
";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let many_roles =
        format!("roles: {{{}}}", String::from_iter((0..1_000).map(|number| format!("r{number}: {{}}, "))));
    let example = include_str!("../config/example/policy.yaml");
    let policy = Policy::from_files([
        SourceFile::new("example.yaml", example),
        SourceFile::new("roles.yaml", many_roles),
        SourceFile::new("shares.yaml", SHARES),
    ])?;

    let mut with_roles = Principal::new("jamie");
    (with_roles.roles, with_roles.active_role) = (vec!["r999", "undefined"], "service-desk");
    with_roles.contexts.insert("sports", vec!["editor"]);
    let principals = [Principal::new("dora"), Principal::default(), with_roles];
    let mut article = Resource::of_type("article");
    (article.contexts, article.owners, article.parent) = (vec!["sports", "news"], vec!["dora"], "catalogue");
    let specification =
        serde_json::from_str(r#"{"upload_limit": {"max_bytes": 5}, "Download": {"_grantable": true}}"#)?;
    let checks = [
        Check::new(Query::Rights("read")).on(Resource::object("acrobat")),
        Check::new(Query::Rights("IDEL + owner;view|manage")).on(Resource::object("acrobat")),
        Check::new(Query::Rights("read")).on(Resource::object("memo")),
        Check::new(Query::Rights("raed")).on(Resource::object("acrobat")),
        Check::new(Query::Rights("read")).on(Resource::object("unknown")),
        Check::new(Query::Rights("system.config")),
        Check::new(Query::RightsSpec(Cow::Borrowed(&specification))).on(Resource::object("logo")),
        Check::new(Query::Paths("delete\r\nworkingState/")).on(Resource::of_type("shipment")),
        Check::new(Query::Content("create")).on(article),
        Check::new(Query::All(vec![Query::Rule("unpublish"), Query::None(vec![Query::Rule("unpublish")])]))
            .on(Resource::object("payroll")),
    ];
    let count_allowed = || {
        principals
            .iter()
            .flat_map(|principal| checks.iter().filter(|check| policy.check(principal, check).is_allowed()))
            .count()
    };

    let cold = Region::new(ALLOCATOR);
    let allowed = count_allowed();
    assert!(
        allowed > 4 && cold.change().allocations > 0,
        "the first pass warms the caches, which the counter must see"
    );
    let warm = Region::new(ALLOCATOR);
    assert_eq!(count_allowed(), allowed);
    assert_eq!((warm.change().allocations, warm.change().reallocations), (0, 0));
    println!("a warm check makes no allocation\n1 passed, 0 failed");
    Ok(())
}
