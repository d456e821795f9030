//! All that a principal may do with one resource.

use super::{Found, Window};
use crate::engine::Scene;
use crate::engine::acl::Wanted;
use crate::engine::trace::Silent;
use crate::index::Fields;
use crate::index::acl::Facts;
use crate::index::content::ContentPermission;
use crate::index::ids::{PathId, RightId, RuleId};
use crate::index::parameters::GRANTABLE;

#[derive(Clone, Copy)]
pub(crate) enum Access {
    Right(RightId),
    Content(ContentPermission),
    Rule(RuleId),
    Path(PathId),
}

pub(crate) fn list<E>(
    scene: &Scene<'_, '_>,
    window: Window,
    mut pace: impl FnMut() -> Result<(), E>,
) -> Result<Found<Access>, E> {
    let index = scene.index;
    let candidates = (index.rights.all.ids_by_name().into_iter().map(Access::Right))
        .chain(ContentPermission::all().map(Access::Content))
        .chain(index.rules.ids_by_name().into_iter().map(Access::Rule))
        .chain(index.tree.leaves().map(Access::Path));
    window.fill(candidates.enumerate().skip(window.start), |access| {
        pace()?;
        let passes = match access {
            Access::Right(right) => scene.right(Wanted::plain(right)).is_passed(),
            Access::Content(permission) => scene.content_permission(permission).is_passed(),
            Access::Rule(rule) => scene.stored(&index.rules[rule].query, &mut Silent).is_passed(),
            Access::Path(leaf) => scene.has_node(leaf),
        };
        Ok(passes.then_some(access))
    })
}

/// How a right that passes is granted.
#[derive(Default)]
pub(crate) struct Extent {
    pub is_unrestricted: bool,
    pub is_grantable: bool,
    pub scopes: Facts,
    /// The values of each grant, without repeats.
    pub grants: Vec<Fields>,
}

pub(crate) fn extent(scene: &Scene<'_, '_>, right: RightId) -> Extent {
    let (description, mut extent) = (&scene.index.rights.all[right], Extent::default());
    scene.each_entry_naming(right, |entry, is_cut| {
        let applies = || {
            scene.obstacle(entry, is_cut, Wanted::plain(right)).is_none()
                && scene.entry_condition(entry).is_passed()
        };
        if entry.denies || !applies() {
            return;
        }
        extent.is_unrestricted |= entry.full_control;
        extent.scopes = extent.scopes.and(entry.requires);
        for values in scene.index.grants_of(entry, right).filter(|_| !description.parameters.is_empty()) {
            extent.grants.push(description.own_values(values));
        }
    });
    extent.grants.sort_by_cached_key(|values| serde_json::Value::from(values.clone()).to_string());
    extent.grants.dedup();
    let has_flag = |values: &Fields| values.get(GRANTABLE).is_some_and(|flag| flag == true);
    extent.is_grantable = description.parameter(GRANTABLE).is_some()
        && (extent.is_unrestricted || extent.grants.iter().any(has_flag));
    extent
}
