//! Reading and cancelling the requests that a partner has sent (TR 102 397-4-2, 6.1.4 and 6.2.4).
//!
//! A partner names a request by its id or by its idempotency key. The request of another partner
//! is reported as unknown.

use super::Mmm;
use crate::model::fault::Fault;
use crate::model::id::{DeliveryId, RequestId};
use crate::model::messaging::request::{Recipient, StoredRequest};
use crate::model::partner::{Partner, Relaxation};
use crate::model::sms::address::Address;

/// A page of requests ends once it holds about this many bytes.
const MAX_PAGE_BYTES: usize = 1 << 20;
/// An estimate of how much each recipient adds to a page.
const BYTES_PER_RECIPIENT: usize = 200;

impl Mmm {
    /// `getSmsDeliveryStatus`: returns a request's id, and its recipients with their statuses.
    pub async fn delivery_status(
        &self,
        partner: &Partner,
        id_or_key: &str,
    ) -> Result<(RequestId, Vec<Recipient>), Fault> {
        // An idempotency key may also be all digits, so a number that matches no request's id is
        // then tried as a key.
        if let Ok(id) = id_or_key.parse::<RequestId>() {
            let recipients = self.store.recipients(partner, id).await?;
            if !recipients.is_empty() {
                return Ok((id, recipients));
            }
        }

        let Some(id) = self.store.request_with_key(partner, id_or_key).await? else {
            return Err(unknown_request(id_or_key));
        };

        // With `reused_correlator`, a `clientCorrelator` identifies no request. But a request from
        // before the partner had that relaxation is still stored under its `clientCorrelator`.
        if partner.profile.allows(Relaxation::ReusedCorrelator)
            && let Some(request) = self.store.request(partner, id).await?
            && request.client_correlator.as_deref() == Some(id_or_key)
        {
            return Err(unknown_request(id_or_key));
        }

        let recipients = self.store.recipients(partner, id).await?;
        Ok((id, recipients))
    }

    /// Returns a whole request, with its payload and its recipients.
    pub async fn request(
        &self,
        partner: &Partner,
        id_or_key: &str,
    ) -> Result<StoredRequest, Fault> {
        let (id, _) = self.delivery_status(partner, id_or_key).await?;
        let request = self.store.request(partner, id).await?;
        request.ok_or_else(|| unknown_request(id_or_key))
    }

    /// Returns a page of one sender's requests, newest first, and whether there are older requests.
    pub async fn requests(
        &self,
        partner: &Partner,
        listed_sender: &Address,
        before: RequestId,
        limit: Option<usize>,
    ) -> Result<(Vec<StoredRequest>, bool), Fault> {
        let limit = self.batch_size(limit);
        let before = self.store.page_start(before).await?;

        // One id beyond the limit shows whether another page follows.
        let ids = self
            .store
            .request_ids(partner, listed_sender, before, limit + 1)
            .await?;

        let mut page = Vec::new();
        let mut page_bytes = 0;
        for id in ids.iter().take(limit) {
            // Retention may have deleted the request since its id was read.
            if let Some(request) = self.store.request(partner, *id).await? {
                page_bytes +=
                    request.payload.size() + request.recipients.len() * BYTES_PER_RECIPIENT;
                page.push(request);
            }
            if page_bytes > MAX_PAGE_BYTES {
                break;
            }
        }

        let has_more = page.len() < ids.len();
        Ok((page, has_more))
    }

    /// Cancels each recipient of a request for which no part has gone to an SMSC yet.
    ///
    /// Those recipients become `DeliveryImpossible`. Returns how many they are.
    pub async fn cancel_request(&self, partner: &Partner, id_or_key: &str) -> Result<usize, Fault> {
        let (request_id, recipients) = self.delivery_status(partner, id_or_key).await?;

        // The deliveries of a request have consecutive ids, which start at the request's own id.
        let delivery_ids: Vec<DeliveryId> = (0..recipients.len())
            .map(|index| request_id.delivery(index))
            .collect();
        Ok(self.engine.cancel(delivery_ids).await?)
    }
}

fn unknown_request(id_or_key: &str) -> Fault {
    Fault::unknown("requestIdentifier", id_or_key)
}
