//! Formats IMAP strings, and the ENVELOPE and BODYSTRUCTURE of a message (RFC 3501, 7.4.2).

use crate::model::voicemail::entity::{MimeBody, MimeEntity};

/// IMAP's word for a missing value.
pub const NIL: &str = "NIL";

/// Whether a body structure includes the extension data, such as the disposition.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Extensions {
    /// Leaves out the extension data, as the FETCH item `BODY` requires.
    Omit,
    /// Includes the extension data, for the FETCH item `BODYSTRUCTURE`.
    Include,
}

pub fn format_literal(text: &str) -> String {
    format!("{{{}}}\r\n{text}", text.len())
}

/// Formats text as a quoted string. Android cannot read an escape inside a quoted string, so text
/// that would need an escape becomes a literal, as does text that is not printable ASCII.
pub fn format_string(text: &str) -> String {
    let is_quotable = |byte: u8| (b' '..=b'~').contains(&byte) && byte != b'"' && byte != b'\\';
    if text.bytes().all(is_quotable) {
        format!("\"{text}\"")
    } else {
        format_literal(text)
    }
}

pub fn format_envelope(message: &MimeEntity) -> String {
    let date = format_header(message, "Date");
    let subject = format_header(message, "Subject");
    let from = format_addresses(message, "From");
    let to = format_addresses(message, "To");
    let message_id = format_header(message, "Message-ID");

    // Sender and Reply-To repeat From. The NILs are Cc, Bcc and In-Reply-To.
    format!("({date} {subject} {from} {from} {from} {to} NIL NIL NIL {message_id})")
}

pub fn format_body_structure(entity: &MimeEntity, extensions: Extensions) -> String {
    let content_type = entity.header("Content-Type").unwrap_or_default();
    let (media_type, parameters) = split_parameters(content_type);
    let (main_type, subtype) = media_type.split_once('/').unwrap_or_default();

    let mut fields = String::new();
    if let MimeBody::Multipart { parts, .. } = &entity.body {
        for part in parts {
            fields += &format_body_structure(part, extensions);
        }
        fields += &format!(" \"{subtype}\"");
        if extensions == Extensions::Include {
            // The NILs are the disposition, the language and the location.
            fields += &format!(" {parameters} NIL NIL NIL");
        }
        return format!("({fields})");
    }

    let content_id = format_header(entity, "Content-ID");
    let encoding = entity.header("Content-Transfer-Encoding").unwrap_or("7bit");
    let size = entity.body_size();
    fields += &format!("\"{main_type}\" \"{subtype}\" {parameters}");
    // The NIL is the description.
    fields += &format!(" {content_id} NIL \"{encoding}\" {size}");

    if let MimeBody::Message(attached) = &entity.body {
        let envelope = format_envelope(attached);
        let structure = format_body_structure(attached, extensions);
        fields += &format!(" {envelope} {structure} {}", entity.body_lines());
    } else if main_type == "text" {
        fields += &format!(" {}", entity.body_lines());
    }

    if extensions == Extensions::Include {
        // The NILs are the MD5 sum, the language and the location.
        fields += &format!(" NIL {} NIL NIL", format_disposition(entity));
    }
    format!("({fields})")
}

/// Formats a header's value as a string, or as NIL if the header is missing.
fn format_header(entity: &MimeEntity, name: &str) -> String {
    match entity.header(name) {
        Some(value) => format_string(value),
        None => NIL.to_owned(),
    }
}

/// Formats the addresses in a header as a list. They have no display names and no source routes.
fn format_addresses(message: &MimeEntity, header: &str) -> String {
    let mut addresses = String::new();
    for address in message.header(header).unwrap_or_default().split(", ") {
        if let Some((local_part, host)) = address.split_once('@') {
            let local_part = format_string(local_part);
            let host = format_string(host);
            addresses += &format!("(NIL NIL {local_part} {host})");
        }
    }
    format!("({addresses})")
}

fn format_disposition(entity: &MimeEntity) -> String {
    let Some(header) = entity.header("Content-Disposition") else {
        return NIL.to_owned();
    };
    let (disposition, parameters) = split_parameters(header);
    format!("(\"{disposition}\" {parameters})")
}

/// Splits a header such as `audio/amr; name="a.amr"` into its value and its parameters, which are
/// formatted as an IMAP list. The header is one that parlayd rendered, so its spacing is known.
fn split_parameters(header: &str) -> (&str, String) {
    let mut pieces = header.split("; ");
    let value = pieces.next().unwrap_or_default();

    let mut strings = Vec::new();
    for parameter in pieces {
        if let Some((name, quoted_value)) = parameter.split_once('=') {
            strings.push(format_string(name));
            strings.push(format_string(quoted_value.trim_matches('"')));
        }
    }

    if strings.is_empty() {
        (value, NIL.to_owned())
    } else {
        (value, format!("({})", strings.join(" ")))
    }
}
