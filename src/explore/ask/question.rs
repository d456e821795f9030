//! A question in a URL. Its parameters are the flags of `rightsd explain`, whose parser reads them.

use super::parameters;
use crate::engine::flags::Flags;
use crate::explore::url::Url;
use crate::explore::view::View;

/// The flags of which a question has exactly one.
const KINDS: [&str; 7] = ["rights", "rights-spec", "paths", "content", "rule", "query", "request"];
/// The other flags that take a value. No parameter outside these lists reaches the parser.
const FLAGS: [&str; 20] = [
    "principal",
    "role",
    "context-role",
    "active-role",
    "principal-attr",
    "resource",
    "type",
    "parent",
    "owner",
    "context",
    "view",
    "resource-attr",
    "acl",
    "ancestor",
    "target",
    "env",
    "now",
    "assume",
    "header",
    "client-address",
];
/// The parameters that take no value, with their flags. A form cannot tell an empty resource from none.
const SWITCHES: [(&str, &str); 2] = [("no-inherit", "--no-inherit"), ("empty-resource", "--resource=")];

pub(super) fn kind(url: &Url) -> Option<&'static str> {
    KINDS.into_iter().find(|kind| !url.get(kind).is_empty())
}

pub(in crate::explore) fn arguments(url: &Url) -> Vec<String> {
    let mut flags = Flags(Vec::new());
    for (name, value) in url.pairs().filter(|(_, value)| !value.is_empty()) {
        if let Some((_, flag)) = SWITCHES.iter().find(|(switch, _)| *switch == name) {
            flags.0.push((*flag).into());
        } else if KINDS.contains(&name) || FLAGS.contains(&name) {
            flags.add(name, value);
        }
    }
    flags.0
}

/// The reverse of [`arguments`].
pub(in crate::explore) fn from_arguments(mut url: Url, arguments: &[String]) -> Url {
    let mut words = arguments.iter().map(String::as_str);
    while let Some(word) = words.next() {
        let flag = word.trim_start_matches('-');
        let (name, value) = match SWITCHES.iter().find(|(_, flag)| *flag == word) {
            Some((switch, _)) => (*switch, "on"),
            None => flag.split_once('=').unwrap_or_else(|| (flag, words.next().unwrap_or_default())),
        };
        url = url.with(name, value);
    }
    url
}

/// Turns a submitted form into a short URL, without the empty fields and the kinds of query that were not chosen.
pub(in crate::explore) fn submit(view: &View<'_>) -> Url {
    let (form, mut url) = (&view.url, Url::new("/ask"));
    let chosen = KINDS.into_iter().find(|kind| *kind == form.get("kind"));
    // The fields for a route stay filled while another kind of query is chosen.
    let is_asked = |name: &&str| chosen == Some("request") || !matches!(*name, "header" | "client-address");
    for name in FLAGS.into_iter().filter(is_asked).chain(SWITCHES.map(|(switch, _)| switch)).chain(chosen) {
        for value in form.all(name) {
            // A field for a flag that may be repeated has a value on each line.
            let lines = if name == "query" { vec![value] } else { value.lines().collect() };
            url = lines
                .into_iter()
                .filter(|line| !line.trim().is_empty())
                .fold(url, |url, line| url.with(name, line));
        }
    }
    if chosen == Some("rights-spec") {
        url = url.with("rights-spec", &parameters::specification(view));
    }
    if kind(&url).is_none() { url.with("kind", chosen.unwrap_or_default()) } else { url }
}
