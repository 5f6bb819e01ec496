//! Writing XML, with escaping that keeps a client's text from becoming markup.

use super::is_xml_char;

const DECLARATION: &str = r#"<?xml version="1.0" encoding="utf-8" ?>"#;
/// The initial size of the output buffer, in bytes. It is enough for most responses, so the buffer
/// seldom grows.
const INITIAL_CAPACITY: usize = 1024;

/// Appends `text` to `out`, escaped for use as character data or as an attribute's value.
///
/// A character that XML cannot carry becomes U+FFFD.
pub fn escape(text: &str, out: &mut String) {
    // Most text is plain ASCII. Checking that without a branch is much faster than the loop below.
    let is_plain = text.bytes().fold(true, |is_plain, byte| {
        is_plain & (b' '..=b'~').contains(&byte) & !matches!(byte, b'<' | b'>' | b'&' | b'"')
    });
    if is_plain {
        out.push_str(text);
        return;
    }

    for character in text.chars() {
        match character {
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '&' => out.push_str("&amp;"),
            '"' => out.push_str("&quot;"),
            // An XML parser would turn a literal carriage return into a line feed.
            '\r' => out.push_str("&#13;"),
            _ if is_xml_char(character) => out.push(character),
            _ => out.push(char::REPLACEMENT_CHARACTER),
        }
    }
}

/// Writes one XML document, without indentation. `Writer::default()` writes the XML declaration.
///
/// Text and attribute values are escaped. Element and attribute names are written as they are, so
/// they must never come from a client.
pub struct Writer {
    out: String,
}

impl Default for Writer {
    fn default() -> Self {
        let mut out = String::with_capacity(INITIAL_CAPACITY);
        out.push_str(DECLARATION);
        Self { out }
    }
}

impl Writer {
    /// Writes an element. `attributes` are pairs of a name and a value.
    pub fn element(
        &mut self,
        name: &str,
        attributes: &[(&str, &str)],
        write_content: impl FnOnce(&mut Self),
    ) {
        self.out.extend(["<", name]);
        for (name, value) in attributes {
            self.out.extend([" ", name, "=\""]);
            escape(value, &mut self.out);
            self.out.push('"');
        }
        self.out.push('>');

        write_content(self);
        self.out.extend(["</", name, ">"]);
    }

    /// Writes character data inside the current element.
    pub fn text(&mut self, text: &str) {
        escape(text, &mut self.out);
    }

    /// Writes an element that has only text, and no attributes.
    pub fn text_element(&mut self, name: &str, text: &str) {
        self.element(name, &[], |writer| writer.text(text));
    }

    /// Returns the document.
    pub fn finish(self) -> String {
        self.out
    }
}
