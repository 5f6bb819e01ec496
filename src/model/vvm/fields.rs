//! The legal values of the fields of a SYNC SMS (OMTP VVM 1.2, clause 8.1.2) and a STATUS SMS
//! (clause 8.1.5).

/// The format of the `dt` field, the time of a deposit.
const DEPOSIT_TIME_FORMAT: &str = "%d/%m/%Y %H:%M %z";

/// Checks one field. A field that the standard does not restrict, such as a vendor's own, passes
/// if a phone can parse it.
///
/// An error completes the sentence "the field must be …". It never quotes the value, which may be
/// a password.
pub fn check_field(name: &str, value: &str) -> Result<(), &'static str> {
    let is_name_byte = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_';
    if name.is_empty() || !name.bytes().all(is_name_byte) {
        return Err("named with letters, digits and _");
    }

    let is_one_of = |legal: &[&str]| legal.contains(&value);
    match name {
        // The event: new message, mailbox update or greetings update.
        "ev" => require(is_one_of(&["NM", "MBU", "GU"]), "NM, MBU or GU"),
        // The type of a new message.
        "t" => require(is_one_of(&["v", "o", "f", "i", "e"]), "v, o, f, i or e"),
        // The provisioning state.
        "st" => require(is_one_of(&["N", "R", "P", "U", "B"]), "N, R, P, U or B"),
        // The return code.
        "rc" => require(
            matches!(value.as_bytes(), [b'0'..=b'7']),
            "a digit from 0 to 7",
        ),
        // Whether the new user tutorial requires the subscriber to change the PIN.
        "pm" => require(is_one_of(&["Y", "N"]), "Y or N"),
        // What the new user tutorial asks the subscriber to record: a greeting, a voice signature,
        // both or neither.
        "gm" => require(is_one_of(&["G", "V", "B", "N"]), "G, V, B or N"),
        // The UID of a new message.
        "id" => require(is_digits(value, 21), "up to 21 digits"),
        // The count of new messages, a message's length, the IMAP and SMTP ports, and the longest
        // greeting and voice signature.
        "c" | "l" | "ipt" | "spt" | "g_len" | "vs_len" => {
            require(is_digits(value, 5), "up to 5 digits")
        }
        // The MSISDN of a new message's sender.
        "s" => require(is_digits(value.trim_start_matches('+'), 29), "a number"),
        "dt" => require(
            chrono::DateTime::parse_from_str(value, DEPOSIT_TIME_FORMAT).is_ok(),
            "a time such as 02/08/2008 12:53 +0200",
        ),
        _ => require(
            is_safe_value(value),
            "ASCII without spaces or semicolons, and not empty",
        ),
    }
}

fn require(is_valid: bool, expected: &'static str) -> Result<(), &'static str> {
    if is_valid { Ok(()) } else { Err(expected) }
}

fn is_digits(text: &str, max_digits: usize) -> bool {
    (1..=max_digits).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Returns whether phones can parse a field's value. Phones lose data if a value is empty or
/// contains a space.
fn is_safe_value(value: &str) -> bool {
    let is_safe = |byte: u8| byte.is_ascii_graphic() && byte != b';';
    !value.is_empty() && value.bytes().all(is_safe)
}
