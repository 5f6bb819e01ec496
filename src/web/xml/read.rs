//! A bounded tree of elements, searched by local name.

use std::sync::Arc;

use quick_xml::escape::resolve_predefined_entity;
use quick_xml::events::{BytesStart, Event};
use quick_xml::name::ResolveResult;
use quick_xml::{NsReader, XmlVersion};

use super::is_legal;
use crate::model::fault::quoted;

const MAX_DEPTH: usize = 32;
const MAX_ELEMENTS: usize = 50_000;
const MAX_ATTRIBUTES: usize = 64;
const MAX_NAMESPACE: usize = 256;

#[derive(Debug, Default)]
pub struct Element {
    pub name: String,
    /// Empty if there is none, or if its prefix was never declared.
    pub namespace: Arc<str>,
    /// By local name, without namespace declarations.
    attributes: Vec<(String, String)>,
    pub children: Vec<Element>,
    /// Exactly as written, with entities and CDATA resolved.
    pub text: String,
}

impl Element {
    pub fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes
            .iter()
            .find(|(own, _)| own.eq_ignore_ascii_case(name))
            .map(|(_, value)| value.trim())
    }

    pub fn is_set(&self, attribute: &str) -> bool {
        self.attribute(attribute)
            .is_some_and(|value| value == "1" || value.eq_ignore_ascii_case("true"))
    }

    /// The children of this name that are not nil.
    pub fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Element> {
        self.children
            .iter()
            .filter(move |child| child.is(name) && !child.is_set("nil"))
    }

    /// The trimmed text, unless it is empty.
    pub fn value(&self) -> Option<&str> {
        Some(self.text.trim()).filter(|text| !text.is_empty())
    }

    /// The first value among the children of this name.
    pub fn value_of<'a>(&'a self, name: &'a str) -> Option<&'a str> {
        self.all(name).find_map(Element::value)
    }

    /// The elements of this name at any depth, without looking inside them or inside those named `outside`.
    pub fn search<'a>(&'a self, name: &str, outside: &str) -> Vec<&'a Element> {
        let children = self
            .children
            .iter()
            .filter(|child| child.is(name) || !child.is(outside));
        children
            .flat_map(|child| {
                if child.is(name) {
                    vec![child]
                } else {
                    child.search(name, outside)
                }
            })
            .collect()
    }
}

/// Reads one well-formed document. An error says what is wrong and on which line.
pub fn parse(text: &str) -> Result<Element, String> {
    let line = |offset: usize| {
        text.bytes()
            .take(offset)
            .filter(|byte| *byte == b'\n')
            .count()
            + 1
    };
    let illegal = |offset: usize, why: String| {
        format!("the XML is not acceptable at line {}: {why}", line(offset))
    };
    // Every character that XML cannot carry has one of these bytes, and looking for them is much faster.
    let is_suspect = text.bytes().fold(false, |is_suspect, byte| {
        is_suspect | matches!(byte, 0..=8 | 11 | 12 | 14..=31 | 0xEF)
    });
    if is_suspect && let Some((offset, c)) = text.char_indices().find(|(_, c)| !is_legal(*c)) {
        return Err(illegal(offset, forbidden(c)));
    }
    let mut reader = NsReader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    build(&mut reader).map_err(|why| illegal(reader.buffer_position() as usize, why))
}

fn forbidden(c: char) -> String {
    format!("XML cannot carry the character U+{:04X}", c as u32)
}

fn build(reader: &mut NsReader<&[u8]>) -> Result<Element, String> {
    // The first of the open elements stands for the document.
    let (mut open, mut count) = (Vec::with_capacity(8), 0);
    open.push(Element::default());
    loop {
        let (namespace, event) = reader
            .read_resolved_event()
            .map_err(|error| format!("it is not well-formed: {error}"))?;
        let depth = open.len();
        let Some(current) = open.last_mut() else {
            return Err("it has an end tag too many".to_owned());
        };
        match event {
            Event::Start(_) if depth > MAX_DEPTH => {
                return Err(format!("it nests deeper than {MAX_DEPTH} elements"));
            }
            Event::Start(_) if count >= MAX_ELEMENTS => {
                return Err(format!("it has over {MAX_ELEMENTS} elements"));
            }
            Event::Start(start) => {
                count += 1;
                let element = element(&start, &namespace, current)?;
                open.push(element);
            }
            Event::End(_) => {
                if let (Some(done), Some(parent)) = (open.pop(), open.last_mut()) {
                    parent.children.push(done);
                }
            }
            Event::Text(text) => current.text.push_str(&text.xml10_content()),
            Event::CData(text) => current.text.push_str(&text.xml10_content()),
            Event::GeneralRef(reference) => match reference
                .resolve_char_ref()
                .map_err(|error| error.to_string())?
            {
                Some(c) if is_legal(c) => current.text.push(c),
                Some(c) => return Err(forbidden(c)),
                None => current
                    .text
                    .push_str(resolve_predefined_entity(&reference).ok_or_else(|| {
                        format!(
                            "the entity {} is not defined; write a plain & as &amp;",
                            quoted(&reference)
                        )
                    })?),
            },
            Event::DocType(_) => return Err("a DOCTYPE is not allowed".to_owned()),
            Event::Eof if depth > 1 => {
                return Err(format!(
                    "it ends inside the element {}",
                    quoted(&current.name)
                ));
            }
            Event::Eof => {
                return match (
                    current.children.pop(),
                    current.children.is_empty() && current.value().is_none(),
                ) {
                    (Some(root), true) => Ok(root),
                    (Some(_), false) => {
                        Err("it has text or elements outside its root element".to_owned())
                    }
                    (None, _) => Err("it has no element".to_owned()),
                };
            }
            Event::Empty(_) | Event::Comment(_) | Event::Decl(_) | Event::PI(_) => {}
        }
    }
}

fn element(
    start: &BytesStart,
    namespace: &ResolveResult,
    parent: &Element,
) -> Result<Element, String> {
    let namespace = if let ResolveResult::Bound(namespace) = namespace {
        namespace.0
    } else {
        ""
    };
    if namespace.len() > MAX_NAMESPACE {
        return Err(format!("a namespace is longer than {MAX_NAMESPACE} bytes"));
    }
    let name = start.local_name().into_inner();
    let is_name = |c: char| c.is_alphanumeric() || matches!(c, '_' | '-' | '.') || !c.is_ascii();
    if !name.chars().all(is_name) || !name.starts_with(|c: char| c.is_alphabetic() || c == '_') {
        return Err(format!(
            "{} is no element name; write a plain < as &lt;",
            quoted(name)
        ));
    }
    let namespace = match namespace {
        "" => Arc::default(),
        same if *same == *parent.namespace => parent.namespace.clone(),
        other => other.into(),
    };
    let mut element = Element {
        name: name.to_owned(),
        namespace,
        ..Element::default()
    };
    for (index, attribute) in start.attributes().enumerate() {
        let attribute = attribute.map_err(|error| format!("it is not well-formed: {error}"))?;
        if index >= MAX_ATTRIBUTES {
            return Err(format!("an element has over {MAX_ATTRIBUTES} attributes"));
        }
        if attribute.key.as_namespace_binding().is_none() {
            let value = attribute
                .normalized_value(XmlVersion::Implicit1_0)
                .map_err(|error| error.to_string())?;
            element.attributes.push((
                attribute.key.local_name().into_inner().to_owned(),
                value.into_owned(),
            ));
        }
    }
    Ok(element)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::web::xml::Writer;

    #[test]
    fn what_is_not_well_formed_is_refused() {
        for text in [
            "",
            "<a>",
            "<a></b>",
            "</a>",
            "<a/><a/>",
            "<a/>x",
            "<a>&nbsp;</a>",
            "<a>b & c</a>",
            "<a>&#1;</a>",
            "<a b/>",
            "<a><3/></a>",
        ] {
            assert!(parse(text).is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn written_text_reads_back_exactly(text in "(<|>|&|\"|\r|\n|\t| |]]>|\\PC){0,30}") {
            let mut writer = Writer::default();
            writer.leaf("a", &text);
            prop_assert_eq!(parse(&writer.finish()).unwrap().text, text);
        }

        #[test]
        fn any_markup_gives_a_tree_or_a_located_error(text in "(<a>|</a>|<b:c d='e'/>|<!\\[CDATA\\[|]]>|&|#|;|<|>|<!--|-->|é){0,16}") {
            prop_assert!(parse(&text).map_or_else(|error| error.contains("line 1"), |root| root.is("a") || !root.name.is_empty()));
        }
    }
}
