//! Searches names for a text, ignoring case.

pub(crate) struct Search {
    lowercase: String,
}

impl Search {
    pub(crate) fn new(text: &str) -> Self {
        Self { lowercase: lowercase(text) }
    }

    /// An empty search matches every name.
    pub(crate) fn matches(&self, name: &str) -> bool {
        let wanted = self.lowercase.as_bytes();
        // A search may pass over a million names, so the usual ones are compared without a copy.
        wanted.is_empty()
            || if name.is_ascii() {
                name.as_bytes().windows(wanted.len()).any(|part| part.eq_ignore_ascii_case(wanted))
            } else {
                lowercase(name).contains(&self.lowercase)
            }
    }
}

/// Maps each letter alone, since `str::to_lowercase` treats a sigma at the end of a search as the end of a word.
fn lowercase(text: &str) -> String {
    text.chars().flat_map(char::to_lowercase).map(|c| if c == 'ς' { 'σ' } else { c }).collect()
}

#[test]
fn case_is_ignored_in_every_script() {
    for (text, name) in
        [("", "a"), ("ROLL", "payroll"), ("ÄRZ", "Zahnärzte"), ("ΟΣ", "κόσμος"), ("ΌΣ", "κόσμος")]
    {
        assert!(Search::new(text).matches(name), "{text} in {name}");
    }
    assert!(!Search::new("payrolls").matches("payroll") && !Search::new("ä").matches("a"));
}
