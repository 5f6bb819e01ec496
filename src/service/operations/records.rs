//! The stored messages as the operator uses them: search, usage reports, and erasing a phone.

use super::Operations;
use crate::engine::Erased;
use crate::model::fault::Fault;
use crate::model::id::{IdType, MessageId};
use crate::model::messaging::search::{AttemptRecord, FoundMessage, SearchFilter};
use crate::model::partner::usage::Usage;
use crate::model::sms::address::Address;
use crate::model::time::Day;

/// How many messages a search reads from the store at a time.
const SEARCH_CHUNK: usize = 200;
/// How many messages a search examines for one page, however few of them match.
const MAX_EXAMINED_PER_PAGE: usize = 5000;
/// How many callback attempts are shown with a message.
const MAX_ATTEMPTS_SHOWN: usize = 200;
const MAX_USAGE_ROWS: usize = 100_000;

/// One page of the results of a search.
pub struct SearchPage {
    pub messages: Vec<FoundMessage>,
    /// The value to pass as `before` to get the next page, or `None` at the end. A page may be
    /// short, or even empty, although there are more results.
    pub next: Option<MessageId>,
}

impl Operations {
    /// Finds up to `limit` messages that match `filter` and are older than `before`, newest first.
    pub async fn search(
        &self,
        filter: &SearchFilter,
        before: MessageId,
        limit: usize,
    ) -> Result<SearchPage, Fault> {
        let mut before = self.store.operator_page_start(before).await?;
        let mut messages = Vec::new();

        for _ in 0..MAX_EXAMINED_PER_PAGE / SEARCH_CHUNK {
            if let Some(until) = filter.until {
                match self.store.last_message_before(before, until).await? {
                    Some(last) => before = last.plus(1),
                    None => {
                        return Ok(SearchPage {
                            messages,
                            next: None,
                        });
                    }
                }
            }

            // The store selects candidates by one index only, so this loop applies the whole
            // filter.
            let ids = self
                .store
                .search_candidates(filter, before, SEARCH_CHUNK)
                .await?;
            for candidate in self.store.messages(&ids).await? {
                if filter.matches(&candidate) {
                    messages.push(candidate);
                }
            }

            if messages.len() > limit {
                messages.truncate(limit);
                let next = messages.last().map(|last| last.id);
                return Ok(SearchPage { messages, next });
            }

            // Fewer than `SEARCH_CHUNK` ids mean that the store has no more candidates.
            let Some(oldest_in_chunk) = ids.get(SEARCH_CHUNK - 1) else {
                return Ok(SearchPage {
                    messages,
                    next: None,
                });
            };
            before = *oldest_in_chunk;
        }

        Ok(SearchPage {
            messages,
            next: Some(before),
        })
    }

    /// Returns a message, and the attempts that were made to notify its partner of it.
    pub async fn message_with_attempts(
        &self,
        message_id: &str,
    ) -> Result<(FoundMessage, Vec<AttemptRecord>), Fault> {
        let unknown = || Fault::unknown("message", message_id);
        let id: MessageId = message_id.parse().map_err(|_| unknown())?;

        let Some(message) = self.store.messages(&[id]).await?.pop() else {
            return Err(unknown());
        };
        let attempts = self.store.attempts(message.id, MAX_ATTEMPTS_SHOWN).await?;
        Ok((message, attempts))
    }

    /// Returns the usage of one partner, or of all partners, on the days `from` to `to` inclusive.
    pub async fn usage(
        &self,
        from: Day,
        to: Day,
        partner: Option<&str>,
    ) -> Result<Vec<Usage>, Fault> {
        if from > to {
            return Err(Fault::invalid(
                "from",
                format_args!("from, {from}, is after to, {to}"),
            ));
        }

        let rows = self
            .store
            .usage(from, to, partner, MAX_USAGE_ROWS + 1)
            .await?;
        if rows.len() > MAX_USAGE_ROWS {
            return Err(Fault::invalid(
                "from",
                format_args!(
                    "that is over {MAX_USAGE_ROWS} rows; ask for fewer days or for one partner"
                ),
            ));
        }
        Ok(rows)
    }

    /// Erases the SMS to and from a phone, and its voicemail box. The phone's opt-outs are kept.
    ///
    /// Returns the counts of what was erased, and whether the phone had a voicemail box.
    pub async fn erase_phone(&self, phone: &Address) -> Result<(Erased, bool), Fault> {
        let was_subscriber = self.store.subscriber(phone.bare()).await?.is_some();
        if was_subscriber {
            self.engine.erase_mailbox(phone.bare()).await?;
        }

        let erased = self.engine.erase(phone).await?;
        Ok((erased, was_subscriber))
    }
}
