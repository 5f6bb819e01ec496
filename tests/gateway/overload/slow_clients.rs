use crate::support::*;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

/// Connections that say nothing, or the start of something.
async fn crowd(address: &str, count: usize, start: &str) -> Vec<TcpStream> {
    let mut all = Vec::new();
    for index in 0..count {
        all.push(TcpStream::connect(address).await.unwrap());
        let _ = all[index]
            .write_all(if index % 2 == 0 {
                start.as_bytes()
            } else {
                b""
            })
            .await;
    }
    all
}

/// Tries until a new connection gets this answer.
async fn is_served(address: &str, request: &str, wanted: &str) {
    let attempt = async || {
        let (mut socket, mut answer) = (
            TcpStream::connect(address).await.ok()?,
            vec![0; wanted.len()],
        );
        socket
            .write_all(request.as_bytes())
            .await
            .and(socket.read_exact(&mut answer).await.map(drop))
            .ok()?;
        (answer == wanted.as_bytes()).then_some(())
    };
    wait_for(wanted, attempt).await;
}

#[tokio::test]
async fn on_every_listener_a_newcomer_gets_past_slow_clients_and_who_is_logged_in_stays() {
    rlimit::increase_nofile_limit(10_000).unwrap();
    let limits =
        "http = { max_connections = 8, client_timeout = '1h' }\nvoicemail.max_connections = 8";
    let world = setup()
        .sip("max_connections = 8")
        .config(limits)
        .start()
        .await;
    let phone = world.activated(PHONE, ANDROID).await;
    let (mut imap, mut smtp) = (phone.imap("INBOX").await, phone.smtp().await);
    let post = format!("POST {REQUESTS} HTTP/1.1\r\nHost: x\r\nContent-Length: 99\r\n\r\n{{");
    let options = world
        .agent()
        .await
        .write("OPTIONS", "sip:127.0.0.1", &[], "")
        .replace("/UDP", "/TCP");
    for (listener, count, start, request, wanted) in [
        (
            "http",
            20,
            &*post,
            "GET /docs/ HTTP/1.1\r\nHost: x\r\n\r\n",
            "HTTP/1.1 200",
        ),
        ("imap", 20, "a LOG", "", "* OK"),
        ("smtp", 20, "EHL", "", "220 "),
        ("sip", 20, "OPTIONS sip:", &options, "SIP/2.0 200"),
        (
            "admin",
            2100,
            "GET /",
            "GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n",
            "HTTP/1.1 200",
        ),
    ] {
        let mut crowd = crowd(&world.address(listener), count, start).await;
        is_served(&world.address(listener), request, wanted).await;
        // One has made room, and it is not that all have timed out.
        let is_open = |socket: &mut TcpStream| {
            std::iter::repeat_with(|| socket.try_read(&mut [0; 999]))
                .find(|read| !matches!(read, Ok(1..)))
                .unwrap()
        };
        assert!(
            crowd.iter_mut().any(|socket| is_open(socket)
                .is_err_and(|error| error.kind() == std::io::ErrorKind::WouldBlock)),
            "{listener}"
        );
    }
    imap.ok("NOOP").await;
    smtp.says("NOOP", "250").await;
}
