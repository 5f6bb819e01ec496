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

/// A namespace, and the prefix with which a document refers to it.
#[derive(Clone, Copy)]
pub struct Namespace<'a> {
    /// The prefix, without its colon. An empty prefix makes the namespace the default namespace.
    pub prefix: &'a str,
    pub uri: &'a str,
}

/// Writes one XML document, without indentation. `Writer::default()` writes the XML declaration.
///
/// Text and attribute values are escaped. Names and prefixes are written as they are, so they must
/// never come from a client.
pub struct Writer {
    out: String,
    /// Whether the current element is in the scope of a [`Namespace`] that has no prefix.
    has_default_namespace: bool,
}

impl Default for Writer {
    fn default() -> Self {
        let mut out = String::with_capacity(INITIAL_CAPACITY);
        out.push_str(DECLARATION);
        Self {
            out,
            has_default_namespace: false,
        }
    }
}

impl Writer {
    /// Writes an element. `attributes` are pairs of a name and a value.
    ///
    /// Inside a [`Namespace`] that has no prefix, the element gets `xmlns=""`, which keeps it out
    /// of that namespace (Namespaces in XML 1.0, section 6.2).
    pub fn element(
        &mut self,
        name: &str,
        attributes: &[(&str, &str)],
        write_content: impl FnOnce(&mut Self),
    ) {
        let no_namespace = Namespace {
            prefix: "",
            uri: "",
        };
        if self.has_default_namespace {
            self.declaring_element(no_namespace, name, attributes, write_content);
        } else {
            self.prefixed_element("", name, attributes, write_content);
        }
    }

    /// Writes an element in `namespace`, and declares the namespace on that element.
    pub fn declaring_element(
        &mut self,
        namespace: Namespace,
        name: &str,
        attributes: &[(&str, &str)],
        write_content: impl FnOnce(&mut Self),
    ) {
        let Namespace { prefix, uri } = namespace;
        let had_default_namespace = self.has_default_namespace;

        self.out.push('<');
        self.push_name(prefix, name);
        if prefix.is_empty() {
            self.push_attribute("", "xmlns", uri);
            self.has_default_namespace = !uri.is_empty();
        } else {
            self.push_attribute("xmlns", prefix, uri);
        }
        self.finish_element(prefix, name, attributes, write_content);

        self.has_default_namespace = had_default_namespace;
    }

    /// Writes an element in the namespace that an enclosing element has declared for `prefix`,
    /// which may be empty.
    pub fn prefixed_element(
        &mut self,
        prefix: &str,
        name: &str,
        attributes: &[(&str, &str)],
        write_content: impl FnOnce(&mut Self),
    ) {
        self.out.push('<');
        self.push_name(prefix, name);
        self.finish_element(prefix, name, attributes, write_content);
    }

    /// Writes a [`Self::prefixed_element`] that has only text, and no attributes.
    pub fn prefixed_text_element(&mut self, prefix: &str, name: &str, text: &str) {
        self.prefixed_element(prefix, name, &[], |writer| writer.text(text));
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

    /// Writes the rest of an element whose start tag is open: its attributes, content and end tag.
    fn finish_element(
        &mut self,
        prefix: &str,
        name: &str,
        attributes: &[(&str, &str)],
        write_content: impl FnOnce(&mut Self),
    ) {
        for (name, value) in attributes {
            self.push_attribute("", name, value);
        }
        self.out.push('>');

        write_content(self);

        self.out.push_str("</");
        self.push_name(prefix, name);
        self.out.push('>');
    }

    fn push_attribute(&mut self, prefix: &str, name: &str, value: &str) {
        self.out.push(' ');
        self.push_name(prefix, name);
        self.out.push_str("=\"");
        escape(value, &mut self.out);
        self.out.push('"');
    }

    fn push_name(&mut self, prefix: &str, name: &str) {
        if !prefix.is_empty() {
            self.out.extend([prefix, ":"]);
        }
        self.out.push_str(name);
    }
}
