//! Client transactions: builds the requests that this server sends, finds their next hop, and
//! retransmits them until they are answered.

use std::net::SocketAddr;

use anyhow::{Context, ensure};
use tokio::net::lookup_host;
use tokio::sync::oneshot;
use tokio::time::timeout;

use super::builder::MessageBuilder;
use super::message::Message;
use super::syntax::{extract_uri, is_usable_uri, parameter, uri_host_and_port};
use super::{SipServer, status};
use crate::model::mwi::watcher::{Dialog, Peer};

/// The prefix that RFC 3261 requires of every `branch` parameter.
const BRANCH_MAGIC_COOKIE: &str = "z9hG4bK";
const MAX_FORWARDS: u32 = 70;
/// On how many TCP connections a request is sent before it is given up.
const MAX_TCP_ATTEMPTS: u32 = 2;
/// The time limit for resolving a route's host name, as a multiple of T1.
const DNS_TIMEOUT_IN_T1: u32 = 4;

/// Returns a random value for a tag, a branch or a Call-ID.
pub fn random_token() -> String {
    format!("{:032x}", rand::random::<u128>())
}

/// A request that awaits its final response. Dropping it ends the wait.
struct ClientTransaction<'a> {
    server: &'a SipServer,
    branch: String,
    response_rx: oneshot::Receiver<Message>,
}

impl<'a> ClientTransaction<'a> {
    fn begin(server: &'a SipServer) -> Self {
        let branch = format!("{BRANCH_MAGIC_COOKIE}{}", random_token());
        let (response_tx, response_rx) = oneshot::channel();
        server
            .client_transactions
            .lock()
            .insert(branch.clone(), response_tx);

        Self {
            server,
            branch,
            response_rx,
        }
    }

    /// Sends the request until its final response arrives. The caller sets the time limit.
    ///
    /// Over UDP, the request is retransmitted at intervals that double from T1 up to T2 (RFC 3261,
    /// 17.1.2.2). Over TCP, it is sent again only if its connection has closed.
    async fn run(
        &mut self,
        request: &[u8],
        mut peer: Peer,
        dialog: &Dialog,
    ) -> anyhow::Result<Message> {
        let server = self.server;
        let transport = &server.transport;
        let mut interval = server.settings.t1;
        let mut tcp_attempts = 0;

        loop {
            if !peer.tcp {
                transport.send(peer, request).await?;
            } else if tcp_attempts == 0 || !transport.is_connected(peer.address) {
                ensure!(tcp_attempts < MAX_TCP_ATTEMPTS, "the connection was closed");
                if tcp_attempts > 0 {
                    peer = server.next_hop(dialog).await;
                }
                tcp_attempts += 1;

                transport.connect(peer.address).await?;
                transport.keep_open(peer);
                // A send error is ignored: if the TCP connection has already closed, the next round
                // of the loop notices.
                let _ = transport.send(peer, request).await;
            }

            if let Ok(response) = timeout(interval, &mut self.response_rx).await {
                return Ok(response?);
            }
            interval = (interval * 2).min(server.settings.t2());
        }
    }
}

impl Drop for ClientTransaction<'_> {
    fn drop(&mut self) {
        self.server.client_transactions.lock().remove(&self.branch);
    }
}

impl SipServer {
    /// Sends a request in a dialog, and returns the final response.
    ///
    /// `complete` adds the method's own headers and body. It is given the next hop, because the
    /// `Contact` and the size limit depend on the transport.
    pub(super) async fn send_request(
        &self,
        method: &str,
        dialog: &Dialog,
        complete: impl FnOnce(MessageBuilder, Peer) -> MessageBuilder,
    ) -> anyhow::Result<Message> {
        let peer = self.next_hop(dialog).await;
        let mut transaction = ClientTransaction::begin(self);

        let request = self.build_request(method, dialog, peer, &transaction.branch);
        let bytes = complete(request, peer).to_bytes();

        let exchange = transaction.run(&bytes, peer, dialog);
        timeout(self.settings.transaction_timeout(), exchange)
            .await
            .context("no answer came")?
    }

    /// Passes a final response to the transaction that awaits it. Other responses are dropped.
    pub(super) fn on_response(&self, response: Message) {
        let is_provisional = response.status < status::OK;
        if is_provisional {
            return;
        }
        let Some(branch) = parameter(response.top_via(), "branch") else {
            return;
        };

        let response_tx = self.client_transactions.lock().remove(branch);
        if let Some(response_tx) = response_tx {
            // Passing on the response fails only if the transaction has just stopped waiting for
            // it, for example by timing out.
            let _ = response_tx.send(response);
        }
    }

    /// Starts a request with the headers that every request in a dialog has.
    fn build_request(
        &self,
        method: &str,
        dialog: &Dialog,
        peer: Peer,
        branch: &str,
    ) -> MessageBuilder {
        let mut request_uri = dialog.target.as_str();
        let mut routes = dialog.routes.clone();

        // A first route without `lr` is a strict router. Its URI becomes the Request-URI, and the
        // dialog's target becomes the last route.
        if let Some(first_route) = first_route_uri(dialog)
            && is_usable_uri(first_route)
            && parameter(first_route, "lr").is_none()
        {
            request_uri = first_route;
            routes.remove(0);
            routes.push(format!("<{}>", dialog.target));
        }

        let protocol = if peer.tcp { "TCP" } else { "UDP" };
        let sent_by = self.advertised_address;
        let via = format!("SIP/2.0/{protocol} {sent_by};branch={branch};rport");

        let mut request = MessageBuilder::new(format!("{method} {request_uri} SIP/2.0"))
            .with_header("Via", via)
            .with_header("Max-Forwards", MAX_FORWARDS);
        for route in routes {
            request = request.with_header("Route", route);
        }
        request
            .with_header("From", &dialog.local)
            .with_header("To", &dialog.remote)
            .with_header("Call-ID", &dialog.call_id)
            .with_header("CSeq", format_args!("{} {method}", dialog.local_cseq))
    }

    /// Decides where to send a request in this dialog.
    ///
    /// A request normally goes back to the source of the peer's last request. Only a trusted peer
    /// can direct it to another host, by a route, so that nobody else can aim traffic at others.
    async fn next_hop(&self, dialog: &Dialog) -> Peer {
        let source = dialog.peer;
        let first_route = first_route_uri(dialog);
        let (host, port) = uri_host_and_port(first_route.unwrap_or(&dialog.target));

        // If the peer's TCP connection has closed, connect to the port in the route or target URI,
        // because the connection's source port accepts no new connection.
        let has_connection = source.tcp && self.transport.is_connected(source.address);
        let mut back_to_source = source;
        if source.tcp && !has_connection {
            back_to_source.address.set_port(port);
        }

        let Some(route) = first_route else {
            return back_to_source;
        };
        if !self.settings.is_trusted(source.address) {
            return back_to_source;
        }
        let Some(address) = self.resolve(host, port, source.address).await else {
            return back_to_source;
        };

        let tcp = match parameter(route, "transport") {
            Some(transport) => transport.eq_ignore_ascii_case("tcp"),
            None => source.tcp,
        };
        let can_reuse_connection = tcp && has_connection && address.ip() == source.address.ip();
        if can_reuse_connection {
            return back_to_source;
        }
        Peer { address, tcp }
    }

    /// Resolves a route's host to an address of the same IP version as `source`. If the host has
    /// several addresses, the IP address of `source` is preferred.
    async fn resolve(&self, host: &str, port: u16, source: SocketAddr) -> Option<SocketAddr> {
        let time_limit = self.settings.t1 * DNS_TIMEOUT_IN_T1;
        let Ok(Ok(addresses)) = timeout(time_limit, lookup_host((host, port))).await else {
            return None;
        };

        let candidates: Vec<SocketAddr> = addresses
            .filter(|address| address.is_ipv4() == source.is_ipv4())
            .collect();
        let same_host = candidates
            .iter()
            .find(|address| address.ip() == source.ip());
        same_host.or(candidates.first()).copied()
    }
}

fn first_route_uri(dialog: &Dialog) -> Option<&str> {
    dialog.routes.first().map(|route| extract_uri(route))
}
