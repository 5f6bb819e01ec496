//! Writing ENVELOPE and BODYSTRUCTURE (RFC 3501, 7.4.2).

use crate::model::voicemail::entity::{Body, Entity};

pub fn literal(text: &str) -> String {
    format!("{{{}}}\r\n{text}", text.len())
}

/// Android cannot read an escape inside a quoted string, so text that would need one is a literal.
pub fn string(text: Option<&str>) -> String {
    match text {
        None => "NIL".to_owned(),
        Some(text)
            if text
                .bytes()
                .all(|byte| (b' '..=b'~').contains(&byte) && byte != b'"' && byte != b'\\') =>
        {
            format!("\"{text}\"")
        }
        Some(text) => literal(text),
    }
}

pub fn envelope(message: &Entity) -> String {
    let addresses = |name| {
        let each = message
            .header(name)
            .unwrap_or_default()
            .split(", ")
            .filter_map(|address| address.split_once('@'));
        format!(
            "({})",
            each.map(|(local, host)| format!(
                "(NIL NIL {} {})",
                string(Some(local)),
                string(Some(host))
            ))
            .collect::<String>()
        )
    };
    let ([date, subject, id], from) = (
        ["Date", "Subject", "Message-ID"].map(|name| string(message.header(name))),
        addresses("From"),
    );
    format!(
        "({date} {subject} {from} {from} {from} {} NIL NIL NIL {id})",
        addresses("To")
    )
}

/// The value of a header that we wrote, and its parameters as a list.
fn with_parameters(header: &str) -> (&str, String) {
    let mut pieces = header.split("; ");
    let value = pieces.next().unwrap_or_default();
    let pairs = pieces
        .filter_map(|piece| piece.split_once('='))
        .flat_map(|(name, value)| [name, value.trim_matches('"')]);
    let strings: Vec<String> = pairs.map(|text| string(Some(text))).collect();
    (
        value,
        if strings.is_empty() {
            "NIL".to_owned()
        } else {
            format!("({})", strings.join(" "))
        },
    )
}

pub fn structure(entity: &Entity, extended: bool) -> String {
    let (media_type, parameters) =
        with_parameters(entity.header("Content-Type").unwrap_or_default());
    let (kind, subtype) = media_type.split_once('/').unwrap_or_default();
    if let Body::Parts { parts, .. } = &entity.body {
        let extension = if extended {
            format!(" {parameters} NIL NIL NIL")
        } else {
            String::new()
        };
        return format!(
            "({} \"{subtype}\"{extension})",
            parts
                .iter()
                .map(|part| structure(part, extended))
                .collect::<String>()
        );
    }
    let (id, encoding) = (
        string(entity.header("Content-ID")),
        entity.header("Content-Transfer-Encoding").unwrap_or("7bit"),
    );
    let particular = match &entity.body {
        Body::Message(inner) => format!(
            " {} {} {}",
            envelope(inner),
            structure(inner, extended),
            entity.body_lines()
        ),
        _ if kind == "text" => format!(" {}", entity.body_lines()),
        _ => String::new(),
    };
    let disposition = entity
        .header("Content-Disposition")
        .map(with_parameters)
        .map(|(value, parameters)| format!("(\"{value}\" {parameters})"));
    let extension = if extended {
        format!(" NIL {} NIL NIL", disposition.as_deref().unwrap_or("NIL"))
    } else {
        String::new()
    };
    format!(
        "(\"{kind}\" \"{subtype}\" {parameters} {id} NIL \"{encoding}\" {}{particular}{extension})",
        entity.body_size()
    )
}
