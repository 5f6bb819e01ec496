//! Finding messages, summing them up, and erasing a phone's.

use super::Operations;
use crate::model::fault::Fault;
use crate::model::id::Id;
use crate::model::messaging::search::{AttemptRecord, FoundMessage, SearchFilter};
use crate::model::partner::usage::Usage;
use crate::model::sms::address::Address;
use crate::model::time::Day;
use crate::store::Erased;

/// How many messages a search reads at once, and for one page at most.
const CHUNK: usize = 200;
const MAX_READ: usize = 5000;
const MAX_ATTEMPTS: usize = 200;
const MAX_USAGE_ROWS: usize = 100_000;

pub struct Page {
    pub messages: Vec<FoundMessage>,
    /// Where to go on. A page may be short although there is more.
    pub next: Option<Id>,
}

impl Operations {
    /// Newest first.
    pub async fn search(
        &self,
        filter: &SearchFilter,
        mut before: Id,
        limit: usize,
    ) -> Result<Page, Fault> {
        let mut messages = Vec::new();
        for _ in 0..MAX_READ / CHUNK {
            let ids = self.store.candidates(filter, before, CHUNK).await?;
            messages.extend(
                self.store
                    .messages(&ids)
                    .await?
                    .into_iter()
                    .filter(|found| filter.admits(found)),
            );
            if messages.len() > limit {
                messages.truncate(limit);
                return Ok(Page {
                    next: messages.last().map(|last| last.id),
                    messages,
                });
            }
            let Some(last) = ids.get(CHUNK - 1) else {
                return Ok(Page {
                    messages,
                    next: None,
                });
            };
            before = *last;
        }
        Ok(Page {
            messages,
            next: Some(before),
        })
    }

    /// A message with the attempts at its callbacks.
    pub async fn message(&self, id: &str) -> Result<(FoundMessage, Vec<AttemptRecord>), Fault> {
        let unknown = || Fault::unknown("message", id);
        let found = self
            .store
            .messages(&[id.parse().map_err(|_| unknown())?])
            .await?
            .pop()
            .ok_or_else(unknown)?;
        let attempts = self.store.attempts(found.id, MAX_ATTEMPTS).await?;
        Ok((found, attempts))
    }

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
        let too_many = || {
            Fault::invalid(
                "from",
                format_args!(
                    "that is over {MAX_USAGE_ROWS} rows; ask for fewer days or for one partner"
                ),
            )
        };
        if rows.len() > MAX_USAGE_ROWS {
            Err(too_many())
        } else {
            Ok(rows)
        }
    }

    /// Erases the SMS to and from a phone, and its voicemail box. Returns too whether it had one. Its opt-outs stay.
    pub async fn erase(&self, phone: &Address) -> Result<(Erased, bool), Fault> {
        let was_subscriber = self.store.subscriber(phone.bare()).await?.is_some();
        if was_subscriber {
            let mut desk = self.store.begin_mailbox_tx().await?;
            desk.delete_subscriber(phone.bare()).await?;
            desk.commit().await?;
        }
        Ok((self.store.erase(phone).await?, was_subscriber))
    }
}
