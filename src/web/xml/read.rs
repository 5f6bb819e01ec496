//! Parsing an XML document into a tree of bounded size.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::sync::Arc;

use quick_xml::escape::resolve_predefined_entity;
use quick_xml::events::{BytesRef, BytesStart, Event};
use quick_xml::name::ResolveResult;
use quick_xml::{NsReader, XmlVersion};

use super::element::{Attribute, Element};
use super::is_xml_char;
use crate::model::fault::quoted;

const MAX_DEPTH: usize = 32;
const MAX_ELEMENTS: usize = 50_000;
/// The most attributes on one element, namespace declarations included.
const MAX_ATTRIBUTES: usize = 64;
const MAX_NAMESPACE_BYTES: usize = 256;
/// The nesting depth for which the parser reserves room. A SOAP request seldom exceeds it.
const USUAL_DEPTH: usize = 8;
/// The UTF-16 code units that stand for a character only in pairs.
const SURROGATES: RangeInclusive<u16> = 0xD800..=0xDFFF;

/// Parses a well-formed document, and returns its root element.
///
/// An error tells the client what is wrong, and on which line. A DOCTYPE is refused, so a document
/// can define no entities.
pub fn parse(text: &str) -> Result<Element, String> {
    if let Some((offset, character)) = find_forbidden_char(text) {
        return Err(error_at(text, offset, &forbidden_char_error(character)));
    }

    let mut reader = NsReader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    read_tree(&mut reader)
        .map_err(|reason| error_at(text, reader.buffer_position() as usize, &reason))
}

/// Returns the offset and value of the first character that XML cannot carry.
fn find_forbidden_char(text: &str) -> Option<(usize, char)> {
    // Every forbidden character is a control character, or U+FFFE or U+FFFF, which start with 0xEF
    // in UTF-8. Scanning for those bytes without a branch is much faster than decoding characters.
    let has_suspect_byte = text.bytes().fold(false, |found, byte| {
        found | matches!(byte, 0x00..=0x08 | 0x0B | 0x0C | 0x0E..=0x1F | 0xEF)
    });
    if !has_suspect_byte {
        return None;
    }
    text.char_indices()
        .find(|(_, character)| !is_xml_char(*character))
}

/// Adds the line number of `offset` to the reason why a document is refused.
fn error_at(text: &str, offset: usize, reason: &str) -> String {
    let before = text.bytes().take(offset);
    let line = 1 + before.filter(|byte| *byte == b'\n').count();
    format!("the XML is not acceptable at line {line}: {reason}")
}

fn forbidden_char_error(character: char) -> String {
    format!("XML cannot carry the character U+{:04X}", character as u32)
}

fn syntax_error(error: impl Display) -> String {
    format!("it is not well-formed: {error}")
}

fn read_tree(reader: &mut NsReader<&[u8]>) -> Result<Element, String> {
    // The elements whose end tag is still to come. The first stands for the document itself.
    let mut open = Vec::with_capacity(USUAL_DEPTH);
    open.push(Element::default());
    let mut element_count = 0;

    loop {
        let (namespace, event) = reader.read_resolved_event().map_err(syntax_error)?;
        let depth = open.len();
        let Some(current) = open.last_mut() else {
            return Err("it has an end tag too many".to_owned());
        };

        match event {
            Event::Start(tag) => {
                if depth > MAX_DEPTH {
                    return Err(format!("it nests deeper than {MAX_DEPTH} elements"));
                }
                if element_count >= MAX_ELEMENTS {
                    return Err(format!("it has over {MAX_ELEMENTS} elements"));
                }
                element_count += 1;
                let element = read_start_tag(&tag, &namespace, current)?;
                open.push(element);
            }
            Event::End(_) => {
                if let Some(closed) = open.pop()
                    && let Some(parent) = open.last_mut()
                {
                    parent.children.push(closed);
                }
            }
            Event::Text(text) => current.text.push_str(&text.xml10_content()),
            Event::CData(text) => current.text.push_str(&text.xml10_content()),
            Event::GeneralRef(reference) => match surrogate_of(&reference) {
                Some(high) => current.text.push(read_surrogate_pair(high, reader)?),
                None => append_reference(&reference, &mut current.text)?,
            },
            Event::DocType(_) => return Err("a DOCTYPE is not allowed".to_owned()),
            Event::Eof if depth > 1 => {
                let name = quoted(&current.name);
                return Err(format!("it ends inside the element {name}"));
            }
            Event::Eof => return take_root(current),
            Event::Empty(_) | Event::Comment(_) | Event::Decl(_) | Event::PI(_) => {}
        }
    }
}

/// Takes the root element out of a document that has been read to its end.
fn take_root(document: &mut Element) -> Result<Element, String> {
    let Some(root) = document.children.pop() else {
        return Err("it has no element".to_owned());
    };
    if !document.children.is_empty() || document.value().is_some() {
        return Err("it has text or elements outside its root element".to_owned());
    }
    Ok(root)
}

/// Appends the text that a reference such as `&#13;` or `&amp;` stands for.
fn append_reference(reference: &BytesRef, text: &mut String) -> Result<(), String> {
    let character = reference.resolve_char_ref();
    if let Some(character) = character.map_err(|error| error.to_string())? {
        if !is_xml_char(character) {
            return Err(forbidden_char_error(character));
        }
        text.push(character);
        return Ok(());
    }

    let Some(replacement) = resolve_predefined_entity(reference) else {
        return Err(format!(
            "the entity {} is not defined; write a plain & as &amp;",
            quoted(reference)
        ));
    };
    text.push_str(replacement);
    Ok(())
}

/// Returns the UTF-16 surrogate that a reference such as `&#xD83D;` stands for, if it is one.
fn surrogate_of(reference: &BytesRef) -> Option<u16> {
    let number = reference.strip_prefix('#')?;
    let code = match number.strip_prefix('x') {
        Some(digits) => u16::from_str_radix(digits, 16).ok()?,
        None => number.parse().ok()?,
    };
    SURROGATES.contains(&code).then_some(code)
}

/// Reads the reference that must follow the reference to the surrogate `high`, and returns the
/// character that the pair stands for.
///
/// XML 1.0, 4.1, forbids references to surrogates, but Apache Axis 1.4 and other Java writers
/// escape each UTF-16 code unit of an emoji by itself.
fn read_surrogate_pair(high: u16, reader: &mut NsReader<&[u8]>) -> Result<char, String> {
    if let Event::GeneralRef(next) = reader.read_event().map_err(syntax_error)?
        && let Some(low) = surrogate_of(&next)
        && let Some(Ok(character)) = char::decode_utf16([high, low]).next()
    {
        return Ok(character);
    }
    Err(format!(
        "U+{high:04X} is half of a surrogate pair, and the other half is missing"
    ))
}

/// Makes an element, as yet without content, from its start tag.
fn read_start_tag(
    tag: &BytesStart,
    namespace: &ResolveResult,
    parent: &Element,
) -> Result<Element, String> {
    let namespace = match namespace {
        ResolveResult::Bound(namespace) => namespace.0,
        ResolveResult::Unbound | ResolveResult::Unknown(_) => "",
    };
    if namespace.len() > MAX_NAMESPACE_BYTES {
        return Err(format!(
            "a namespace is longer than {MAX_NAMESPACE_BYTES} bytes"
        ));
    }

    let name = tag.local_name().into_inner();
    if !is_valid_name(name) {
        let name = quoted(name);
        return Err(format!(
            "{name} is no element name; write a plain < as &lt;"
        ));
    }

    // Sharing the parent's namespace saves an allocation for most elements.
    let namespace = if namespace.is_empty() {
        Arc::default()
    } else if *namespace == *parent.namespace {
        parent.namespace.clone()
    } else {
        Arc::from(namespace)
    };

    Ok(Element {
        name: name.to_owned(),
        namespace,
        attributes: read_attributes(tag)?,
        children: Vec::new(),
        text: String::new(),
    })
}

fn is_valid_name(name: &str) -> bool {
    let is_start_char = |c: char| c.is_alphabetic() || c == '_';
    let is_name_char =
        |c: char| c.is_alphanumeric() || matches!(c, '_' | '-' | '.') || !c.is_ascii();
    name.starts_with(is_start_char) && name.chars().all(is_name_char)
}

/// Reads a start tag's attributes, leaving out its namespace declarations.
fn read_attributes(tag: &BytesStart) -> Result<Vec<Attribute>, String> {
    let mut attributes = Vec::new();
    for (index, attribute) in tag.attributes().enumerate() {
        let attribute = attribute.map_err(syntax_error)?;
        if index >= MAX_ATTRIBUTES {
            return Err(format!("an element has over {MAX_ATTRIBUTES} attributes"));
        }
        if attribute.key.as_namespace_binding().is_some() {
            continue;
        }

        let value = attribute
            .normalized_value(XmlVersion::Implicit1_0)
            .map_err(|error| error.to_string())?;
        attributes.push(Attribute {
            name: attribute.key.local_name().into_inner().to_owned(),
            value: value.into_owned(),
        });
    }
    Ok(attributes)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::web::xml::Writer;

    /// A proptest pattern that generates printable text with many characters that XML must escape.
    const AWKWARD_TEXT: &str = "(<|>|&|\"|\r|\n|\t| |]]>|\\PC){0,30}";
    /// A proptest pattern that generates printable text in which many characters need two UTF-16
    /// code units.
    const TEXT_OF_ALL_PLANES: &str = "(\\PC|[\u{10000}-\u{10FFFF}]){0,12}";
    /// A proptest pattern that generates pieces of XML markup in any order.
    const MARKUP_PIECES: &str =
        "(<a>|</a>|<b:c d='e'/>|<!\\[CDATA\\[|]]>|&|#|;|<|>|<!--|-->|é){0,16}";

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
            "<a>&#xD83D;</a>",
            "<a>&#xDE00;&#xD83D;</a>",
            "<a>&#xD83D; &#xDE00;</a>",
            "<a>&#xD83D;&#xD83D;</a>",
            "<a b/>",
            "<a><3/></a>",
        ] {
            assert!(parse(text).is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn written_text_reads_back_exactly(text in AWKWARD_TEXT) {
            let mut writer = Writer::default();
            writer.text_element("a", &text);
            prop_assert_eq!(parse(&writer.finish()).unwrap().text, text);
        }

        #[test]
        fn text_that_is_escaped_by_code_unit_reads_back(text in TEXT_OF_ALL_PLANES) {
            let hex: String = text.encode_utf16().map(|unit| format!("&#x{unit:X};")).collect();
            let decimal: String = text.encode_utf16().map(|unit| format!("&#{unit};")).collect();

            for escaped in [hex, decimal] {
                prop_assert_eq!(&parse(&format!("<a>{escaped}</a>")).unwrap().text, &text);
            }
        }

        #[test]
        fn any_markup_gives_a_tree_or_a_located_error(text in MARKUP_PIECES) {
            match parse(&text) {
                Ok(root) => prop_assert!(!root.name.is_empty()),
                Err(error) => prop_assert!(error.contains("line 1")),
            }
        }
    }
}
