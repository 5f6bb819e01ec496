//! The sections of a message that FETCH can ask for, such as `BODY[1.MIME]` or `BODY[HEADER]`.

use imap_codec::imap_types::core::AString;
use imap_codec::imap_types::fetch::{Part, Section};

use super::structure::format_string;
use crate::model::voicemail::entity::{MimeBody, MimeEntity};

/// The content of a section: header lines, a body, or header lines followed by a body.
pub struct SectionContent<'a> {
    pub headers: String,
    /// The entity whose body follows the headers. Rendering the body may need the message's audio,
    /// so that is left to the caller.
    pub body_of: Option<&'a MimeEntity>,
}

impl<'a> SectionContent<'a> {
    fn headers_only(entity: &MimeEntity, is_wanted: impl Fn(&str) -> bool) -> Self {
        Self {
            headers: entity.write_headers(is_wanted),
            body_of: None,
        }
    }

    fn body_only(entity: &'a MimeEntity) -> Self {
        Self {
            headers: String::new(),
            body_of: Some(entity),
        }
    }
}

/// Returns a section of the message `root`, or the whole message if `section` is `None`. Returns
/// `None` if the message has no such section.
pub fn find_section<'a>(
    root: &'a MimeEntity,
    section: Option<&Section>,
) -> Option<SectionContent<'a>> {
    let all_headers = |_name: &str| true;

    let content = match section {
        None => SectionContent {
            headers: root.write_headers(all_headers),
            body_of: Some(root),
        },
        Some(Section::Part(path)) => SectionContent::body_only(find_part(root, path)?),
        Some(Section::Mime(path)) => {
            SectionContent::headers_only(find_part(root, path)?, all_headers)
        }
        Some(Section::Text(path)) => SectionContent::body_only(find_message(root, path.as_ref())?),
        Some(Section::Header(path)) => {
            SectionContent::headers_only(find_message(root, path.as_ref())?, all_headers)
        }
        Some(Section::HeaderFields(path, names)) => {
            let message = find_message(root, path.as_ref())?;
            SectionContent::headers_only(message, |name| is_listed(names.as_ref(), name))
        }
        Some(Section::HeaderFieldsNot(path, names)) => {
            let message = find_message(root, path.as_ref())?;
            SectionContent::headers_only(message, |name| !is_listed(names.as_ref(), name))
        }
    };
    Some(content)
}

/// Returns the MIME part with a part number such as `2.1`.
fn find_part<'a>(root: &'a MimeEntity, path: &Part) -> Option<&'a MimeEntity> {
    let mut entity = root;

    for (depth, number) in path.0.as_ref().iter().enumerate() {
        // The parts of a `message/rfc822` part are the parts of the message inside it.
        let mut is_message = depth == 0;
        if let MimeBody::Message(attached) = &entity.body {
            entity = attached;
            is_message = true;
        }

        entity = match &entity.body {
            MimeBody::Multipart { parts, .. } => parts.get(number.get() as usize - 1)?,
            // A message that is not multipart is its own part 1.
            _ if is_message && number.get() == 1 => entity,
            _ => return None,
        };
    }
    Some(entity)
}

/// Returns the message that is attached as the part `path`, or `root` itself if there is no path.
fn find_message<'a>(root: &'a MimeEntity, path: Option<&Part>) -> Option<&'a MimeEntity> {
    let Some(path) = path else {
        return Some(root);
    };
    match &find_part(root, path)?.body {
        MimeBody::Message(attached) => Some(attached),
        _ => None,
    }
}

fn is_listed(header_names: &[AString], name: &str) -> bool {
    header_names
        .iter()
        .any(|listed| listed.as_ref().eq_ignore_ascii_case(name.as_bytes()))
}

/// Formats a section as the response repeats it between the brackets of `BODY[…]`.
pub fn format_section_name(section: &Section) -> String {
    let path = match section {
        Section::Part(path) | Section::Mime(path) => Some(path),
        Section::Text(path)
        | Section::Header(path)
        | Section::HeaderFields(path, _)
        | Section::HeaderFieldsNot(path, _) => path.as_ref(),
    };
    let mut components: Vec<String> = match path {
        Some(path) => path.0.as_ref().iter().map(ToString::to_string).collect(),
        None => Vec::new(),
    };

    match section {
        Section::Part(_) => {}
        Section::Mime(_) => components.push("MIME".to_owned()),
        Section::Text(_) => components.push("TEXT".to_owned()),
        Section::Header(_) => components.push("HEADER".to_owned()),
        Section::HeaderFields(_, names) => {
            let names = format_header_names(names.as_ref());
            components.push(format!("HEADER.FIELDS ({names})"));
        }
        Section::HeaderFieldsNot(_, names) => {
            let names = format_header_names(names.as_ref());
            components.push(format!("HEADER.FIELDS.NOT ({names})"));
        }
    }
    components.join(".")
}

/// Joins header names with spaces, quoting only the names that need it.
fn format_header_names(names: &[AString]) -> String {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'-';

    let mut formatted = Vec::new();
    for name in names {
        let name = String::from_utf8_lossy(name.as_ref());
        if !name.is_empty() && name.bytes().all(is_plain) {
            formatted.push(name.into_owned());
        } else {
            formatted.push(format_string(&name));
        }
    }
    formatted.join(" ")
}
