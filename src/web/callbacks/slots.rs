//! Limits on the callbacks in flight, for each partner and each of its endpoints.

use std::collections::HashMap;

use crate::model::messaging::callback_lane::CallbackLane;
use crate::model::partner::PartnerId;

/// An endpoint may have `callbacks.concurrency` times this many attempts whose outcome is not yet
/// committed. A crash repeats those attempts, so this factor bounds the duplicates that a partner
/// sees.
const UNRECORDED_FACTOR: usize = 3;

/// A partner may have `callbacks.concurrency` times this many requests in flight, over all its
/// endpoints.
const PARTNER_FACTOR: usize = 8;

/// A partner may exceed its limit on requests in flight by this many, if each goes to an endpoint
/// that has no request in flight. Endpoints that hang therefore cannot block the partner's other
/// endpoints.
const IDLE_ENDPOINT_ALLOWANCE: usize = 512;

#[derive(Clone, Copy, Default)]
struct EndpointUsage {
    /// HTTP requests that have not finished.
    in_flight: usize,
    /// The number of attempts whose outcome is not yet committed to the store, including those in
    /// flight.
    unrecorded: usize,
    /// How many of the uncommitted attempts pause the endpoint. The outbox enforces a pause only
    /// from its commit on, so until then this count keeps further requests from starting.
    unrecorded_pauses: usize,
}

#[derive(Default)]
struct PartnerUsage {
    /// HTTP requests that have not finished, over all endpoints.
    in_flight: usize,
    /// The usage of each endpoint, keyed by the endpoint's queue (lane) in the outbox.
    by_lane: HashMap<CallbackLane, EndpointUsage>,
}

/// Counts the callback attempts in progress, and decides whether another may start.
///
/// Each attempt calls [`Self::start_request`], [`Self::finish_request`] and [`Self::release`], in
/// that order. An attempt that pauses its endpoint also calls [`Self::begin_pause`].
pub struct CallbackSlots {
    /// The most requests in flight to one endpoint: `callbacks.concurrency`.
    concurrency: usize,
    by_partner: HashMap<PartnerId, PartnerUsage>,
}

impl CallbackSlots {
    pub fn new(concurrency: usize) -> Self {
        Self {
            concurrency,
            by_partner: HashMap::new(),
        }
    }

    /// Returns whether the concurrency limits allow another attempt at an endpoint. `lane` is the
    /// endpoint's queue in the outbox.
    pub fn has_free_slot(&self, partner: &PartnerId, lane: &CallbackLane) -> bool {
        let Some(partner) = self.by_partner.get(partner) else {
            return true;
        };
        let endpoint = partner.by_lane.get(lane).copied().unwrap_or_default();

        let mut partner_limit = self.concurrency * PARTNER_FACTOR;
        if endpoint.in_flight == 0 {
            partner_limit += IDLE_ENDPOINT_ALLOWANCE;
        }

        endpoint.unrecorded_pauses == 0
            && endpoint.in_flight < self.concurrency
            && endpoint.unrecorded < self.concurrency * UNRECORDED_FACTOR
            && partner.in_flight < partner_limit
    }

    /// Counts an attempt that is about to send its HTTP request.
    pub fn start_request(&mut self, partner: &PartnerId, lane: &CallbackLane) {
        let partner = self.by_partner.entry(partner.clone()).or_default();
        let endpoint = partner.by_lane.entry(lane.clone()).or_default();
        partner.in_flight += 1;
        endpoint.in_flight += 1;
        endpoint.unrecorded += 1;
    }

    /// Notes that an attempt pauses its endpoint. The endpoint has no free slot until `release` is
    /// called for that attempt.
    pub fn begin_pause(&mut self, partner: &PartnerId, lane: &CallbackLane) {
        if let Some(partner) = self.by_partner.get_mut(partner)
            && let Some(endpoint) = partner.by_lane.get_mut(lane)
        {
            endpoint.unrecorded_pauses += 1;
        }
    }

    /// Notes that an attempt's HTTP request is over. The attempt still counts against the
    /// endpoint's limit on uncommitted attempts, until `release` is called.
    pub fn finish_request(&mut self, partner: &PartnerId, lane: &CallbackLane) {
        if let Some(partner) = self.by_partner.get_mut(partner)
            && let Some(endpoint) = partner.by_lane.get_mut(lane)
        {
            partner.in_flight -= 1;
            endpoint.in_flight -= 1;
        }
    }

    /// Stops counting an attempt, because its outcome has been committed. `is_pause` says whether
    /// the attempt has called `begin_pause`.
    pub fn release(&mut self, partner: &PartnerId, lane: &CallbackLane, is_pause: bool) {
        if let Some(partner) = self.by_partner.get_mut(partner)
            && let Some(endpoint) = partner.by_lane.get_mut(lane)
        {
            endpoint.unrecorded -= 1;
            endpoint.unrecorded_pauses -= usize::from(is_pause);
            if endpoint.unrecorded == 0 {
                partner.by_lane.remove(lane);
            }
        }
    }
}
