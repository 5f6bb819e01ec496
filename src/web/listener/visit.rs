//! Watching a request's body arrive, so that slow and large ones cannot crowd others out.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::task::{Context, Poll};

use hyper::body::{Body, Frame, Incoming};

use crate::listen::Seat;

/// A body over this size is refused while the others that are over it hold so many bytes together.
const SMALL_BODY: usize = 64 * 1024;
const LARGE_BODIES: usize = 32 << 20;

/// A request that is being served, and its share of the memory for large bodies.
pub struct Visit {
    pub seat: Seat,
    held: Arc<AtomicUsize>,
    size: AtomicUsize,
    pub is_refused: AtomicBool,
}

impl Visit {
    pub fn new(seat: Seat, held: Arc<AtomicUsize>) -> Arc<Self> {
        Arc::new(Self { seat, held, size: AtomicUsize::new(0), is_refused: AtomicBool::new(false) })
    }

    /// Whether its body may have so many bytes more.
    fn may_grow(&self, bytes: usize) -> bool {
        let before = self.size.fetch_add(bytes, Ordering::Relaxed);
        let [before, after] = [before, before + bytes].map(|size| size.saturating_sub(SMALL_BODY));
        after == 0 || self.held.fetch_add(after - before, Ordering::Relaxed) - before < LARGE_BODIES
    }
}

impl Drop for Visit {
    fn drop(&mut self) {
        self.held.fetch_sub(self.size.get_mut().saturating_sub(SMALL_BODY), Ordering::Relaxed);
    }
}

/// A request's body. Once it has all arrived, it is the server that is busy.
pub struct Arriving(pub Incoming, pub Arc<Visit>);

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
                    || !self.1.may_grow(frame.data_ref().map_or(0, bytes::Bytes::len)) =>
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
