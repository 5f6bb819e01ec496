//! Watching a request's body arrive, so that slow and large ones cannot crowd others out.

use std::collections::HashMap;
use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::task::{Context, Poll};

use hyper::body::{Body, Frame, Incoming};
use parking_lot::Mutex;

use crate::listen::ConnectionPermit;

/// What a body has beyond this size is drawn from a budget, of which one source has only a part.
const SMALL_BODY: usize = 64 * 1024;
const FOR_ALL: usize = 64 << 20;
const FOR_ONE: usize = 16 << 20;

/// The bytes that each source has drawn.
#[derive(Default)]
pub struct Budget(Mutex<HashMap<IpAddr, usize>>);

/// A request that is being served, and its share of the budget.
pub struct BodyReservation {
    pub seat: ConnectionPermit,
    pub is_refused: AtomicBool,
    budget: Arc<Budget>,
    source: IpAddr,
    size: AtomicUsize,
    /// What comes beyond this is not kept.
    max_body: usize,
}

impl BodyReservation {
    pub fn new(
        seat: ConnectionPermit,
        budget: Arc<Budget>,
        source: IpAddr,
        max_body: usize,
    ) -> Arc<Self> {
        Arc::new(Self {
            seat,
            is_refused: AtomicBool::new(false),
            budget,
            source,
            size: AtomicUsize::new(0),
            max_body,
        })
    }

    fn share(&self, size: usize) -> usize {
        size.min(self.max_body).saturating_sub(SMALL_BODY)
    }

    /// Whether its body may have so many bytes more. Only what others hold counts against it.
    fn may_grow(&self, bytes: usize) -> bool {
        let size = self.size.fetch_add(bytes, Ordering::Relaxed);
        let (before, after) = (self.share(size), self.share(size + bytes));
        if after == before {
            return true;
        }
        let mut drawn = self.budget.0.lock();
        *drawn.entry(self.source).or_default() += after - before;
        drawn[&self.source] - after < FOR_ONE && drawn.values().sum::<usize>() - after < FOR_ALL
    }
}

impl Drop for BodyReservation {
    fn drop(&mut self) {
        let share = self.share(self.size.load(Ordering::Relaxed));
        if share > 0 {
            self.budget.0.lock().retain(|source, drawn| {
                *drawn -= if *source == self.source { share } else { 0 };
                *drawn > 0
            });
        }
    }
}

/// A request's body. Once it has all arrived, it is the server that is busy.
pub struct Arriving(pub Incoming, pub Arc<BodyReservation>);

impl Body for Arriving {
    type Data = bytes::Bytes;
    type Error = axum::BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context,
    ) -> Poll<Option<Result<Frame<Self::Data>, Self::Error>>> {
        let polled = Pin::new(&mut self.0).poll_frame(context);
        self.1.seat.set_busy(polled.is_ready());
        let is_refused = &self.1.is_refused;
        match polled {
            // The rest is read and dropped, since a client that is cut off while sending would miss the refusal.
            Poll::Ready(Some(Ok(frame)))
                if is_refused.load(Ordering::Relaxed)
                    || !self
                        .1
                        .may_grow(frame.data_ref().map_or(0, bytes::Bytes::len)) =>
            {
                is_refused.store(true, Ordering::Relaxed);
                Poll::Ready(Some(Ok(Frame::data(bytes::Bytes::new()))))
            }
            Poll::Ready(None) if is_refused.load(Ordering::Relaxed) => {
                Poll::Ready(Some(Err("there is no room for it".into())))
            }
            other => other.map_err(Into::into),
        }
    }
}
