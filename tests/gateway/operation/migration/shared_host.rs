//! Starting nginx with `packaging/nginx.conf`, the daemon, and a stand-in for the old platform.

use std::net::IpAddr;
use std::process::{Child, Command};
use std::sync::{Arc, Mutex};

use axum::body::Bytes;
use axum::extract::{DefaultBodyLimit, State};
use axum::http::request::Parts;
use tokio::net::{TcpListener, TcpStream};

use crate::support::*;

const PACKAGED_CONFIG: &str = include_str!("../../../../packaging/nginx.conf");

/// The main configuration that includes the packaged file. nginx runs as a single process, so that
/// killing that process leaves no worker behind, and writes only to its own folder.
const MAIN_CONFIG: &str = "
    daemon off;
    master_process off;
    pid nginx.pid;
    events {}
    http {
        client_body_temp_path temp;
        proxy_temp_path temp;
        fastcgi_temp_path temp;
        scgi_temp_path temp;
        uwsgi_temp_path temp;
        include parlayd.conf;
    }";

/// The body of every response of the old platform.
pub const OLD_ANSWER: &str = "the old platform";
/// The loopback address that partners call from. nginx itself calls from 127.0.0.1.
pub const PARTNER_ADDRESS: &str = "127.0.0.2";
/// The loopback address whose token requests go to parlayd, whatever their client id is.
pub const LISTED_ADDRESS: &str = "127.0.0.3";

/// The requests that the old platform has received, oldest first.
type OldRequests = Arc<Mutex<Vec<(Parts, Bytes)>>>;

/// Starts a web server that records every request, and returns its address.
async fn start_old_platform(requests: OldRequests) -> String {
    async fn record(
        State(requests): State<OldRequests>,
        parts: Parts,
        body: Bytes,
    ) -> &'static str {
        requests.lock().unwrap().push((parts, body));
        OLD_ANSWER
    }

    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    let router = axum::Router::new()
        .fallback(record)
        .layer(DefaultBodyLimit::disable())
        .with_state(requests);
    tokio::spawn(axum::serve(listener, router).into_future());
    address.to_string()
}

/// The packaged file, with only the lines that an operator edits changed.
fn edited_config(gateway: &TestGateway, old_platform: &str, listen: &str) -> String {
    let parlayd = gateway.address("http");
    let edits = [
        ("server 127.0.0.1:8310;", format!("server {parlayd};")),
        ("server 127.0.0.1:8080;", format!("server {old_platform};")),
        ("listen 443 ssl;", format!("listen {listen} ssl;")),
        ("/etc/ssl/certs/sdp.example.net.pem", "nginx.pem".into()),
        ("/etc/ssl/private/sdp.example.net.key", "nginx.pem".into()),
        ("/var/log/nginx/parlayd.log", "access.log".into()),
        ("# bakery parlayd;", "app parlayd;".into()),
        ("# 192.0.2.0/24", LISTED_ADDRESS.into()),
    ];

    let mut config = PACKAGED_CONFIG.to_owned();
    for (packaged, edited) in edits {
        assert_eq!(config.matches(packaged).count(), 1, "{packaged}");
        config = config.replace(packaged, &edited);
    }
    config
}

/// nginx with the two platforms behind it. Dropping it kills nginx.
pub struct SharedHost {
    nginx: Child,
    pub address: String,
    certificate: rcgen::Certificate,
    pub gateway: TestGateway,
    pub old_requests: OldRequests,
}

impl SharedHost {
    pub async fn start() -> Self {
        let trust = "http.trusted_proxies = ['127.0.0.1/32']";
        let gateway = setup().config(trust).start().await;
        let old_requests = OldRequests::default();
        let old_platform = start_old_platform(old_requests.clone()).await;

        // nginx cannot choose a free port itself. The other tests leave 127.0.0.4 alone, so a port
        // that is free there stays free until nginx starts.
        let probe = TcpListener::bind("127.0.0.4:0").await.unwrap();
        let address = probe.local_addr().unwrap().to_string();
        drop(probe);

        let issued = rcgen::generate_simple_self_signed(["127.0.0.4".to_owned()]).unwrap();
        let write = |name, text: &str| std::fs::write(gateway.file_path(name), text).unwrap();
        let pem = issued.cert.pem() + &issued.signing_key.serialize_pem();
        write("nginx.pem", &pem);
        write("nginx.conf", MAIN_CONFIG);
        write(
            "parlayd.conf",
            &edited_config(&gateway, &old_platform, &address),
        );

        let nginx = Command::new("/usr/sbin/nginx")
            .args(["-e", "stderr", "-c", "nginx.conf", "-p"])
            .arg(gateway.folder.path())
            .spawn()
            .unwrap();
        let mut host = Self {
            nginx,
            address,
            certificate: issued.cert,
            gateway,
            old_requests,
        };
        wait_until("nginx to listen", async || {
            assert_eq!(host.nginx.try_wait().unwrap(), None, "nginx has exited");
            TcpStream::connect(&host.address).await.is_ok()
        })
        .await;
        host
    }

    pub fn url(&self, path: &str) -> String {
        format!("https://{}{path}", self.address)
    }

    pub fn tls_config(&self) -> rustls::ClientConfig {
        let mut roots = rustls::RootCertStore::empty();
        roots.add(self.certificate.der().clone()).unwrap();
        rustls::ClientConfig::builder()
            .with_root_certificates(roots)
            .with_no_client_auth()
    }

    /// An HTTPS client that calls from this loopback address.
    pub fn client_at(&self, source: &str) -> reqwest::Client {
        reqwest::Client::builder()
            .tls_backend_preconfigured(self.tls_config())
            .local_address(source.parse::<IpAddr>().unwrap())
            .no_proxy()
            .build()
            .unwrap()
    }

    /// A POST without credentials from [`PARTNER_ADDRESS`].
    pub fn post(&self, path: &str, body: impl ToString) -> reqwest::RequestBuilder {
        let client = self.client_at(PARTNER_ADDRESS);
        client.post(self.url(path)).body(body.to_string())
    }

    /// A POST with the credentials of the partner `app`.
    pub fn post_as_app(&self, path: &str, body: impl ToString) -> reqwest::RequestBuilder {
        self.post(path, body).basic_auth("app", Some(PASSWORD))
    }

    /// Gets a whole URL with the credentials of the partner `app`.
    pub async fn get(&self, url: &str) -> Reply {
        let request = self.client_at(PARTNER_ADDRESS).get(url);
        Reply::fetch(request.basic_auth("app", Some(PASSWORD))).await
    }
}

impl Drop for SharedHost {
    fn drop(&mut self) {
        // nginx may have exited already.
        let _ = self.nginx.kill();
        self.nginx.wait().unwrap();
    }
}
