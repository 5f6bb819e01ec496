//! Reading XML tolerantly and writing it exactly.

mod read;
mod write;

pub use self::read::{Element, parse};
pub use self::write::{Writer, escape};

/// Whether XML 1.0 can carry a character at all.
fn is_legal(c: char) -> bool {
    matches!(c, '\t' | '\n' | '\r' | ' '..='\u{FFFD}' | '\u{10000}'..)
}
