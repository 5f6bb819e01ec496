//! The tree of a parsed XML document.

use std::sync::Arc;

/// An XML element, as [`super::parse`] returns it.
///
/// Look-ups go by local name and ignore letter case, because clients often get namespaces and
/// capitals wrong.
#[derive(Debug, Default)]
pub struct Element {
    /// The local name, without a prefix.
    pub name: String,
    /// The namespace URI. It is empty if the element has no namespace, or if its prefix was never
    /// declared.
    pub namespace: Arc<str>,
    /// The element's attributes, without its namespace declarations.
    pub(super) attributes: Vec<Attribute>,
    pub children: Vec<Element>,
    /// The element's own text, untrimmed, with entities and CDATA sections resolved.
    pub text: String,
}

#[derive(Debug)]
pub(super) struct Attribute {
    /// The local name, without a prefix.
    pub name: String,
    pub value: String,
}

impl Element {
    pub fn is_named(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    /// Returns the trimmed value of an attribute.
    pub fn attribute(&self, name: &str) -> Option<&str> {
        let mut attributes = self.attributes.iter();
        let attribute = attributes.find(|attribute| attribute.name.eq_ignore_ascii_case(name))?;
        Some(attribute.value.trim())
    }

    /// Returns whether a boolean attribute is present and is `true` or `1`.
    pub fn is_attribute_true(&self, name: &str) -> bool {
        self.attribute(name)
            .is_some_and(|value| value == "1" || value.eq_ignore_ascii_case("true"))
    }

    /// Returns the children that have this name and are not marked `xsi:nil`.
    pub fn children_named<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Element> {
        self.children
            .iter()
            .filter(move |child| child.is_named(name) && !child.is_attribute_true("nil"))
    }

    /// Returns the element's trimmed text, unless that is empty.
    pub fn value(&self) -> Option<&str> {
        let text = self.text.trim();
        if text.is_empty() { None } else { Some(text) }
    }

    /// Returns the first non-empty value among the children that have this name.
    pub fn child_value<'a>(&'a self, name: &'a str) -> Option<&'a str> {
        self.children_named(name).find_map(Element::value)
    }

    /// Returns the descendants that have this name, in document order.
    ///
    /// The search looks neither inside a match nor inside the elements named `skip`.
    pub fn descendants_named(&self, name: &str, skip: Option<&str>) -> Vec<&Element> {
        let mut found = Vec::new();
        self.collect_descendants(name, skip, &mut found);
        found
    }

    fn collect_descendants<'a>(
        &'a self,
        name: &str,
        skip: Option<&str>,
        found: &mut Vec<&'a Element>,
    ) {
        for child in &self.children {
            if child.is_named(name) {
                found.push(child);
            } else if !skip.is_some_and(|skip| child.is_named(skip)) {
                child.collect_descendants(name, skip, found);
            }
        }
    }
}
