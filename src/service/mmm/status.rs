//! A partner's requests after they were accepted: their status (TR 102 397-4-2, 6.1.4 and 6.2.4), and cancelling.

use super::Mmm;
use crate::model::fault::Fault;
use crate::model::id::Id;
use crate::model::messaging::request::{Recipient, StoredRequest};
use crate::model::partner::Partner;
use crate::model::sms::address::Address;

/// A page of requests ends once it holds about this many bytes.
const PAGE_BUDGET: usize = 1 << 20;
const BYTES_PER_RECIPIENT: usize = 200;

fn unknown(name: &str) -> Fault {
    Fault::unknown("requestIdentifier", name)
}

impl Mmm {
    /// The id and the recipients of a request that is named by its id or its idempotency key. Another partner's
    /// request is unknown.
    pub async fn status(
        &self,
        partner: &Partner,
        name: &str,
    ) -> Result<(Id, Vec<Recipient>), Fault> {
        if let Ok(id) = name.parse() {
            let recipients = self.store.recipients(partner, id).await?;
            if !recipients.is_empty() {
                return Ok((id, recipients));
            }
        }
        let id = self
            .store
            .request_with_key(partner, name)
            .await?
            .ok_or_else(|| unknown(name))?;
        Ok((id, self.store.recipients(partner, id).await?))
    }

    pub async fn request(&self, partner: &Partner, name: &str) -> Result<StoredRequest, Fault> {
        let (id, _) = self.status(partner, name).await?;
        self.store
            .request(partner, id)
            .await?
            .ok_or_else(|| unknown(name))
    }

    /// A page of the requests under one sender, newest first, and whether there are older ones.
    pub async fn requests(
        &self,
        partner: &Partner,
        account: &Address,
        before: Id,
        limit: Option<usize>,
    ) -> Result<(Vec<StoredRequest>, bool), Fault> {
        let limit = self.batch(limit);
        let ids = self
            .store
            .request_ids(partner, account, before, limit + 1)
            .await?;
        let (mut page, mut size) = (Vec::new(), 0);
        for id in ids.iter().take(limit) {
            page.extend(self.store.request(partner, *id).await?);
            size += page.last().map_or(0, |last| {
                last.payload.size() + last.recipients.len() * BYTES_PER_RECIPIENT
            });
            if size > PAGE_BUDGET {
                break;
            }
        }
        let more = page.len() < ids.len();
        Ok((page, more))
    }

    /// Makes impossible each recipient of which nothing has gone to an SMSC yet, and returns how many those were.
    pub async fn cancel(&self, partner: &Partner, name: &str) -> Result<usize, Fault> {
        let (id, recipients) = self.status(partner, name).await?;
        Ok(self
            .store
            .cancel((0..recipients.len()).map(|index| id.plus(index)).collect())
            .await?)
    }
}
