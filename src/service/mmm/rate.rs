//! Partners' rate limits.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::model::fault::{Fault, FaultKind};
use crate::model::partner::{Partner, PartnerId};

const BURST: Duration = Duration::from_secs(1);

/// For each limited partner, the time by which its sends so far would be paid for at its rate.
#[derive(Default)]
pub struct Rates(Mutex<HashMap<PartnerId, Instant>>);

impl Rates {
    /// Counts one send. A second's worth may come at once.
    pub fn admit(&self, partner: &Partner, now: Instant) -> Result<(), Fault> {
        let Some(rate) = partner.profile.rate else { return Ok(()) };
        let mut all = self.0.lock();
        let paid_by = all.entry(partner.id.clone()).or_insert(now);
        let next = now.max(*paid_by) + BURST / rate.get();
        if next > now + BURST {
            return Err(
                FaultKind::RateExceeded.with(&["rate"], format_args!("this partner may send {rate} requests a second"))
            );
        }
        *paid_by = next;
        Ok(())
    }
}
