//! FETCH

use imap_codec::imap_types::core::AString;
use imap_codec::imap_types::fetch::{
    MacroOrMessageDataItemNames, MessageDataItemName as Item, Part, Section,
};
use imap_codec::imap_types::sequence::SequenceSet;

use super::folder::{Numbered, flag_list};
use super::structure::{envelope, literal, string, structure};
use super::{Answer, Call, End, NOT_ALLOWED};
use crate::model::voicemail::entity::{Body, Entity};
use crate::model::voicemail::{Flags, StoredMessage};

/// Each may cost a transcoding.
const MAX_ITEMS: usize = 32;
const WRITE_FROM: usize = 16 * 1024;

/// What a section of a message is made of: some headers, and the body of some entity.
type Extract<'a> = (String, Option<&'a Entity>);

impl Call<'_> {
    pub(super) async fn fetch(
        &mut self,
        set: &SequenceSet,
        wanted: &MacroOrMessageDataItemNames<'_>,
        by_uid: bool,
    ) -> Answer {
        let mut items = match wanted {
            MacroOrMessageDataItemNames::Macro(name) => name.expand(),
            MacroOrMessageDataItemNames::MessageDataItemNames(items) => items.clone(),
        };
        let is_refused = |item: &Item| {
            matches!(
                item,
                Item::BodyExt {
                    partial: Some(_),
                    ..
                } | Item::Binary { .. }
                    | Item::BinarySize { .. }
            )
        };
        if items.iter().any(is_refused) || items.len() > MAX_ITEMS {
            return Ok(NOT_ALLOWED.to_owned());
        }
        if by_uid && !items.contains(&Item::Uid) {
            items.insert(0, Item::Uid);
        }
        let mut messages = self.named(set, by_uid).await?;
        let plays = items.iter().any(|item| {
            matches!(
                item,
                Item::BodyExt { peek: false, .. } | Item::Rfc822 | Item::Rfc822Text
            )
        });
        if plays
            && !self.selected()?.read_only
            && messages.iter().any(|one| !one.message.flags.seen)
        {
            self.set_flags(&mut messages, |flags| Flags {
                seen: true,
                ..flags
            })
            .await?;
            items.extend((!items.contains(&Item::Flags)).then_some(Item::Flags));
        }
        for Numbered { sequence, message } in &messages {
            self.write_values(*sequence, message, &items).await?;
        }
        Ok("OK FETCH completed".to_owned())
    }

    /// Each piece of media is sent before the next is made. That of a message which has just been deleted is NIL.
    async fn write_values(
        &mut self,
        sequence: u32,
        message: &StoredMessage,
        items: &[Item<'_>],
    ) -> Result<(), End> {
        let (entity, mut unsent) = (
            self.user.view.render(message),
            format!("* {sequence} FETCH ("),
        );
        for (index, item) in items.iter().enumerate() {
            if unsent.len() > WRITE_FROM {
                self.socket.write(&std::mem::take(&mut unsent)).await?;
            }
            unsent += if index > 0 { " " } else { "" };
            let (name, extract) = match item {
                Item::Rfc822 => ("RFC822".to_owned(), extract(&entity, None)),
                Item::Rfc822Header => (
                    "RFC822.HEADER".to_owned(),
                    extract(&entity, Some(&Section::Header(None))),
                ),
                Item::Rfc822Text => (
                    "RFC822.TEXT".to_owned(),
                    extract(&entity, Some(&Section::Text(None))),
                ),
                Item::BodyExt { section, .. } => (
                    format!(
                        "BODY[{}]",
                        section.as_ref().map(section_name).unwrap_or_default()
                    ),
                    extract(&entity, section.as_ref()),
                ),
                _ => {
                    unsent.extend(fact(item, message, &entity));
                    continue;
                }
            };
            let content = match extract {
                None => "NIL".to_owned(),
                Some((head, Some(part))) if part.has_media() => {
                    let part = part.clone();
                    let whole = self.voicemail.with_media(message.id, move |media| {
                        literal(&(head + &part.body(media)))
                    });
                    whole.await?.unwrap_or_else(|| "NIL".to_owned())
                }
                Some((head, part)) => {
                    literal(&(head + &part.map(Entity::text).unwrap_or_default()))
                }
            };
            unsent.extend([&name, " ", &content]);
        }
        self.socket.write(&(unsent + ")\r\n")).await
    }
}

/// An item that needs no content.
fn fact(item: &Item, message: &StoredMessage, entity: &Entity) -> Option<String> {
    Some(match item {
        Item::Uid => format!("UID {}", message.uid),
        Item::Flags => format!("FLAGS {}", flag_list(message.flags)),
        Item::InternalDate => {
            format!(
                "INTERNALDATE \"{}\"",
                message.received_at.utc().format("%d-%b-%Y %H:%M:%S +0000")
            )
        }
        Item::Rfc822Size => format!("RFC822.SIZE {}", entity.size()),
        Item::Envelope => format!("ENVELOPE {}", envelope(entity)),
        Item::Body => format!("BODY {}", structure(entity, false)),
        Item::BodyStructure => format!("BODYSTRUCTURE {}", structure(entity, true)),
        _ => return None,
    })
}

/// The entity that a part number names. A message that is not multipart is its own part 1.
fn part<'a>(message: &'a Entity, path: &Part) -> Option<&'a Entity> {
    path.0
        .as_ref()
        .iter()
        .enumerate()
        .try_fold(message, |entity, (depth, number)| {
            let (entity, is_message) = if let Body::Message(inner) = &entity.body {
                (&**inner, true)
            } else {
                (entity, depth == 0)
            };
            match &entity.body {
                Body::Parts { parts, .. } => parts.get(number.get() as usize - 1),
                _ => (is_message && number.get() == 1).then_some(entity),
            }
        })
}

fn extract<'a>(root: &'a Entity, section: Option<&Section>) -> Option<Extract<'a>> {
    let message = |path: &Option<Part>| match path {
        None => Some(root),
        Some(path) => part(root, path).and_then(|part| {
            if let Body::Message(inner) = &part.body {
                Some(&**inner)
            } else {
                None
            }
        }),
    };
    let is_among = |names: &[AString], name: &str| {
        names
            .iter()
            .any(|wanted| wanted.as_ref().eq_ignore_ascii_case(name.as_bytes()))
    };
    Some(match section {
        None => (root.head(|_| true), Some(root)),
        Some(Section::Part(path)) => (String::new(), Some(part(root, path)?)),
        Some(Section::Mime(path)) => (part(root, path)?.head(|_| true), None),
        Some(Section::Text(path)) => (String::new(), Some(message(path)?)),
        Some(Section::Header(path)) => (message(path)?.head(|_| true), None),
        Some(Section::HeaderFields(path, names)) => (
            message(path)?.head(|name| is_among(names.as_ref(), name)),
            None,
        ),
        Some(Section::HeaderFieldsNot(path, names)) => (
            message(path)?.head(|name| !is_among(names.as_ref(), name)),
            None,
        ),
    })
}

fn section_name(section: &Section) -> String {
    let list = |names: &[AString]| {
        let name = |name: &AString| {
            let name = String::from_utf8_lossy(name.as_ref());
            if !name.is_empty()
                && name
                    .bytes()
                    .all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
            {
                name.into_owned()
            } else {
                string(Some(&name))
            }
        };
        names.iter().map(name).collect::<Vec<_>>().join(" ")
    };
    let (path, last) = match section {
        Section::Part(path) => (Some(path), None),
        Section::Mime(path) => (Some(path), Some("MIME".to_owned())),
        Section::Text(path) => (path.as_ref(), Some("TEXT".to_owned())),
        Section::Header(path) => (path.as_ref(), Some("HEADER".to_owned())),
        Section::HeaderFields(path, names) => (
            path.as_ref(),
            Some(format!("HEADER.FIELDS ({})", list(names.as_ref()))),
        ),
        Section::HeaderFieldsNot(path, names) => (
            path.as_ref(),
            Some(format!("HEADER.FIELDS.NOT ({})", list(names.as_ref()))),
        ),
    };
    path.into_iter()
        .flat_map(|path| path.0.as_ref())
        .map(ToString::to_string)
        .chain(last)
        .collect::<Vec<_>>()
        .join(".")
}
