//! Writing XML in which a caller's text stays text.

use super::is_legal;

/// Appends `text` as character data or an attribute's value. What XML cannot carry becomes U+FFFD.
pub fn escape(text: &str, out: &mut String) {
    if text.bytes().fold(true, |is_plain, byte| {
        is_plain & (b' '..=b'~').contains(&byte) & !matches!(byte, b'<' | b'>' | b'&' | b'"')
    }) {
        return out.push_str(text);
    }
    for c in text.chars() {
        match c {
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '&' => out.push_str("&amp;"),
            '"' => out.push_str("&quot;"),
            // A reader would turn a literal one into a line feed.
            '\r' => out.push_str("&#13;"),
            c => out.push(if is_legal(c) {
                c
            } else {
                char::REPLACEMENT_CHARACTER
            }),
        }
    }
}

/// Names are ours and are written as they are. Text and attribute values are escaped.
pub struct Writer(String);

impl Default for Writer {
    fn default() -> Self {
        let mut text = String::with_capacity(1024);
        text.push_str(r#"<?xml version="1.0" encoding="utf-8" ?>"#);
        Self(text)
    }
}

impl Writer {
    pub fn element(
        &mut self,
        name: &str,
        attributes: &[(&str, &str)],
        content: impl FnOnce(&mut Self),
    ) {
        self.0.extend(["<", name]);
        for (name, value) in attributes {
            self.0.extend([" ", name, "=\""]);
            escape(value, &mut self.0);
            self.0.push('"');
        }
        self.0.push('>');
        content(self);
        self.0.extend(["</", name, ">"]);
    }

    pub fn text(&mut self, text: &str) {
        escape(text, &mut self.0);
    }

    pub fn leaf(&mut self, name: &str, text: &str) {
        self.element(name, &[], |writer| writer.text(text));
    }

    pub fn finish(self) -> String {
        self.0
    }
}
