//! The ACL workload. At scale 1: 1,000 users with 3 of 100 roles, 10,000 objects in a tree of fan-out 10, and
//! 1,000 entries on the top 111 objects, a tenth of them denies. A larger scale multiplies every count.

use rand::Rng;
use serde_json::{Value, json};

use crate::{distinct, role, seeded};

pub const RIGHTS: [&str; 4] = ["read", "write", "delete", "manage"];

#[derive(Clone, Copy)]
pub struct Entry {
    pub role: usize,
    pub right: &'static str,
    pub denies: bool,
}

pub struct Acl {
    pub roles: usize,
    pub objects: usize,
    /// Each user's roles.
    pub users: Vec<Vec<usize>>,
    /// The entries of the first objects.
    pub entries: Vec<Vec<Entry>>,
}

#[derive(Clone, Copy)]
pub struct Question {
    pub user: usize,
    pub object: usize,
    pub right: &'static str,
}

pub fn user(number: usize) -> String {
    format!("user-{number}")
}

pub fn object(number: usize) -> String {
    format!("object-{number:08}")
}

pub fn parent(object: usize) -> Option<usize> {
    object.checked_sub(1).map(|object| object / 10)
}

impl Acl {
    pub fn new(scale: usize) -> Self {
        let (mut random, roles) = (seeded(1), 100 * scale);
        let users = (0..1_000 * scale).map(|_| distinct(&mut random, roles, 3)).collect();
        let mut entries = vec![Vec::new(); 111 * scale];
        for number in 0..1_000 * scale {
            let entry = Entry {
                role: random.random_range(0..roles),
                right: RIGHTS[random.random_range(0..RIGHTS.len())],
                denies: number % 10 == 0,
            };
            entries[random.random_range(0..111 * scale)].push(entry);
        }
        Self { roles, objects: 10_000 * scale, users, entries }
    }

    /// Random users, objects and rights. A shorter list is the start of a longer one.
    pub fn questions(&self, count: usize) -> Vec<Question> {
        let mut random = seeded(2);
        let mut question = || Question {
            user: random.random_range(0..self.users.len()),
            object: random.random_range(0..self.objects),
            right: RIGHTS[random.random_range(0..RIGHTS.len())],
        };
        (0..count).map(|_| question()).collect()
    }

    /// The roles that the object's effective ACL allows, or denies, a right.
    pub fn effective(&self, object: usize, right: &str, denies: bool) -> Vec<usize> {
        let entries = std::iter::successors(Some(object), |object| parent(*object))
            .filter_map(|object| self.entries.get(object))
            .flatten();
        entries
            .filter(|entry| entry.right == right && entry.denies == denies)
            .map(|entry| entry.role)
            .collect()
    }

    pub fn policy(&self) -> Value {
        let entry = |entry: &Entry| json!({"role": role(entry.role), if entry.denies { "deny" } else { "allow" }: [entry.right]});
        let objects = (0..self.objects).map(|number| {
            let mut written = json!({"type": "document"});
            parent(number).into_iter().for_each(|above| written["parent"] = object(above).into());
            self.entries
                .get(number)
                .into_iter()
                .for_each(|entries| written["acl"] = entries.iter().map(entry).collect());
            (object(number), written)
        });
        let users = self.users.iter().enumerate().map(|(number, roles)| {
            (user(number), json!({"roles": Vec::from_iter(roles.iter().copied().map(role))}))
        });
        let mut policy = json!({"types": {"document": {}}});
        policy["roles"] = (0..self.roles).map(|number| (role(number), json!({}))).collect();
        policy["users"] = users.collect();
        policy["objects"] = objects.collect();
        policy
    }

    /// The policy with an owner and two attributes on each object, and an ACL of its own on every third.
    pub fn detailed_policy(&self) -> Value {
        let (mut policy, mut random) = (self.policy(), seeded(7));
        for number in 0..self.objects {
            let written = &mut policy["objects"][object(number)];
            written["owners"] = json!([user(random.random_range(0..self.users.len()))]);
            written["attributes"] = json!({"status": if number % 4 == 0 { "draft" } else { "final" }, "size": random.random_range(0..100_000)});
            if number % 3 == 0 {
                written["acl"] =
                    json!([{"role": role(random.random_range(0..self.roles)), "allow": ["read", "write"]}]);
            }
        }
        policy
    }
}
