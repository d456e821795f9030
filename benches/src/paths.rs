//! The paths workload: 5,000 leaves (10 areas, 50 things, 10 actions), and 20 roles with 40 things each.

use rand::Rng;
use serde_json::{Value, json};

use crate::content::ROLES;
use crate::{distinct, role, seeded};

const THINGS: usize = 500;
const ACTIONS: usize = 10;

pub struct Question {
    pub roles: Vec<String>,
    /// Empty for an absolute path.
    pub kind: String,
    pub path: String,
}

fn node(thing: usize) -> String {
    format!("/area{}/thing{thing}", thing / 50)
}

pub fn add_to(mut policy: Value) -> Value {
    let mut random = seeded(5);
    policy["permissions"] = (0..THINGS * ACTIONS)
        .map(|leaf| format!("{}/action{}", node(leaf / ACTIONS), leaf % ACTIONS))
        .collect();
    (0..THINGS)
        .for_each(|thing| policy["types"][format!("thing{thing}")] = json!({"permission_node": node(thing)}));
    (0..ROLES).for_each(|number| {
        policy["roles"][role(number)]["permissions"] =
            distinct(&mut random, THINGS, 40).into_iter().map(node).collect()
    });
    policy
}

/// Absolute and relative in turn.
pub fn questions(count: usize) -> Vec<Question> {
    let mut random = seeded(6);
    let question = |number: usize| {
        let (thing, action) =
            (random.random_range(0..THINGS), format!("action{}", random.random_range(0..ACTIONS)));
        let (kind, path) = if number.is_multiple_of(2) {
            (String::new(), format!("{}/{action}", node(thing)))
        } else {
            (format!("thing{thing}"), action)
        };
        Question { roles: distinct(&mut random, ROLES, 3).into_iter().map(role).collect(), kind, path }
    };
    (0..count).map(question).collect()
}
