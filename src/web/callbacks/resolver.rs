//! Name resolution that keeps callbacks away from private networks (server-side request forgery).

use std::net::SocketAddr;
use std::task::{Context, Poll};

use futures_util::future::BoxFuture;
use hyper_util::client::legacy::connect::dns::Name;

use crate::model::partner::endpoint::EndpointGuard;

/// A DNS resolver that returns only the addresses that `EndpointGuard` allows: public addresses,
/// and those in `callbacks.allow_networks`.
///
/// The HTTP connector connects to exactly these addresses, so a name cannot resolve to one address
/// when it is checked and to another when it is called.
#[derive(Clone)]
pub struct GuardedResolver {
    pub guard: EndpointGuard,
}

impl tower::Service<Name> for GuardedResolver {
    type Response = std::vec::IntoIter<SocketAddr>;
    type Error = tower::BoxError;
    type Future = BoxFuture<'static, Result<Self::Response, Self::Error>>;

    fn poll_ready(&mut self, _: &mut Context) -> Poll<Result<(), Self::Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, name: Name) -> Self::Future {
        let guard = self.guard.clone();
        Box::pin(async move {
            let mut allowed = Vec::new();
            let mut first_refusal = None;
            for address in tokio::net::lookup_host((name.as_str(), 0)).await? {
                match guard.check_address(address.ip()) {
                    Ok(()) => allowed.push(address),
                    Err(refusal) => first_refusal = first_refusal.or(Some(refusal)),
                }
            }

            match first_refusal {
                Some(refusal) if allowed.is_empty() => Err(refusal.into()),
                _ => Ok(allowed.into_iter()),
            }
        })
    }
}
