//! How many callbacks are under way, for each partner and endpoint, and whether there may be one more.

use std::collections::HashMap;
use std::sync::Arc;

use crate::model::partner::PartnerId;

/// An endpoint may have this many times its concurrency sent but not yet recorded, which bounds what a crash repeats.
const UNRECORDED_FACTOR: usize = 3;
/// A partner may have this many times the concurrency under way.
const PARTNER_FACTOR: usize = 8;
/// Beyond that, this many endpoints may still have one request each, so that hanging ones shut no other out.
const FIRST_REQUESTS: usize = 512;

#[derive(Clone, Copy, Default)]
struct Endpoint {
    requests: usize,
    unrecorded: usize,
}

#[derive(Default)]
struct Partner {
    requests: usize,
    lanes: HashMap<Arc<str>, Endpoint>,
}

#[derive(Default)]
pub struct CallbackSlots(HashMap<PartnerId, Partner>);

impl CallbackSlots {
    pub fn has_room(&self, partner: &PartnerId, lane: &str, concurrency: usize) -> bool {
        let Some(partner) = self.0.get(partner) else {
            return true;
        };
        let Endpoint {
            requests,
            unrecorded,
        } = partner.lanes.get(lane).copied().unwrap_or_default();
        requests < concurrency
            && unrecorded < concurrency * UNRECORDED_FACTOR
            && partner.requests
                < concurrency * PARTNER_FACTOR + if requests == 0 { FIRST_REQUESTS } else { 0 }
    }

    pub fn begun(&mut self, partner: &PartnerId, lane: &Arc<str>) {
        let partner = self.0.entry(partner.clone()).or_default();
        let endpoint = partner.lanes.entry(lane.clone()).or_default();
        partner.requests += 1;
        endpoint.requests += 1;
        endpoint.unrecorded += 1;
    }

    pub fn ended(&mut self, partner: &PartnerId, lane: &str) {
        if let Some(partner) = self.0.get_mut(partner)
            && let Some(endpoint) = partner.lanes.get_mut(lane)
        {
            partner.requests -= 1;
            endpoint.requests -= 1;
        }
    }

    /// It follows [`Self::ended`].
    pub fn recorded(&mut self, partner: &PartnerId, lane: &str) {
        if let Some(partner) = self.0.get_mut(partner)
            && let Some(endpoint) = partner.lanes.get_mut(lane)
        {
            endpoint.unrecorded -= 1;
            if endpoint.unrecorded == 0 {
                partner.lanes.remove(lane);
            }
        }
    }
}
