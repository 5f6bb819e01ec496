//! Telling a partner how far its messages have come (TR 102 397-4-2, 6.1.4).

use super::Mmm;
use crate::model::delivery::Status;
use crate::model::fault::Fault;
use crate::model::partner::Partner;

impl Mmm {
    /// Each recipient as the partner spelt it, with its status. Another partner's request is unknown.
    pub async fn status(&self, partner: &Partner, request: &str) -> Result<Vec<(String, Status)>, Fault> {
        let unknown = || Fault::unknown("requestIdentifier", request);
        let recipients = self.store.recipients(partner, request.parse().map_err(|_| unknown())?).await?;
        if recipients.is_empty() {
            return Err(unknown());
        }
        Ok(recipients.into_iter().map(|(written, delivery)| (written, delivery.status)).collect())
    }
}
