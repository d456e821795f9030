//! The resources that a line of the report is about.

use std::collections::BTreeMap;

use serde::Serialize;

use super::places::ObjectPair;
use super::{Policies, Side};
use crate::index::ids::{Id, ObjectId};
use crate::text::{Sentence, counted, grouped, say};

/// Empty for a line that holds whatever the resource.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct Extent {
    /// The topmost objects affected.
    pub objects: Vec<Subtree>,
    /// The nearest object above all of `objects`, if there are several.
    pub within: Option<String>,
    /// The types of affected resources that callers describe, or the content types.
    pub types: Vec<String>,
    /// The topmost objects that such resources may have as, or above, their parent.
    pub parents: Vec<String>,
    /// Whether such resources are affected with no parent.
    pub without_parent: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct Subtree {
    pub id: String,
    /// Affected objects below it.
    pub below: usize,
    /// One of them, if there are others below it that are not affected.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub such_as: Option<String>,
}

impl Extent {
    /// The topmost of the objects, each with the count of those below it.
    pub(super) fn of(policies: Policies<'_>, pairs: &[ObjectPair]) -> Self {
        let mut extent = Self::default();
        for side in Side::BOTH {
            let objects = &policies[side].objects;
            let is_within = |top, id: &ObjectId| objects.subtree(Some(top)).contains(&id.index());
            let name = |id| objects.all.name(id).to_owned();
            let of_side = pairs.iter().filter(|pair| side == Side::New || pair.new.is_none());
            let mut ids = Vec::from_iter(of_side.filter_map(|pair| pair[side]));
            ids.sort_unstable();
            let mut tops = BTreeMap::<ObjectId, Vec<ObjectId>>::new();
            for id in ids {
                match tops.last_entry().filter(|top| is_within(*top.key(), &id)) {
                    Some(mut top) => top.get_mut().push(id),
                    None => _ = tops.insert(id, Vec::new()),
                }
            }
            let mut ends = tops.keys();
            if let Some((first, last)) =
                ends.next().zip(ends.next_back()).filter(|_| extent.objects.is_empty())
            {
                let mut above =
                    std::iter::successors(objects.all[*first].parent, |id| objects.all[*id].parent);
                extent.within = above.find(|id| is_within(*id, last)).map(name);
            }
            extent.objects.extend(tops.into_iter().map(|(id, below)| {
                let is_whole = objects.subtree(Some(id)).len() == 1 + below.len();
                let such_as = below.first().copied().filter(|_| !is_whole).map(name);
                Subtree { id: name(id), below: below.len(), such_as }
            }));
        }
        extent
    }

    pub(super) fn phrase(&self) -> Sentence {
        let subtree = |Subtree { id, below, such_as }: &Subtree| match (below, such_as) {
            (0, _) => id.into(),
            (1, Some(only)) => say!("{} and {}", id, only),
            (_, Some(one)) => {
                say!(format!("{{}} and {} of the objects below it, such as {{}}", grouped(below)), id, one)
            }
            (_, None) => say!(format!("{{}} and {} below it", counted(*below, "object")), id),
        };
        let objects = if self.objects.len() > 3 {
            let total = counted(self.objects.iter().map(|top| 1 + top.below).sum(), "object");
            let within = Sentence::list(&self.within).within(" below {}");
            let some = Sentence::list(self.objects.iter().take(3).map(|top| &top.id));
            say!(format!("{total}{{}}, such as {{}}"), within, some)
        } else {
            Sentence::join(self.objects.iter().map(subtree), ", and on ")
        };
        // What holds on an object goes without saying for the resources that callers describe below it.
        let is_listed = |parent: &String| self.objects.iter().any(|top| top.id == *parent);
        let parents = Sentence::list(self.parents.iter().filter(|parent| !is_listed(parent)));
        if self.without_parent {
            return Sentence::join([Sentence::titled("the type", &self.types), objects], ", and on ");
        }
        let described = (parents != Sentence::default())
            .then(|| say!("any unlisted {} below {}", Sentence::list(&self.types), parents));
        Sentence::join([objects].into_iter().chain(described), ", and on ")
    }
}
