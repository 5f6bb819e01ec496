//! This node's shares of the rates that are set for the whole cluster.
//!
//! [`RateShares`] has the rules by which the nodes divide a rate.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::engine::Engine;
use crate::model::partner::RATE_BURST;
use crate::model::routing::{MAX_PDU_CATCH_UP, Node, RateClaims, RateShares};

/// This node's shares of the SMSCs' rates and of the partners' rates. No other lock is taken while
/// one of these is held.
pub struct ClusterRates {
    smscs: Arc<Mutex<RateShares>>,
    partners: Arc<Mutex<RateShares>>,
}

impl Default for ClusterRates {
    fn default() -> Self {
        Self {
            smscs: Arc::new(Mutex::new(RateShares::new(MAX_PDU_CATCH_UP))),
            partners: Arc::new(Mutex::new(RateShares::new(RATE_BURST))),
        }
    }
}

impl Engine {
    /// This node's shares of the SMSCs' rates, or `None` if the store cannot have other nodes.
    pub fn smsc_rate_shares(&self) -> Option<Arc<Mutex<RateShares>>> {
        self.store.is_shared().then(|| self.rates.smscs.clone())
    }

    /// This node's shares of the partners' rates, or `None` if the store cannot have other nodes.
    pub fn partner_rate_shares(&self) -> Option<Arc<Mutex<RateShares>>> {
        self.store.is_shared().then(|| self.rates.partners.clone())
    }

    /// Whether any partner or SMSC has a rate for the whole cluster.
    ///
    /// If so, no node may be removed before its lease has run out, even if its database session has
    /// ended: the node may be alive, and uses its shares until then.
    pub(super) fn has_cluster_rate(&self) -> bool {
        let directory = self.directory();
        let routing = self.routing.lock();
        let mut profiles = directory.partners().map(|partner| &partner.profile);
        let mut links = routing.links();
        links.any(|link| link.cluster_rate.is_some())
            || profiles.any(|profile| profile.cluster_rate().is_some())
    }

    /// Decides the claims on rates that this node's next heartbeat publishes. `lease` is the
    /// shortest time after a heartbeat at which other nodes may remove this node.
    pub(super) fn prepare_heartbeat(&self, lease: Duration) {
        let queued_sms = self.sms_outbox.len();
        let now = Instant::now();
        let ClusterRates { smscs, partners } = &self.rates;
        smscs.lock().prepare_heartbeat(lease, queued_sms, now);
        partners.lock().prepare_heartbeat(lease, 0, now);
    }

    /// Renews this node's shares, after a heartbeat that has read `others` has committed.
    pub(super) fn renew_rate_shares(&self, others: &[Node]) {
        let smsc_claims = others.iter().map(|node| node.smsc_rates.clone()).collect();
        let partner_claims = others
            .iter()
            .map(|node| node.partner_rates.clone())
            .collect();

        let ClusterRates { smscs, partners } = &self.rates;
        smscs.lock().confirm_heartbeat(smsc_claims, Instant::now());
        partners
            .lock()
            .confirm_heartbeat(partner_claims, Instant::now());
    }
}

/// Returns the claims that a node with these shares publishes.
pub(super) fn claims_of(shares: Option<Arc<Mutex<RateShares>>>) -> RateClaims {
    match shares {
        Some(shares) => shares.lock().claims(Instant::now()),
        None => RateClaims::whole(),
    }
}
