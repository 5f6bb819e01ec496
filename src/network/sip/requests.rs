//! Requests of our own: writing them, finding their next hop, and repeating them until they are answered.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::Context;
use tokio::sync::oneshot;
use tokio::time::timeout;

use super::message::{Draft, Message};
use super::syntax::{host, is_uri, parameter, uri};
use super::{Refused, Request, Sip};
use crate::model::mwi::watcher::{Dialog, Peer};

pub fn token() -> String {
    format!("{:032x}", rand::random::<u128>())
}

/// The waits between the sends of a message (RFC 3261, 17.1.2.2).
pub fn intervals(t1: Duration) -> impl Iterator<Item = Duration> {
    std::iter::successors(Some(t1), move |last| Some((*last * 2).min(t1 * 8)))
}

impl Request {
    /// The URI of its `Contact`.
    pub fn target(&self) -> Option<&str> {
        self.list("contact")
            .first()
            .map(|contact| uri(contact))
            .filter(|uri| is_uri(uri))
    }

    /// The dialog that answering it with `tag` makes.
    pub fn dialog(&self, tag: &str) -> Result<Dialog, Refused> {
        Ok(Dialog {
            call_id: self.header("call-id").to_owned(),
            local: format!("{};tag={tag}", self.header("to")),
            remote: self.header("from").to_owned(),
            target: self
                .target()
                .ok_or_else(|| Refused::new(400, "Contact is missing or not valid"))?
                .to_owned(),
            routes: self
                .list("record-route")
                .into_iter()
                .map(str::to_owned)
                .collect(),
            peer: self.peer,
            sequence: 0,
            remote_sequence: self.number(),
        })
    }

    /// Checks that it belongs in a dialog, and takes over its sequence number, its contact and its source.
    pub fn continue_dialog(&self, dialog: &mut Dialog) -> Result<(), Refused> {
        if self.header("call-id") != dialog.call_id
            || self.tag("from") != parameter(&dialog.remote, "tag")
        {
            return Err(Refused::no_dialog());
        }
        if self.number() < dialog.remote_sequence {
            return Err(Refused::new(500, "CSeq has gone back"));
        }
        (dialog.remote_sequence, dialog.peer) = (self.number(), self.peer);
        dialog.target = self.target().unwrap_or(&dialog.target).to_owned();
        Ok(())
    }
}

/// A request whose answer is waited for. Dropping it stops that.
struct Waiting<'a>(&'a Sip, String);

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.waiting.lock().remove(&self.1);
    }
}

impl Sip {
    /// Sends a request in a dialog, and returns its final response. `finish` is told whether it goes by TCP.
    pub(super) async fn request(
        &self,
        method: &str,
        dialog: &Dialog,
        finish: impl FnOnce(Draft, bool) -> Draft,
    ) -> anyhow::Result<Message> {
        let (mut peer, waiting) = (
            self.next_hop(dialog).await,
            Waiting(self, format!("z9hG4bK{}", token())),
        );
        let (mut target, mut routes) = (dialog.target.as_str(), dialog.routes.clone());
        // A strict router takes the place of the target.
        if let Some(first) = dialog
            .routes
            .first()
            .map(|route| uri(route))
            .filter(|first| is_uri(first) && parameter(first, "lr").is_none())
        {
            routes.remove(0);
            routes.push(format!("<{}>", std::mem::replace(&mut target, first)));
        }
        let via = format!(
            "SIP/2.0/{} {};branch={};rport",
            if peer.tcp { "TCP" } else { "UDP" },
            self.address,
            waiting.1
        );
        let draft = Draft::new(format!("{method} {target} SIP/2.0"))
            .with("Via", via)
            .with("Max-Forwards", 70);
        let draft = routes
            .iter()
            .fold(draft, |draft, route| draft.with("Route", route))
            .with("From", &dialog.local)
            .with("To", &dialog.remote);
        let draft = draft
            .with("Call-ID", &dialog.call_id)
            .with("CSeq", format_args!("{} {method}", dialog.sequence));
        let (bytes, (sender, mut answer)) = (finish(draft, peer.tcp).bytes(), oneshot::channel());
        self.waiting.lock().insert(waiting.1.clone(), sender);
        let exchange = async {
            let mut connections = 0;
            for wait in intervals(self.settings.t1) {
                // Over TCP it is sent again only if its connection has closed, and only once.
                if !peer.tcp {
                    self.transport.send(peer, &bytes).await?;
                } else if connections == 0 || !self.transport.is_connected(peer.address) {
                    anyhow::ensure!(connections < 2, "the connection was closed");
                    peer = if connections == 0 {
                        peer
                    } else {
                        self.next_hop(dialog).await
                    };
                    connections += 1;
                    self.transport.connect(peer.address).await?;
                    self.transport.keep(peer);
                    let _ = self.transport.send(peer, &bytes).await;
                }
                if let Ok(answer) = timeout(wait, &mut answer).await {
                    return Ok(answer?);
                }
            }
            anyhow::bail!("the repeats ran out")
        };
        timeout(self.settings.t1 * 64, exchange)
            .await
            .context("no answer came")?
    }

    pub(super) fn take_response(&self, response: Message) {
        let branch = parameter(response.top_via(), "branch").filter(|_| response.status >= 200);
        if let Some(waiting) = branch.and_then(|branch| self.waiting.lock().remove(branch)) {
            let _ = waiting.send(response);
        }
    }

    /// Only a trusted peer can have a request sent to an address other than its own.
    async fn next_hop(&self, dialog: &Dialog) -> Peer {
        let (seen, route) = (dialog.peer, dialog.routes.first().map(|route| uri(route)));
        let (name, port) = host(route.unwrap_or(&dialog.target));
        let is_open = !seen.tcp || self.transport.is_connected(seen.address);
        let fallback = if is_open {
            seen
        } else {
            Peer {
                address: SocketAddr::new(seen.address.ip(), port),
                tcp: true,
            }
        };
        let Some(route) = route.filter(|_| self.settings.trusts(seen.address)) else {
            return fallback;
        };
        let tcp = parameter(route, "transport")
            .map_or(seen.tcp, |transport| transport.eq_ignore_ascii_case("tcp"));
        let found = timeout(self.settings.t1 * 4, tokio::net::lookup_host((name, port)))
            .await
            .ok()
            .and_then(Result::ok);
        let usable: Vec<SocketAddr> = found
            .into_iter()
            .flatten()
            .filter(|one| one.is_ipv4() == seen.address.is_ipv4())
            .collect();
        match usable
            .iter()
            .find(|one| one.ip() == seen.address.ip())
            .or(usable.first())
        {
            Some(address) if !(tcp && seen.tcp && is_open && address.ip() == seen.address.ip()) => {
                Peer {
                    address: *address,
                    tcp,
                }
            }
            _ => fallback,
        }
    }
}
