//! The content workload: 50 types, 20 roles, 8 roles a type, and the principal's 3 roles in the request.

use rand::Rng;
use serde_json::{Value, json};

use crate::{distinct, role, seeded};

pub const ROLES: usize = 20;
/// Without Create, which Read would include for us and not for the peers.
pub const PERMISSIONS: [&str; 4] = ["Read", "Update", "Delete", "AssignToView"];

pub struct Content {
    /// For each type, its roles and what each may do.
    pub types: Vec<Vec<(usize, Vec<&'static str>)>>,
}

#[derive(Clone)]
pub struct Question {
    pub roles: Vec<String>,
    pub kind: String,
    pub permission: &'static str,
}

pub fn kind(number: usize) -> String {
    format!("type{number}")
}

impl Default for Content {
    fn default() -> Self {
        let mut random = seeded(3);
        let mut grants = || {
            let roles = distinct(&mut random, ROLES, 8).into_iter();
            roles
                .map(|role| {
                    (
                        role,
                        distinct(&mut random, PERMISSIONS.len(), 2)
                            .into_iter()
                            .map(|at| PERMISSIONS[at])
                            .collect(),
                    )
                })
                .collect()
        };
        Self { types: (0..50).map(|_| grants()).collect() }
    }
}

impl Content {
    pub fn questions(&self, count: usize) -> Vec<Question> {
        let mut random = seeded(4);
        let mut question = || Question {
            roles: distinct(&mut random, ROLES, 3).into_iter().map(role).collect(),
            kind: kind(random.random_range(0..self.types.len())),
            permission: PERMISSIONS[random.random_range(0..PERMISSIONS.len())],
        };
        (0..count).map(|_| question()).collect()
    }

    /// Adds the grants to a policy's roles.
    pub fn add_to(&self, mut policy: Value) -> Value {
        for (number, grants) in self.types.iter().enumerate() {
            grants.iter().for_each(|(holder, permissions)| {
                policy["roles"][role(*holder)]["content"][kind(number)] = json!(permissions)
            });
        }
        policy
    }
}
