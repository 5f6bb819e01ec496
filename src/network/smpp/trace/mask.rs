//! Masking the passwords and one-time codes in the text of a message or a receipt.
//!
//! The rules need nothing but one PDU's text, because the parts of a message may travel on
//! different binds, and a trace may begin between them. They mask too much rather than too little.

use super::secret_names;

/// Stands for a secret whose length is hidden too.
pub const HIDDEN: &str = "***";

/// The words that may stand between the name of a secret and the secret.
const LINKING_WORDS: [&str; 7] = ["", "is", "ist", "es", "est", "lautet", "was"];
/// The words in capitals that are no codes: opt-out words, and the kinds of voicemail SMS.
const KNOWN_CAPITALS: [&str; 5] = ["HELP", "START", "STATUS", "STOP", "SYNC"];
/// The fewest letters that make a word without digits look like a code.
const MIN_CODE_LETTERS: usize = 4;

/// The fields of a receipt's text that are shown (SMPP 3.4, appendix B).
const RECEIPT_FIELDS: [&str; 11] = [
    "id",
    "sub",
    "dlvrd",
    "date",
    "submit_date",
    "submitdate",
    "done_date",
    "donedate",
    "stat",
    "status",
    "err",
];
/// The first words of the receipt's fields `submit date` and `done date`.
const RECEIPT_WORDS: [&str; 2] = ["submit", "done"];
/// The names under which a receipt quotes the start of the message.
const QUOTE_NAMES: [&str; 4] = ["text", "txt", "msg", "message"];

/// Where a text lies in a concatenated message.
#[derive(Clone, Copy)]
pub struct Position {
    pub is_first: bool,
    pub is_last: bool,
}

impl Position {
    /// The position of a text that is a whole message.
    pub const WHOLE: Self = Self {
        is_first: true,
        is_last: true,
    };
}

/// Where a token stands, relative to a sentence that names a secret.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    Outside,
    /// The secret is still to come, even if a line or a sentence ends first.
    BeforeSecret,
    /// The secret may have begun, and lasts to the end of the sentence or the line.
    InSecret,
    /// The last token has ended the sentence, unless it was an abbreviation such as `Inc.`.
    AfterFullStop,
}

impl Place {
    /// Returns the place of the token that follows `token` and its `separator`.
    fn after(self, token: &str, separator: &str) -> Self {
        let after_name = secret_names::find_end(token).map(|end| &token[end..]);
        if self == Self::Outside && after_name.is_none() {
            return Self::Outside;
        }

        let announces_secret = after_name.is_some_and(|rest| bare_word(rest).is_empty())
            || token.ends_with([':', '：'])
            || (is_link(token) && (self == Self::BeforeSecret || !bare_word(token).is_empty()));
        if announces_secret {
            Self::BeforeSecret
        } else if separator.contains(['\n', '\r']) {
            Self::Outside
        } else if token.is_empty() {
            self
        } else if token.ends_with(['.', '!', '?', '。']) {
            Self::AfterFullStop
        } else {
            Self::InSecret
        }
    }
}

/// Replaces each character of every possible password or code in a message's text by `*`.
///
/// The text is taken in tokens, which end at white space or a semicolon. The password of a
/// voicemail STATUS contains neither, so it always lies within one token. A token at the edge of a
/// part may be a piece of any secret, and is masked whole.
pub fn text(text: &str, position: Position) -> String {
    let is_separator = |character: char| character.is_whitespace() || character == ';';
    let mut masked = String::with_capacity(text.len());
    let mut place = if position.is_first {
        Place::Outside
    } else {
        Place::BeforeSecret
    };

    for (index, piece) in text.split_inclusive(is_separator).enumerate() {
        let token = piece.trim_end_matches(is_separator);
        let separator = &piece[token.len()..];
        let starts_part = index == 0 && !position.is_first;
        let ends_part = separator.is_empty() && !position.is_last;

        // A field such as `;lang=en` ends the secret of the field before it.
        let is_next_field = masked.ends_with(';') && token.contains('=');
        if is_next_field || (place == Place::AfterFullStop && token.starts_with(char::is_uppercase))
        {
            place = Place::Outside;
        }
        let is_open = place == Place::Outside || (place == Place::BeforeSecret && is_link(token));

        if is_open && !starts_part && !ends_part {
            masked.push_str(&mask_token(token));
        } else {
            masked.push_str(&stars(token));
        }
        masked.push_str(separator);

        place = place.after(token, separator);
    }
    masked
}

fn is_link(token: &str) -> bool {
    is_one_of(bare_word(token), &LINKING_WORDS)
}

/// Masks the value of a secret that a token names, the path of a URL, and code-like words.
fn mask_token(token: &str) -> String {
    let secret_start = [start_of_named_secret(token), start_of_url_path(token)]
        .into_iter()
        .flatten()
        .min();
    let (open, secret) = token.split_at(secret_start.unwrap_or(token.len()));

    let mut masked = String::with_capacity(token.len());
    for piece in open.split_inclusive(|character| !is_word_character(character)) {
        let word = piece.trim_end_matches(|character| !is_word_character(character));
        if looks_like_code(word) {
            masked.push_str(&stars(word));
        } else {
            masked.push_str(word);
        }
        masked.push_str(&piece[word.len()..]);
    }
    masked + &stars(secret)
}

/// Returns where the value begins in a token such as `smtp_pw=secret` or `PIN:secret`.
fn start_of_named_secret(token: &str) -> Option<usize> {
    let after_name = &token[secret_names::find_end(token)?..];
    let value = after_name
        .strip_prefix([':', '=', '：', ',', '.'])
        .unwrap_or(after_name);
    Some(token.len() - value.len())
}

/// Returns where the path or the query of a URL begins, because a link may log its reader in.
fn start_of_url_path(token: &str) -> Option<usize> {
    let dot = token.find('.')?;
    let end_of_host = token[dot..].find(['/', '?', '#'])?;
    Some(dot + end_of_host + 1)
}

/// Returns a token without the punctuation around it.
fn bare_word(token: &str) -> &str {
    token.trim_matches(|character: char| !character.is_alphanumeric())
}

/// Whether a character can be part of a code: a Latin letter, or a digit of any script.
fn is_word_character(character: char) -> bool {
    character.is_ascii_alphabetic() || character.is_numeric()
}

/// Whether a word has a digit, or is long enough for a code and has a capital after its start.
fn looks_like_code(word: &str) -> bool {
    let has_inner_capital = word.chars().skip(1).any(char::is_uppercase);
    let is_letter_code =
        word.len() >= MIN_CODE_LETTERS && has_inner_capital && !KNOWN_CAPITALS.contains(&word);
    is_letter_code || word.contains(char::is_numeric)
}

/// Whether a character separates the fields of a receipt's text.
pub fn is_receipt_separator(character: char) -> bool {
    character.is_ascii_whitespace() || character == ',' || character == ';'
}

/// Masks all of a delivery receipt's text but its standard fields and the names of other fields.
///
/// The quote of the message is hidden whole, because it may be any piece of a secret, in any
/// coding.
pub fn receipt(text: &str) -> String {
    let mut masked = String::with_capacity(text.len());
    // Whether the last token was a standard field's name without a value, as in `stat: DELIVRD`.
    let mut expects_value = false;

    for piece in text.split_inclusive(is_receipt_separator) {
        let token = piece.trim_end_matches(is_receipt_separator);
        let separator = &piece[token.len()..];

        match token.split_once([':', '=']) {
            Some((name, _)) if is_one_of(name, &QUOTE_NAMES) => {
                return masked + &token[..=name.len()] + HIDDEN;
            }
            Some((name, value)) if is_one_of(name, &RECEIPT_FIELDS) => {
                masked.push_str(token);
                expects_value = value.is_empty();
            }
            Some((name, value)) if is_field_name(name) => {
                masked.push_str(&token[..=name.len()]);
                masked.push_str(&stars(value));
                expects_value = false;
            }
            _ if expects_value || is_one_of(token, &RECEIPT_WORDS) => {
                masked.push_str(token);
                expects_value = false;
            }
            _ => masked.push_str(&stars(token)),
        }
        masked.push_str(separator);
    }
    masked
}

fn is_field_name(name: &str) -> bool {
    let is_name_byte = |byte: u8| byte.is_ascii_lowercase() || byte == b'_';
    name.bytes().all(is_name_byte)
}

fn is_one_of(word: &str, words: &[&str]) -> bool {
    words.iter().any(|listed| listed.eq_ignore_ascii_case(word))
}

fn stars(secret: &str) -> String {
    "*".repeat(secret.chars().count())
}
