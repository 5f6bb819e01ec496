//! The FETCH command (OMTP VVM, 1.1.4).

use imap_codec::imap_types::fetch::{
    MacroOrMessageDataItemNames, MessageDataItemName as Item, Section,
};
use imap_codec::imap_types::sequence::SequenceSet;

use super::flags::format_flags;
use super::section::{find_section, format_section_name};
use super::selected::{Access, NumberedMessage, Numbering};
use super::structure::{Extensions, NIL, format_body_structure, format_envelope, format_literal};
use super::{Authenticated, CommandResult, NOT_ALLOWED};
use crate::model::voicemail::entity::MimeEntity;
use crate::model::voicemail::{Flags, StoredMessage};
use crate::network::socket::SessionEnd;

/// The number of items in one FETCH is limited, because each item may need audio to be transcoded.
const MAX_ITEMS: usize = 32;
/// Once a buffered FETCH response exceeds this size, the buffer is sent before the next item.
const FLUSH_THRESHOLD_BYTES: usize = 16 * 1024;

impl Authenticated<'_> {
    pub(super) async fn fetch(
        &mut self,
        set: &SequenceSet,
        numbering: Numbering,
        requested: &MacroOrMessageDataItemNames<'_>,
    ) -> CommandResult {
        let mut items = match requested {
            MacroOrMessageDataItemNames::Macro(name) => name.expand(),
            MacroOrMessageDataItemNames::MessageDataItemNames(items) => items.clone(),
        };
        if items.len() > MAX_ITEMS || !items.iter().all(is_supported) {
            return Ok(NOT_ALLOWED.to_owned());
        }
        if numbering == Numbering::Uid && !items.contains(&Item::Uid) {
            items.insert(0, Item::Uid);
        }

        let mut messages = self.messages_in_set(set, numbering).await?;

        let is_writable = self.selected()?.access == Access::ReadWrite;
        let has_unseen = messages.iter().any(|numbered| !numbered.message.flags.seen);
        if is_writable && has_unseen && items.iter().any(sets_seen_flag) {
            let set_seen = |flags: Flags| Flags {
                seen: true,
                ..flags
            };
            self.update_flags(&mut messages, set_seen).await?;
            if !items.contains(&Item::Flags) {
                items.push(Item::Flags);
            }
        }

        for message in &messages {
            self.write_fetch_response(message, &items).await?;
        }
        Ok("OK FETCH completed".to_owned())
    }

    /// Writes the untagged FETCH response for one message.
    ///
    /// Each item with audio is sent before the next item is rendered, which bounds the memory used.
    async fn write_fetch_response(
        &mut self,
        numbered: &NumberedMessage,
        items: &[Item<'_>],
    ) -> Result<(), SessionEnd> {
        let message = &numbered.message;
        let rendered = self.user.view.render(message);
        let mut unsent = format!("* {} FETCH (", numbered.sequence);

        for (index, item) in items.iter().enumerate() {
            if unsent.len() > FLUSH_THRESHOLD_BYTES {
                self.socket.write(&std::mem::take(&mut unsent)).await?;
            }
            if index > 0 {
                unsent += " ";
            }

            if let Some(content) = ContentItem::from_item(item) {
                let section = content.section.as_ref();
                unsent += &content.name;
                unsent += " ";
                unsent += &self.format_section(message, &rendered, section).await?;
            } else if let Some(attribute) = format_attribute(item, message, &rendered) {
                unsent += &attribute;
            }
        }

        unsent += ")\r\n";
        self.socket.write(&unsent).await
    }

    /// Returns a section of a message as a literal. Returns NIL if there is no such section, or if
    /// the section has audio and the message has just been deleted.
    async fn format_section(
        &self,
        message: &StoredMessage,
        rendered: &MimeEntity,
        section: Option<&Section<'_>>,
    ) -> Result<String, SessionEnd> {
        let Some(content) = find_section(rendered, section) else {
            return Ok(NIL.to_owned());
        };
        let headers = content.headers;
        let Some(entity) = content.body_of else {
            return Ok(format_literal(&headers));
        };
        if !entity.has_media() {
            return Ok(format_literal(
                &(headers + &entity.write_body_without_media()),
            ));
        }

        let entity = entity.clone();
        let literal = self
            .voicemail
            .with_media(message.id, move |media| {
                format_literal(&(headers + &entity.write_body(media)))
            })
            .await?;
        Ok(literal.unwrap_or_else(|| NIL.to_owned()))
    }
}

/// A FETCH item that asks for a message's text, or for a section of the text.
struct ContentItem<'a> {
    /// The item's name in the response.
    name: String,
    /// The section that the item asks for, or `None` for the whole message.
    section: Option<Section<'a>>,
}

impl<'a> ContentItem<'a> {
    fn from_item(item: &Item<'a>) -> Option<Self> {
        match item {
            Item::Rfc822 => Some(Self {
                name: "RFC822".to_owned(),
                section: None,
            }),
            Item::Rfc822Header => Some(Self {
                name: "RFC822.HEADER".to_owned(),
                section: Some(Section::Header(None)),
            }),
            Item::Rfc822Text => Some(Self {
                name: "RFC822.TEXT".to_owned(),
                section: Some(Section::Text(None)),
            }),
            Item::BodyExt { section, .. } => {
                let section_name = section.as_ref().map(format_section_name);
                Some(Self {
                    name: format!("BODY[{}]", section_name.unwrap_or_default()),
                    section: section.clone(),
                })
            }
            _ => None,
        }
    }
}

/// Returns whether a FETCH item is supported. A partial fetch is not, because OMTP VVM excludes it,
/// and neither are the items of the BINARY extension.
fn is_supported(item: &Item) -> bool {
    match item {
        Item::BodyExt { partial, .. } => partial.is_none(),
        Item::Binary { .. } | Item::BinarySize { .. } => false,
        _ => true,
    }
}

/// Returns whether fetching the item marks a message as `\Seen`, which for a voicemail means heard.
fn sets_seen_flag(item: &Item) -> bool {
    matches!(
        item,
        Item::BodyExt { peek: false, .. } | Item::Rfc822 | Item::Rfc822Text
    )
}

/// Formats an item that describes a message, and so does not need the message's audio.
fn format_attribute(item: &Item, message: &StoredMessage, rendered: &MimeEntity) -> Option<String> {
    let attribute = match item {
        Item::Uid => format!("UID {}", message.uid),
        Item::Flags => format!("FLAGS {}", format_flags(message.flags)),
        Item::InternalDate => {
            let date = message.received_at.utc().format("%d-%b-%Y %H:%M:%S +0000");
            format!("INTERNALDATE \"{date}\"")
        }
        Item::Rfc822Size => format!("RFC822.SIZE {}", rendered.size()),
        Item::Envelope => format!("ENVELOPE {}", format_envelope(rendered)),
        Item::Body => format!("BODY {}", format_body_structure(rendered, Extensions::Omit)),
        Item::BodyStructure => {
            let structure = format_body_structure(rendered, Extensions::Include);
            format!("BODYSTRUCTURE {structure}")
        }
        _ => return None,
    };
    Some(attribute)
}
