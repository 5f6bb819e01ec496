//! XML for SOAP and REST: a tolerant reader, and a writer whose output never varies.

mod any_uri;
mod element;
mod read;
mod write;

pub use self::any_uri::any_uri;
pub use self::element::Element;
pub use self::read::parse;
pub use self::write::{Namespace, Writer, escape};

/// Returns whether XML 1.0 can carry a character, either literally or as a character reference.
fn is_xml_char(character: char) -> bool {
    matches!(character, '\t' | '\n' | '\r' | ' '..='\u{FFFD}' | '\u{10000}'..)
}
