//! Refusing a message that needs more SMS than `max_parts` allows.

use super::Mmm;
use crate::model::fault::{Fault, FaultKind};
use crate::model::messaging::message::Content;
use crate::model::messaging::payload::Payload;
use crate::model::sms::encoding::Encoding;
use crate::model::sms::raw::RawSms;
use crate::model::sms::segment::Segments;
use crate::model::sms::text;

/// The most bytes of a payload that one SMS can carry: 160 septets, each of two bytes in UTF-8.
const MOST_BYTES_PER_PART: usize = 320;
/// How many bytes of text or 8-bit data always fit one part: 67 code units of UTF-16, less one that
/// stays unused before a surrogate pair.
const FEWEST_BYTES_PER_PART: usize = 66;

impl Mmm {
    /// Fails with SVC0280 if a text, binary or raw payload needs more than `max_parts` SMS.
    ///
    /// Call this before anything else decodes or splits the payload, because it bounds that work.
    pub(super) fn check_length(&self, payload: &Payload) -> Result<(), Fault> {
        let is_raw = match payload {
            Payload::Raw(_) => true,
            Payload::Text(_) | Payload::Flash(_) | Payload::Binary(_) => false,
            Payload::Logo(..) | Payload::Ringtone(..) | Payload::VvmSms(_) => return Ok(()),
        };
        let max_parts = self.settings.max_parts;

        if payload.size() > max_parts * MOST_BYTES_PER_PART {
            let segments = sample(payload).segments(None, Encoding::default());
            return Err(self.too_long(&format!("over {max_parts}"), &segments));
        }

        // A raw message's header may leave room for only a few bytes in each part.
        if is_raw || payload.size() > max_parts * FEWEST_BYTES_PER_PART {
            self.count_parts(&payload.to_content(None)?)?;
        }
        Ok(())
    }

    /// Returns how many SMS the content needs, or SVC0280 if that is more than `max_parts`.
    pub(super) fn count_parts(&self, content: &Content) -> Result<u8, Fault> {
        let segments = content.segments(None, Encoding::default());
        let parts = segments.count();

        if parts > self.settings.max_parts {
            return Err(self.too_long(&parts.to_string(), &segments));
        }
        Ok(u8::try_from(parts).unwrap_or(u8::MAX))
    }

    /// Makes the fault SVC0280 for a message that has the coding and the header of `segments`.
    fn too_long(&self, needed_parts: &str, segments: &Segments) -> Fault {
        let max_parts = self.settings.max_parts;
        let max_chars = segments.capacity(max_parts);
        let detail = format!(
            "the message needs {needed_parts} SMS, and {max_parts} are allowed: \
             {max_chars} characters of its kind"
        );
        FaultKind::TooLong.with(&[&max_chars.to_string()], detail)
    }
}

/// Returns content of at most one character that gets the same coding and header as `payload`.
fn sample(payload: &Payload) -> Content {
    match payload {
        Payload::Text(text) | Payload::Flash(text) => {
            Content::Text(text::first_needing_ucs2(text).into_iter().collect())
        }
        Payload::Raw(raw) => Content::Raw(RawSms {
            elements: raw.elements.clone(),
            data: Vec::new(),
            ..*raw
        }),
        _ => Content::Binary(Vec::new()),
    }
}
