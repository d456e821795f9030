//! Finds the paths that Rust source names, such as `std::fs::read`. Comments and strings name none.

use proc_macro2::{Delimiter, Spacing, TokenStream, TokenTree};

/// The paths in a file that is `module` of its crate, such as `["engine", "acl"]`.
///
/// `use a::{b, c}` gives `a::b` and `a::c`, and a path that begins with `super` is written from `crate`.
/// A lone name counts only if it is imported, or called as a macro or a method, as in `println!` and `.elapsed`.
pub fn named_paths(source: &str, module: &[&str]) -> Vec<String> {
    let mut found = Vec::new();
    collect(source.parse().unwrap(), module, &[], &mut found);
    found
}

fn collect(stream: TokenStream, module: &[&str], prefix: &[String], found: &mut Vec<String>) {
    let tokens = Vec::from_iter(stream);
    let word = |at: Option<usize>| match at.and_then(|at| tokens.get(at)) {
        Some(TokenTree::Group(_)) | None => String::new(),
        Some(token) => token.to_string(),
    };
    let is_separator = |at: usize| {
        matches!(tokens.get(at), Some(TokenTree::Punct(it)) if it.as_char() == ':' && it.spacing() == Spacing::Joint)
            && word(Some(at + 1)) == ":"
    };
    let mut path = prefix.to_vec();
    for (at, token) in tokens.iter().enumerate() {
        let before = word(at.checked_sub(1));
        match token {
            TokenTree::Group(group) if at >= 2 && is_separator(at - 2) => {
                collect(group.stream(), module, &path, found);
            }
            TokenTree::Group(group) if word(at.checked_sub(2)) == "mod" => {
                collect(group.stream(), &[module, &[&before]].concat(), &[], found);
            }
            TokenTree::Group(group) => collect(group.stream(), module, &[], found),
            TokenTree::Ident(_) if before == "as" && !is_separator(at + 1) => {}
            TokenTree::Ident(name) => {
                path.push(name.to_string());
                if is_separator(at + 1) && word(Some(at + 3)) != "<" && word(Some(at + 3)) != "*" {
                    continue;
                }
                let is_called = matches!(tokens.get(at + 1), Some(TokenTree::Group(it)) if it.delimiter() == Delimiter::Parenthesis);
                if path.len() > 1 || is_separator(at + 1) || before == "use" || before == "crate" {
                    found.push(from_crate(&path, module));
                } else if word(Some(at + 1)) == "!" {
                    found.push(format!("{name}!"));
                } else if before == "." && is_called {
                    found.push(format!(".{name}"));
                }
            }
            TokenTree::Punct(mark) if mark.as_char() == ':' => continue,
            _ => {}
        }
        path = prefix.to_vec();
    }
}

fn from_crate(path: &[String], module: &[&str]) -> String {
    let path = Vec::from_iter(path.iter().map(String::as_str).filter(|part| *part != "self"));
    match path.iter().take_while(|part| **part == "super").count() {
        0 => path.join("::"),
        up => [&["crate"], &module[..module.len() - up], &path[up..]].concat().join("::"),
    }
}
