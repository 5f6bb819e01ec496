//! GETMETADATA and SETMETADATA (OMTP VVM, 1.1.5 and 1.1.9), each of which supports a single entry.

use imap_codec::imap_types::core::NString8;
use imap_codec::imap_types::extensions::metadata::{Entry, EntryValue, GetMetadataOption};

use super::{Authenticated, CommandResult};
use crate::model::audio::Codec;
use crate::model::voicemail::greeting::GreetingType;

/// The entry that a client reads to learn which types of greeting it may upload.
const GREETING_TYPES_ENTRY: &str = "/private/VVM/GreetingTypesAllowed";
/// The entry that a client sets to the audio formats that it can play.
const ACCEPT_ENTRY: &str = "/private/VVM/Accept";

impl Authenticated<'_> {
    pub(super) async fn get_metadata(
        &mut self,
        options: &[GetMetadataOption],
        entries: &[Entry<'_>],
    ) -> CommandResult {
        if !options.is_empty() {
            return Ok("BAD GETMETADATA command not allowed".to_owned());
        }
        let is_supported = |entry: &Entry| is_named(entry, GREETING_TYPES_ENTRY);
        if !entries.iter().all(is_supported) {
            return Ok("BAD GETMETADATA invalid parameter".to_owned());
        }

        let types = GreetingType::ALL.map(GreetingType::metadata_name).join(",");
        let response = format!("* METADATA \"\" ({GREETING_TYPES_ENTRY} \"{types}\")\r\n");
        self.socket.write(&response).await?;
        Ok("OK GETMETADATA complete".to_owned())
    }

    /// Sets the codecs in which this session receives audio, and returns the tagged response.
    pub(super) fn set_metadata(&mut self, entries: &[EntryValue<'_>]) -> String {
        let codecs = self.requested_codecs(entries);
        if codecs.is_empty() {
            return "BAD invalid parameter".to_owned();
        }

        self.user.view.codecs = codecs;
        "OK SETMETADATA complete".to_owned()
    }

    /// Returns the codecs that a SETMETADATA asks for, or none if the command is not valid.
    ///
    /// Unknown codecs are skipped. The value NIL asks for the subscriber's default codecs.
    fn requested_codecs(&self, entries: &[EntryValue<'_>]) -> Vec<Codec> {
        let [EntryValue { entry, value }] = entries else {
            return Vec::new();
        };
        let NString8::NString(value) = value else {
            return Vec::new();
        };
        if !is_named(entry, ACCEPT_ENTRY) {
            return Vec::new();
        }

        match &value.0 {
            Some(list) => String::from_utf8_lossy(list.as_ref())
                .split(',')
                .filter_map(Codec::from_media_type)
                .collect(),
            None => self.voicemail.render_options(self.subscriber()).codecs,
        }
    }
}

fn is_named(entry: &Entry, name: &str) -> bool {
    entry.as_ref().eq_ignore_ascii_case(name.as_bytes())
}
