//! Reading the message parts of an operation, with tolerance for the mistakes that clients make.

use std::iter;

use crate::model::fault::Fault;
use crate::model::partner::charging::Charging;
use crate::web::xml::Element;

/// The arguments of one operation, which Parlay X calls message parts.
///
/// Parts may come in any order and namespace. An empty or nil part counts as absent.
pub struct Arguments<'a> {
    operation: &'a Element,
}

impl<'a> Arguments<'a> {
    pub fn new(operation: &'a Element) -> Self {
        Self { operation }
    }

    /// Returns the trimmed text of an argument that may be absent.
    pub fn optional(&self, name: &'static str) -> Result<Option<&'a str>, Fault> {
        self.single_value(name, |element| element.text.trim())
    }

    /// Returns the first value of an argument that never causes a fault, even if it repeats.
    pub fn first(&self, name: &'static str) -> Option<&'a str> {
        self.elements_named(name).find_map(Element::value)
    }

    /// Returns the trimmed text of an argument that must be present.
    pub fn required(&self, name: &'static str) -> Result<&'a str, Fault> {
        self.optional(name)?.ok_or_else(|| Fault::missing(name))
    }

    /// Returns the text of an argument that must be present, with all its white space.
    pub fn required_untrimmed(&self, name: &'static str) -> Result<&'a str, Fault> {
        self.single_value(name, |element| &element.text)?
            .ok_or_else(|| Fault::missing(name))
    }

    /// Returns the values of an argument that may repeat.
    pub fn list(&self, name: &'static str) -> Vec<String> {
        let mut values = Vec::new();
        for element in self.elements_named(name) {
            // Some SOAP stacks wrap each item of an array in an element of their own.
            for item in iter::once(element).chain(&element.children) {
                if let Some(value) = item.value() {
                    values.push(value.to_owned());
                }
            }
        }
        values
    }

    /// Returns the first `charging` part that is not empty.
    pub fn charging(&self) -> Option<Charging> {
        let mut elements = self.operation.children_named("charging");
        elements.find_map(|element| {
            let field = |name| element.child_value(name).map(str::to_owned);
            let charging = Charging {
                description: field("description"),
                currency: field("currency"),
                amount: field("amount"),
                code: field("code"),
            };
            charging.non_empty()
        })
    }

    /// Returns the elements named `name`, both in the operation and in its `SimpleReference`. Both
    /// are searched because clients put arguments inside the reference that belong outside it, and
    /// the other way round.
    fn elements_named(&self, name: &'static str) -> impl Iterator<Item = &'a Element> + use<'a> {
        iter::once(self.operation)
            .chain(self.operation.children_named("reference"))
            .chain(self.operation.children_named("receiptRequest"))
            .flat_map(move |parent| parent.children_named(name))
    }

    /// Returns the value of an argument that must not repeat, as `text_of` reads it.
    ///
    /// An argument that contains markup, or that is given twice with different values, is refused:
    /// choosing its value would be a guess.
    fn single_value(
        &self,
        name: &'static str,
        text_of: fn(&Element) -> &str,
    ) -> Result<Option<&'a str>, Fault> {
        let has_markup = |element: &Element| !element.children.is_empty();
        if self.elements_named(name).any(has_markup) {
            let detail = format!("{name} holds elements; write < in text as &lt;");
            return Err(Fault::invalid(name, detail));
        }

        let texts = self.elements_named(name).map(text_of);
        let mut values = texts.filter(|text| !text.is_empty());
        let first = values.next();
        if values.any(|value| Some(value) != first) {
            let detail = format!("{name} is given twice, with different values");
            return Err(Fault::invalid(name, detail));
        }
        Ok(first)
    }
}
