//! Notes the values that one evaluation reads, so that an explanation can show them.

use std::cell::RefCell;
use std::fmt::Write;

use cel::Value;
use cel::common::types::{CelList, CelMap, CelOptional};
use cel::common::value::Val;

/// About how much of one value is shown.
const SHOWN_BYTES: usize = 120;

thread_local! {
    /// `None` unless an evaluation is being watched.
    static SEEN: RefCell<Option<Vec<(String, String)>>> = const { RefCell::new(None) };
}

/// Runs `evaluate`, and gives each label that it read with the last value that it had.
pub(super) fn values_read_by(evaluate: impl FnOnce()) -> Vec<(String, String)> {
    SEEN.set(Some(Vec::new()));
    evaluate();
    SEEN.take().unwrap_or_default()
}

pub(super) fn note(label: &str, value: &dyn Val) {
    SEEN.with_borrow_mut(|seen| {
        let Some(seen) = seen.as_mut().filter(|_| !label.is_empty()) else { return };
        let mut shown = String::new();
        show(value, &mut shown);
        match seen.iter_mut().find(|(known, _)| known == label) {
            Some((_, last)) => *last = shown,
            None => seen.push((label.to_owned(), shown)),
        }
    });
}

fn show(value: &dyn Val, text: &mut String) {
    if let Some(list) = value.downcast_ref::<CelList<'_>>() {
        show_each(('[', ']'), list.iter().map(|item| (String::new(), item.as_ref())), text);
    } else if let Some(map) = value.downcast_ref::<CelMap<'_>>() {
        let mut entries = Vec::from_iter(map.iter());
        entries.sort_by_key(|(key, _)| *key);
        let labelled = entries.into_iter().map(|(key, item)| (scalar(key.inner()) + ": ", item.as_ref()));
        show_each(('{', '}'), labelled, text);
    } else if let Some(optional) = value.downcast_ref::<CelOptional<'_>>() {
        match optional.option() {
            Some(inner) => show(inner, text),
            None => text.push_str("nothing"),
        }
    } else {
        text.push_str(&scalar(value));
    }
}

fn show_each<'a, 'v: 'a>(
    (open, close): (char, char),
    items: impl Iterator<Item = (String, &'a (dyn Val + 'v))>,
    text: &mut String,
) {
    text.push(open);
    for (at, (label, item)) in items.enumerate() {
        let _ = write!(text, "{}", if at == 0 { "" } else { ", " });
        if text.len() > SHOWN_BYTES {
            text.push('…');
            break;
        }
        text.push_str(&label);
        show(item, text);
    }
    text.push(close);
}

fn scalar(value: &dyn Val) -> String {
    match Value::try_from(value) {
        Ok(Value::String(text)) => match text.split_at(text.floor_char_boundary(SHOWN_BYTES)) {
            (whole, "") => format!("{whole:?}"),
            (start, _) => format!("{start:?}…"),
        },
        Ok(Value::Int(number)) => number.to_string(),
        Ok(Value::UInt(number)) => number.to_string(),
        Ok(Value::Float(number)) => number.to_string(),
        Ok(Value::Bool(flag)) => flag.to_string(),
        Ok(Value::Timestamp(time)) => time.to_rfc3339(),
        Ok(Value::Null) => "null".into(),
        _ => format!("a {}", value.get_type().name()),
    }
}
