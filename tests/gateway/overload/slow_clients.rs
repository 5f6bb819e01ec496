//! Idle and slow connections cannot keep a new client out of a full listener.

use std::io::ErrorKind;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::support::*;

/// How to fill one listener with slow clients, and how to tell that it still serves a newcomer.
struct Case<'a> {
    listener: &'a str,
    /// How many slow clients connect, which must be more than the listener's connection limit.
    slow_clients: usize,
    /// The start of a request, which half of the slow clients send. The others send nothing.
    unfinished_request: &'a str,
    /// The request of the client that connects after the slow ones. It is empty for a protocol in
    /// which the server speaks first.
    request: &'a str,
    response_start: &'a str,
}

impl Case<'_> {
    async fn assert_newcomer_is_served(&self, gateway: &TestGateway) {
        let address = gateway.address(self.listener);
        let slow_clients = self.connect_slow_clients(&address).await;

        wait_until(self.response_start, async || {
            let response = self.ask_as_newcomer(&address).await;
            response.is_ok_and(|start| start == self.response_start.as_bytes())
        })
        .await;

        // Some slow clients must still be connected, which shows that the new client displaced one
        // instead of waiting until they all timed out.
        assert!(slow_clients.iter().any(is_open), "{}", self.listener);
    }

    async fn connect_slow_clients(&self, address: &str) -> Vec<TcpStream> {
        let mut sockets = Vec::new();
        for index in 0..self.slow_clients {
            let mut socket = TcpStream::connect(address).await.unwrap();
            if index % 2 == 0 {
                // The gateway may have closed the connection already.
                let _ = socket.write_all(self.unfinished_request.as_bytes()).await;
            }
            sockets.push(socket);
        }
        sockets
    }

    /// Sends the request on a new connection, and returns the first bytes of the response.
    async fn ask_as_newcomer(&self, address: &str) -> std::io::Result<Vec<u8>> {
        let mut socket = TcpStream::connect(address).await?;
        socket.write_all(self.request.as_bytes()).await?;

        let mut start = vec![0; self.response_start.len()];
        socket.read_exact(&mut start).await?;
        Ok(start)
    }
}

/// Whether the server has left a connection open. Any unread bytes are discarded.
fn is_open(socket: &TcpStream) -> bool {
    loop {
        match socket.try_read(&mut [0; 1024]) {
            Ok(0) => return false,
            Ok(_) => {}
            Err(error) => return error.kind() == ErrorKind::WouldBlock,
        }
    }
}

#[tokio::test]
async fn on_every_listener_a_newcomer_gets_past_slow_clients_and_logged_in_sessions_stay() {
    rlimit::increase_nofile_limit(10_000).unwrap();
    let gateway = setup()
        .sip("max_connections = 8")
        .config("http = { max_connections = 8, client_timeout = '1h' }")
        .config("voicemail.max_connections = 8")
        .start()
        .await;
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    let mut imap = phone.imap("INBOX").await;
    let mut smtp = phone.smtp().await;

    let unfinished_post = format!(
        "POST {REQUESTS_PATH} HTTP/1.1\r\n\
         Host: x\r\n\
         Content-Length: 99\r\n\r\n{{"
    );
    let options_over_tcp = gateway
        .sip_agent()
        .await
        .build_request("OPTIONS", "sip:127.0.0.1", &[], "")
        .replace("/UDP", "/TCP");
    let cases = [
        Case {
            listener: "http",
            slow_clients: 20,
            unfinished_request: &unfinished_post,
            request: "GET /docs/ HTTP/1.1\r\nHost: x\r\n\r\n",
            response_start: "HTTP/1.1 200",
        },
        Case {
            listener: "imap",
            slow_clients: 20,
            unfinished_request: "a LOG",
            request: "",
            response_start: "* OK",
        },
        Case {
            listener: "smtp",
            slow_clients: 20,
            unfinished_request: "EHL",
            request: "",
            response_start: "220 ",
        },
        Case {
            listener: "sip",
            slow_clients: 20,
            unfinished_request: "OPTIONS sip:",
            request: &options_over_tcp,
            response_start: "SIP/2.0 200",
        },
        Case {
            listener: "admin",
            slow_clients: 2100,
            unfinished_request: "GET /",
            request: "GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n",
            response_start: "HTTP/1.1 200",
        },
    ];
    for case in cases {
        case.assert_newcomer_is_served(&gateway).await;
    }

    imap.assert_ok("NOOP").await;
    smtp.assert_reply("NOOP", "250").await;
}
