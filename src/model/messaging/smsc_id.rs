//! The message id that an SMSC gives to a submitted part, and the normalised form, or *key*, by
//! which such ids are compared.

/// How many characters of an SMSC's message id are kept. SMPP allows 64.
pub const MAX_ID_CHARS: usize = 128;
/// Ends the key of a part whose id the SMSC has given to a later message.
const REISSUED_MARK: &str = " reissued";

/// Returns the key of an SMSC's message id: the id in lower case, without spaces, control
/// characters, a leading `0x` or leading zeros.
pub fn key(id: &str) -> String {
    let mut lower_case = String::with_capacity(id.len());
    for byte in id.bytes().filter(u8::is_ascii_graphic).take(MAX_ID_CHARS) {
        lower_case.push(char::from(byte.to_ascii_lowercase()));
    }

    let unpadded = lower_case
        .strip_prefix("0x")
        .unwrap_or(&lower_case)
        .trim_start_matches('0');
    if unpadded.is_empty() {
        "0".to_owned()
    } else if unpadded.len() == lower_case.len() {
        // No prefix or leading zero was removed, so `lower_case` is returned without a second
        // allocation.
        lower_case
    } else {
        unpadded.to_owned()
    }
}

/// Returns the key under which a part is indexed once the SMSC has given its id, `key`, to a later
/// message. No id has such a key, because [`key`] removes spaces.
///
/// A key of their own keeps such parts out of the look-up that is made for each new message id.
/// That look-up would otherwise grow without limit at an SMSC that always gives the same id.
pub fn reissued_key(key: &str) -> String {
    format!("{key}{REISSUED_MARK}")
}

/// Undoes [`reissued_key`]. Any other key is returned as it is.
pub fn original_key(indexed_key: &str) -> &str {
    indexed_key
        .strip_suffix(REISSUED_MARK)
        .unwrap_or(indexed_key)
}
