//! YAML into a tree, with messages of their own for the usual slips.

use std::ops::Range;

use granit_parser::{ErrorKind, Event, Parser, ScalarStyle, ScanError, Span, Tag};

use super::builder::{Builder, too_deep};
use super::{Kind, SyntaxError};

pub(super) fn parse(text: &str, builder: &mut Builder<'_>) -> Result<(), SyntaxError> {
    for event in Parser::new_from_str(text) {
        let (event, span) = event.map_err(|error| explain(text, &error))?;
        refuse_tag(event.tag(), &span)?;
        let range = span.byte_range().unwrap_or_default();
        match event {
            Event::Scalar { value, style, anchor_id, tag, .. } => {
                let is_text = !matches!(style, ScalarStyle::Plain { .. })
                    || tag.is_some_and(|tag| tag.is_yaml_core_schema_tag("str"));
                // The parser spells an omitted value `~`; the reader must tell the two apart.
                let is_omitted = !is_text && value == "~" && text.get(range.clone()) != Some("~");
                let value = if is_omitted { "" } else { &value };
                builder.scalar(if is_text { Kind::Quoted } else { Kind::Plain }, value, range, anchor_id)?;
            }
            Event::SequenceStart { anchor_id, .. } => builder.open(Kind::List, range, anchor_id)?,
            Event::MappingStart { anchor_id, .. } => builder.open(Kind::Map, range, anchor_id)?,
            Event::SequenceEnd { .. } | Event::MappingEnd { .. } => builder.close(range.end),
            Event::Alias { anchor_id, .. } => builder.alias(anchor_id, range)?,
            _ => {}
        }
    }
    Ok(())
}

/// `when: ! env.locked` is a tag and a value to YAML. Dropping the tag would drop the negation.
fn refuse_tag(tag: Option<&Tag>, span: &Span) -> Result<(), SyntaxError> {
    if tag.is_none_or(Tag::is_yaml_core_schema) {
        return Ok(());
    }
    let range = span.tag_span().unwrap_or(*span).byte_range().unwrap_or_default();
    Err(SyntaxError::new(range, "YAML reads a leading `!` as a tag", "put the whole value in quotes"))
}

fn explain(text: &str, error: &ScanError) -> SyntaxError {
    let marker = error.marker();
    let by_characters = || text.char_indices().nth(marker.index()).map_or(text.len(), |(at, _)| at);
    let at = text.floor_char_boundary(marker.byte_offset().unwrap_or_else(by_characters));
    let span = at..text.ceil_char_boundary(at + 1);
    if *error.kind() == ErrorKind::RecursionLimitExceeded {
        return too_deep(span);
    }
    let (before, after) = text.split_at(at);
    let line_start = before.rfind('\n').map_or(0, |at| at + 1);
    if let Some((span, character)) = odd_indentation(text, line_start) {
        return SyntaxError::new(
            span,
            format!("{character} in the indentation"),
            "YAML indents with plain spaces only",
        );
    }
    if after.starts_with('*') && *error.kind() != ErrorKind::UnknownAnchor {
        let hint = "there are no wildcards: write `full_control` for every right, `system:everyone` for every role, \
                    or a node such as `/` for every permission; text that starts with `*` goes in quotes";
        return SyntaxError::new(span, "YAML reads a bare `*` as an alias", hint);
    }
    let has_line = |start: &str| text.lines().any(|line| line.starts_with(start));
    let hint = match error.kind() {
        _ if has_line("<<<<<<< ") => "the file has Git conflict markers: finish the merge",
        _ if has_line("```") => "remove the Markdown fence lines around the YAML",
        _ if text.contains(":\u{a0}") => "a colon is followed by a no-break space: write a plain space",
        ErrorKind::UnknownAnchor => {
            "define the anchor with `&name` earlier in this document, or put the text in quotes"
        }
        _ => {
            "check the indentation and brackets, and quote text that holds `: `, ` #` or starts with a symbol"
        }
    };
    SyntaxError::new(span, format!("invalid YAML: {}", error.info()), hint)
}

fn odd_indentation(text: &str, line_start: usize) -> Option<(Range<usize>, &'static str)> {
    let (at, c) = text.get(line_start..)?.char_indices().find(|(_, c)| *c != ' ')?;
    let name = match c {
        '\t' => "a tab",
        '\u{a0}' => "a no-break space",
        _ => return None,
    };
    Some((line_start + at..line_start + at + c.len_utf8(), name))
}
