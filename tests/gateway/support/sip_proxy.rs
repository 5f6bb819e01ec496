//! A SIP proxy that stands for the P-CSCF and the S-CSCF between one phone and the gateway.

use std::net::SocketAddr;

use tokio::net::UdpSocket;

use super::*;

const PROXY_VIA: &str = "Via: SIP/2.0/UDP scscf1.home1.net;branch=z9hG4bK344a65.1";

/// Starts a proxy, and returns a user agent that sends through it, and the proxy's address.
///
/// The proxy listens on one port and sends to the gateway from another. It passes on the gateway's
/// requests only if they come to the listening port, which is the route that it recorded.
pub async fn agent_behind_proxy(gateway: &TestGateway) -> (SipAgent, SocketAddr) {
    let listening = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let address = listening.local_addr().unwrap();
    let agent = SipAgent::new(address).await;

    let proxy = Proxy {
        listening,
        outgoing: UdpSocket::bind("127.0.0.1:0").await.unwrap(),
        phone: agent.address(),
        gateway: gateway.address("sip"),
    };
    tokio::spawn(proxy.run());
    (agent, address)
}

struct Proxy {
    /// The socket that the phone sends to, and that `Record-Route` names.
    listening: UdpSocket,
    /// The socket from which the phone's messages go on to the gateway.
    outgoing: UdpSocket,
    phone: SocketAddr,
    gateway: String,
}

impl Proxy {
    async fn run(self) {
        let mut listening_buffer = [0; DATAGRAM_BUFFER_SIZE];
        let mut outgoing_buffer = [0; DATAGRAM_BUFFER_SIZE];
        loop {
            tokio::select! {
                Ok((length, source)) = self.listening.recv_from(&mut listening_buffer) => {
                    let message = String::from_utf8_lossy(&listening_buffer[..length]);
                    if source == self.phone {
                        self.forward_to_gateway(&message).await;
                    } else {
                        self.forward_to_phone(&message).await;
                    }
                }
                Ok(length) = self.outgoing.recv(&mut outgoing_buffer) => {
                    let message = String::from_utf8_lossy(&outgoing_buffer[..length]);
                    // A request that comes here has ignored the recorded route, and is dropped.
                    if is_sip_response(&message) {
                        let own_via = format!("{PROXY_VIA};received=127.0.0.1\r\n");
                        self.forward_to_phone(&message.replace(&own_via, "")).await;
                    }
                }
            }
        }
    }

    /// Asserts the identity that the phone prefers, and adds the proxy's route to a request.
    async fn forward_to_gateway(&self, message: &str) {
        let mut message = message.replace("P-Preferred-Identity", "P-Asserted-Identity");
        if !is_sip_response(&message) {
            let address = self.listening.local_addr().unwrap();
            let added_headers = format!(
                "\r\n{PROXY_VIA}\r\n\
                 Record-Route: <sip:orig@{address};lr>, <sip:pcscf1.visited1.net;lr>\r\n"
            );
            message = message.replacen("\r\n", &added_headers, 1);
        }

        let sending = self.outgoing.send_to(message.as_bytes(), &self.gateway);
        sending.await.unwrap();
    }

    async fn forward_to_phone(&self, message: &str) {
        let sending = self.listening.send_to(message.as_bytes(), self.phone);
        sending.await.unwrap();
    }
}
