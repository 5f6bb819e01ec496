//! SEARCH

use imap_codec::imap_types::core::AString;
use imap_codec::imap_types::datetime::NaiveDate;
use imap_codec::imap_types::search::SearchKey;

use super::folder::{GREETING_ON, Numbered, Selected};
use super::{Answer, Call};
use crate::model::time::Timestamp;
use crate::model::voicemail::entity::Entity;

/// Each may read through every transcript.
const MAX_KEYS: usize = 32;

impl Call<'_> {
    pub(super) async fn search(
        &mut self,
        charset: Option<&str>,
        keys: &[SearchKey<'_>],
        by_uid: bool,
    ) -> Answer {
        if charset.is_some_and(|name| {
            !["UTF-8", "US-ASCII"]
                .iter()
                .any(|known| known.eq_ignore_ascii_case(name))
        }) {
            return Ok(
                "NO [BADCHARSET (UTF-8 US-ASCII)] the character set is not supported".to_owned(),
            );
        }
        if keys.iter().map(count).sum::<usize>() > MAX_KEYS {
            return Ok(format!("BAD a search may have {MAX_KEYS} keys"));
        }
        let (messages, view) = (self.messages().await?, self.user.view.clone());
        let selected = &*self.selected()?;
        let found = messages.iter().filter(|one| {
            let candidate = Candidate {
                selected,
                one,
                entity: view.render(&one.message),
            };
            keys.iter().all(|key| candidate.matches(key))
        });
        let numbers: String = found
            .map(|one| {
                format!(
                    " {}",
                    if by_uid {
                        one.message.uid
                    } else {
                        one.sequence
                    }
                )
            })
            .collect();
        self.socket.write(&format!("* SEARCH{numbers}\r\n")).await?;
        Ok("OK SEARCH completed".to_owned())
    }
}

fn count(key: &SearchKey) -> usize {
    match key {
        SearchKey::And(keys) => keys.as_ref().iter().map(count).sum(),
        SearchKey::Or(one, other) => count(one) + count(other),
        SearchKey::Not(key) => count(key),
        SearchKey::Uid(_) | SearchKey::SequenceSet(_) => 0,
        _ => 1,
    }
}

struct Candidate<'a> {
    selected: &'a Selected,
    one: &'a Numbered,
    entity: Entity,
}

fn contains(text: &str, wanted: &AString) -> bool {
    text.to_lowercase()
        .contains(&String::from_utf8_lossy(wanted.as_ref()).to_lowercase())
}

impl Candidate<'_> {
    fn header_has(&self, name: &str, wanted: &AString) -> bool {
        let value = if name.eq_ignore_ascii_case("Subject") {
            self.one.message.mail.subject.as_deref()
        } else {
            self.entity.header(name)
        };
        value.is_some_and(|value| contains(value, wanted))
    }

    /// Transcripts count whatever their transfer encoding. Audio does not.
    fn body_has(&self, wanted: &AString) -> bool {
        contains(&self.entity.text(), wanted)
            || self
                .one
                .message
                .mail
                .all_transcripts()
                .iter()
                .any(|text| contains(text, wanted))
    }

    fn matches(&self, key: &SearchKey) -> bool {
        let message = &self.one.message;
        let (flags, received, sent) = (message.flags, message.received_at, message.mail.date);
        let day = |time: Timestamp, date: &NaiveDate| time.utc().date_naive().cmp(date.as_ref());
        match key {
            SearchKey::All | SearchKey::Unanswered | SearchKey::Undraft | SearchKey::Unflagged => {
                true
            }
            SearchKey::Answered
            | SearchKey::Draft
            | SearchKey::Flagged
            | SearchKey::Bcc(_)
            | SearchKey::Cc(_) => false,
            SearchKey::And(keys) => keys.as_ref().iter().all(|key| self.matches(key)),
            SearchKey::Or(one, other) => self.matches(one) || self.matches(other),
            SearchKey::Not(key) => !self.matches(key),
            SearchKey::SequenceSet(set) => self.selected.names(set, false, self.one),
            SearchKey::Uid(set) => self.selected.names(set, true, self.one),
            SearchKey::Seen => flags.seen,
            SearchKey::Unseen => !flags.seen,
            SearchKey::Deleted => flags.deleted,
            SearchKey::Undeleted => !flags.deleted,
            SearchKey::Recent => flags.recent,
            SearchKey::Old => !flags.recent,
            SearchKey::New => flags.recent && !flags.seen,
            SearchKey::Keyword(word) => flags.on && word.as_ref().eq_ignore_ascii_case(GREETING_ON),
            SearchKey::Unkeyword(word) => {
                !(flags.on && word.as_ref().eq_ignore_ascii_case(GREETING_ON))
            }
            SearchKey::Before(date) => day(received, date).is_lt(),
            SearchKey::On(date) => day(received, date).is_eq(),
            SearchKey::Since(date) => day(received, date).is_ge(),
            SearchKey::SentBefore(date) => day(sent, date).is_lt(),
            SearchKey::SentOn(date) => day(sent, date).is_eq(),
            SearchKey::SentSince(date) => day(sent, date).is_ge(),
            SearchKey::Larger(size) => self.entity.size() > *size as usize,
            SearchKey::Smaller(size) => self.entity.size() < *size as usize,
            SearchKey::From(wanted) => self.header_has("From", wanted),
            SearchKey::To(wanted) => self.header_has("To", wanted),
            SearchKey::Subject(wanted) => self.header_has("Subject", wanted),
            SearchKey::Header(name, wanted) => {
                self.header_has(&String::from_utf8_lossy(name.as_ref()), wanted)
            }
            SearchKey::Body(wanted) => self.body_has(wanted),
            SearchKey::Text(wanted) => {
                contains(&self.entity.head(|_| true), wanted)
                    || self.header_has("Subject", wanted)
                    || self.body_has(wanted)
            }
        }
    }
}
