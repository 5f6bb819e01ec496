//! A memory budget for request bodies, so that large or slow bodies cannot crowd out other clients.

use std::collections::HashMap;
use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use hyper::body::{Body, Frame, Incoming};
use parking_lot::Mutex;

use crate::listen::ConnectionPermit;

/// This many bytes at the start of every body are not charged to the memory budget, so small
/// requests always pass.
const FREE_BYTES: usize = 64 * 1024;
/// The memory budget, in bytes, for the request bodies of a whole listener.
const TOTAL_BUDGET: usize = 64 * 1024 * 1024;
/// The part of the listener's memory budget, in bytes, that one client address may use.
const BUDGET_PER_CLIENT: usize = 16 * 1024 * 1024;

/// The error with which a request's body ends if it did not fit into the memory budget. The
/// listener then replaces the handler's response with a 503.
#[derive(Debug, thiserror::Error)]
#[error("the large requests in progress have used up the memory for request bodies")]
pub struct OverBudget;

/// The body bytes that a listener's requests in progress have reserved.
#[derive(Default)]
pub struct BodyBudget {
    reserved_by_client: Mutex<HashMap<IpAddr, usize>>,
}

/// One request's share of the [`BodyBudget`]. The share grows as the body arrives, and returns to
/// the budget when the reservation is dropped.
pub struct BodyReservation {
    /// The place that the request's connection holds under the listener's connection limit.
    pub permit: ConnectionPermit,
    budget: Arc<BodyBudget>,
    client: IpAddr,
    /// The listener's limit on a body's size. Handlers discard the bytes beyond it, so those bytes
    /// are not charged to the memory budget.
    max_body: usize,
    received: AtomicUsize,
    is_refused: AtomicBool,
}

impl BodyReservation {
    pub fn new(
        permit: ConnectionPermit,
        budget: Arc<BodyBudget>,
        client: IpAddr,
        max_body: usize,
    ) -> Self {
        Self {
            permit,
            budget,
            client,
            max_body,
            received: AtomicUsize::new(0),
            is_refused: AtomicBool::new(false),
        }
    }

    /// Returns whether the request is refused because its body did not fit into the memory budget.
    pub fn is_refused(&self) -> bool {
        self.is_refused.load(Ordering::Relaxed)
    }

    /// Returns how many bytes of a body of this size are charged to the budget.
    fn charge_for(&self, body_size: usize) -> usize {
        body_size.min(self.max_body).saturating_sub(FREE_BYTES)
    }

    /// Reserves room for more bytes of the body, and refuses the request if the budget is used up.
    ///
    /// Only other requests' reservations count against a request. A single body of any permitted
    /// size therefore passes, even one that is larger than the budget.
    fn grow(&self, bytes: usize) {
        let old_size = self.received.fetch_add(bytes, Ordering::Relaxed);
        let old_charge = self.charge_for(old_size);
        let new_charge = self.charge_for(old_size + bytes);
        if new_charge == old_charge {
            return;
        }

        let mut reserved = self.budget.reserved_by_client.lock();
        let by_this_client = reserved.entry(self.client).or_default();
        *by_this_client += new_charge - old_charge;

        let others_of_this_client = *by_this_client - new_charge;
        let all_others = reserved.values().sum::<usize>() - new_charge;
        if others_of_this_client >= BUDGET_PER_CLIENT || all_others >= TOTAL_BUDGET {
            self.is_refused.store(true, Ordering::Relaxed);
        }
    }
}

impl Drop for BodyReservation {
    fn drop(&mut self) {
        let charge = self.charge_for(self.received.load(Ordering::Relaxed));
        if charge == 0 {
            return;
        }

        let mut reserved = self.budget.reserved_by_client.lock();
        if let Some(by_this_client) = reserved.get_mut(&self.client) {
            *by_this_client -= charge;
            if *by_this_client == 0 {
                reserved.remove(&self.client);
            }
        }
    }
}

/// A request's body that charges its bytes to a [`BodyReservation`] as they arrive.
pub struct MeteredBody {
    body: Incoming,
    reservation: Arc<BodyReservation>,
}

impl MeteredBody {
    pub fn new(body: Incoming, reservation: Arc<BodyReservation>) -> Self {
        Self { body, reservation }
    }
}

impl Body for MeteredBody {
    type Data = Bytes;
    type Error = axum::BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context,
    ) -> Poll<Option<Result<Frame<Self::Data>, Self::Error>>> {
        let polled = Pin::new(&mut self.body).poll_frame(context);
        let reservation = &self.reservation;
        // A busy connection is never closed to make room for another. The connection counts as busy
        // only while the server is not waiting for the client to send more of the body.
        reservation.permit.set_busy(polled.is_ready());

        let frame = match ready!(polled) {
            Some(frame) => frame?,
            None if reservation.is_refused() => {
                return Poll::Ready(Some(Err(OverBudget.into())));
            }
            None => return Poll::Ready(None),
        };

        if !reservation.is_refused() {
            reservation.grow(frame.data_ref().map_or(0, Bytes::len));
        }
        // The rest of a refused body is read and discarded, because a client that is cut off while
        // it is sending would not see the 503 response.
        if reservation.is_refused() {
            return Poll::Ready(Some(Ok(Frame::data(Bytes::new()))));
        }
        Poll::Ready(Some(Ok(frame)))
    }
}
