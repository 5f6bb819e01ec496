//! The SEARCH command (OMTP VVM, 1.1.8).

use std::cmp::Ordering;

use imap_codec::imap_types::core::AString;
use imap_codec::imap_types::datetime::NaiveDate;
use imap_codec::imap_types::search::SearchKey;

use super::flags::GREETING_ON;
use super::selected::{NumberedMessage, Numbering, SelectedFolder};
use super::{Authenticated, CommandResult};
use crate::model::time::Timestamp;
use crate::model::voicemail::entity::MimeEntity;

/// The number of search keys is limited, because each key may scan every transcript in the folder.
const MAX_KEYS: usize = 32;
const BAD_CHARSET: &str = "NO [BADCHARSET (UTF-8 US-ASCII)] the character set is not supported";

impl Authenticated<'_> {
    pub(super) async fn search(
        &mut self,
        charset: Option<&str>,
        keys: &[SearchKey<'_>],
        numbering: Numbering,
    ) -> CommandResult {
        if !charset.is_none_or(is_supported_charset) {
            return Ok(BAD_CHARSET.to_owned());
        }
        if keys.iter().map(count_keys).sum::<usize>() > MAX_KEYS {
            return Ok(format!("BAD a search may have {MAX_KEYS} keys"));
        }

        let messages = self.refresh_messages().await?;
        let view = self.user.view.clone();
        let selected = self.selected()?;

        let mut response = "* SEARCH".to_owned();
        for numbered in &messages {
            let candidate = Candidate {
                selected,
                numbered,
                rendered: view.render(&numbered.message),
            };
            if keys.iter().all(|key| candidate.matches(key)) {
                response += &format!(" {}", numbered.number(numbering));
            }
        }
        response += "\r\n";

        self.socket.write(&response).await?;
        Ok("OK SEARCH completed".to_owned())
    }
}

fn is_supported_charset(name: &str) -> bool {
    name.eq_ignore_ascii_case("UTF-8") || name.eq_ignore_ascii_case("US-ASCII")
}

/// Counts the keys of a search expression towards [`MAX_KEYS`]. Sets of message numbers are cheap
/// to check, and do not count.
fn count_keys(key: &SearchKey) -> usize {
    match key {
        SearchKey::And(keys) => keys.as_ref().iter().map(count_keys).sum(),
        SearchKey::Or(left, right) => count_keys(left) + count_keys(right),
        SearchKey::Not(key) => count_keys(key),
        SearchKey::Uid(_) | SearchKey::SequenceSet(_) => 0,
        _ => 1,
    }
}

/// A message that is being tested against the search keys.
struct Candidate<'a> {
    selected: &'a SelectedFolder,
    numbered: &'a NumberedMessage,
    /// The message as this client would fetch it.
    rendered: MimeEntity,
}

impl Candidate<'_> {
    fn matches(&self, key: &SearchKey) -> bool {
        let message = &self.numbered.message;
        let flags = message.flags;

        match key {
            SearchKey::All => true,
            SearchKey::And(keys) => keys.as_ref().iter().all(|key| self.matches(key)),
            SearchKey::Or(left, right) => self.matches(left) || self.matches(right),
            SearchKey::Not(key) => !self.matches(key),

            SearchKey::SequenceSet(set) => {
                self.selected
                    .is_in_set(self.numbered, set, Numbering::Sequence)
            }
            SearchKey::Uid(set) => self.selected.is_in_set(self.numbered, set, Numbering::Uid),

            // No voicemail has the flags \Answered, \Draft or \Flagged, or a Bcc or Cc header.
            SearchKey::Answered | SearchKey::Draft | SearchKey::Flagged => false,
            SearchKey::Unanswered | SearchKey::Undraft | SearchKey::Unflagged => true,
            SearchKey::Bcc(_) | SearchKey::Cc(_) => false,

            SearchKey::Seen => flags.seen,
            SearchKey::Unseen => !flags.seen,
            SearchKey::Deleted => flags.deleted,
            SearchKey::Undeleted => !flags.deleted,
            SearchKey::Recent => flags.recent,
            SearchKey::Old => !flags.recent,
            SearchKey::New => flags.recent && !flags.seen,
            SearchKey::Keyword(keyword) => self.has_keyword(keyword.as_ref()),
            SearchKey::Unkeyword(keyword) => !self.has_keyword(keyword.as_ref()),

            SearchKey::Before(date) => compare_day(message.received_at, date).is_lt(),
            SearchKey::On(date) => compare_day(message.received_at, date).is_eq(),
            SearchKey::Since(date) => compare_day(message.received_at, date).is_ge(),
            SearchKey::SentBefore(date) => compare_day(message.mail.date, date).is_lt(),
            SearchKey::SentOn(date) => compare_day(message.mail.date, date).is_eq(),
            SearchKey::SentSince(date) => compare_day(message.mail.date, date).is_ge(),

            SearchKey::Larger(size) => self.rendered.size() > *size as usize,
            SearchKey::Smaller(size) => self.rendered.size() < *size as usize,

            SearchKey::From(needle) => self.header_contains("From", needle),
            SearchKey::To(needle) => self.header_contains("To", needle),
            SearchKey::Subject(needle) => self.header_contains("Subject", needle),
            SearchKey::Header(name, needle) => {
                self.header_contains(&String::from_utf8_lossy(name.as_ref()), needle)
            }
            SearchKey::Body(needle) => self.body_contains(needle),
            SearchKey::Text(needle) => {
                let all_headers = self.rendered.write_headers(|_| true);
                contains_ignoring_case(&all_headers, needle)
                    || self.header_contains("Subject", needle)
                    || self.body_contains(needle)
            }
        }
    }

    fn has_keyword(&self, keyword: &str) -> bool {
        self.numbered.message.flags.greeting_on && keyword.eq_ignore_ascii_case(GREETING_ON)
    }

    fn header_contains(&self, name: &str, needle: &AString) -> bool {
        // The rendered Subject may be MIME-encoded, so the stored subject is searched instead.
        let value = if name.eq_ignore_ascii_case("Subject") {
            self.numbered.message.mail.subject.as_deref()
        } else {
            self.rendered.header(name)
        };
        value.is_some_and(|value| contains_ignoring_case(value, needle))
    }

    /// Searches the body without its audio. Transcripts are searched as plain text, whatever
    /// transfer encoding they are rendered in.
    fn body_contains(&self, needle: &AString) -> bool {
        if contains_ignoring_case(&self.rendered.write_body_without_media(), needle) {
            return true;
        }

        let transcripts = self.numbered.message.mail.all_transcripts();
        transcripts
            .iter()
            .any(|transcript| contains_ignoring_case(transcript, needle))
    }
}

fn contains_ignoring_case(text: &str, needle: &AString) -> bool {
    let needle = String::from_utf8_lossy(needle.as_ref()).to_lowercase();
    text.to_lowercase().contains(&needle)
}

/// Compares the day of `time`, in UTC, with `date`.
fn compare_day(time: Timestamp, date: &NaiveDate) -> Ordering {
    time.utc().date_naive().cmp(date.as_ref())
}
