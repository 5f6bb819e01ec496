//! TLS and client certificates on the HTTP listeners, and the proxies in front of them.

use futures_util::future::join_all;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::pki_types::PrivatePkcs8KeyDer;
use sha2::{Digest, Sha256};

use crate::support::*;

/// The keys of an inline TOML table that make a listener serve TLS from `server.pem`.
const TLS_KEYS: &str = "tls_certificate_file = 'server.pem', tls_key_file = 'server.pem'";

/// A certificate authority that exists only for one test.
struct Authority {
    issuer: CertifiedIssuer<'static, KeyPair>,
}

/// A certificate for 127.0.0.1 with its private key, for a server or a client.
struct Identity {
    certificate: rcgen::Certificate,
    key: KeyPair,
}

impl Authority {
    fn new() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params
            .distinguished_name
            .push(DnType::CommonName, "test authority");
        Self {
            issuer: CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap(),
        }
    }

    fn issue(&self) -> Identity {
        let key = KeyPair::generate().unwrap();
        let params = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
        let certificate = params.signed_by(&key, &self.issuer).unwrap();
        Identity { certificate, key }
    }

    /// A new HTTP client that trusts only this authority, and presents `identity` if there is one.
    fn client(&self, identity: Option<&Identity>) -> reqwest::Client {
        let mut roots = rustls::RootCertStore::empty();
        roots.add(self.issuer.der().clone()).unwrap();
        let builder = rustls::ClientConfig::builder().with_root_certificates(roots);

        let tls = match identity {
            Some(identity) => {
                let chain = vec![identity.certificate.der().clone()];
                let key = PrivatePkcs8KeyDer::from(identity.key.serialize_der());
                builder.with_client_auth_cert(chain, key.into()).unwrap()
            }
            None => builder.with_no_client_auth(),
        };
        reqwest::Client::builder()
            .tls_backend_preconfigured(tls)
            .no_proxy()
            .build()
            .unwrap()
    }
}

impl Identity {
    /// Writes the certificate and the key to one PEM file in the daemon's folder.
    fn save(&self, gateway: &TestGateway, file: &str) {
        let pem = self.certificate.pem() + &self.key.serialize_pem();
        std::fs::write(gateway.file_path(file), pem).unwrap();
    }
}

/// The HTTP status of a partner's call over HTTPS, or `None` if the TLS handshake fails.
async fn https_status(gateway: &TestGateway, client: &reqwest::Client) -> Option<u16> {
    let url = format!("https://{}{REQUESTS_PATH}", gateway.address("http"));
    let request = client.get(url).basic_auth("app", Some(PASSWORD));
    let response = request.send().await.ok()?;
    Some(response.status().as_u16())
}

#[tokio::test]
async fn a_certificate_is_renewed_by_sighup_and_a_broken_one_is_not_taken() {
    let gateway = setup().start().await;
    let old_authority = Authority::new();
    let new_authority = Authority::new();
    let status_when_trusting =
        async |authority: &Authority| https_status(&gateway, &authority.client(None)).await;

    // Turning TLS on needs a restart.
    old_authority.issue().save(&gateway, "server.pem");
    gateway.merge_config(&format!("http = {{ {TLS_KEYS} }}"));
    gateway.reload("failed").await;
    gateway.restart().await;

    let connected_client = old_authority.client(None);
    let base_url = format!("https://{}", gateway.address("http"));
    let wsdl = Reply::fetch(connected_client.get(format!("{base_url}{SEND_PATH}?wsdl"))).await;
    assert_contains(&wsdl.assert_ok().body, &base_url);

    std::fs::write(gateway.file_path("server.pem"), "half written").unwrap();
    gateway.reload("failed").await;
    assert_eq!(status_when_trusting(&old_authority).await, Some(200));

    // New connections get the new certificate, and an open connection stays up.
    new_authority.issue().save(&gateway, "server.pem");
    gateway.reload("ok").await;
    assert_eq!(status_when_trusting(&new_authority).await, Some(200));
    assert_eq!(status_when_trusting(&old_authority).await, None);
    assert_eq!(https_status(&gateway, &connected_client).await, Some(200));
}

#[tokio::test]
async fn client_certificates_can_be_demanded_of_all_or_of_one_partner() {
    let gateway = setup().start().await;
    let authority = Authority::new();
    authority.issue().save(&gateway, "server.pem");
    std::fs::write(gateway.file_path("ca.pem"), authority.issuer.pem()).unwrap();
    let mutual_tls = format!("{{ {TLS_KEYS}, tls_client_ca_file = 'ca.pem' }}");

    // Four clients call as the partner: with its own certificate, with another from the same
    // authority, with one from an unknown authority, and with none.
    let partners = authority.issue();
    let neighbours = authority.issue();
    let strangers = Authority::new().issue();
    let statuses = async || {
        let identities = [Some(&partners), Some(&neighbours), Some(&strangers), None];
        let clients = identities.map(|identity| authority.client(identity));
        join_all(clients.iter().map(|client| https_status(&gateway, client))).await
    };

    gateway.merge_config(&format!("http = {mutual_tls}"));
    gateway.restart().await;
    assert_eq!(statuses().await, [Some(200), Some(200), None, None]);

    gateway.merge_config("http.tls_client_optional = true");
    gateway.reload("ok").await;
    assert_eq!(statuses().await, [Some(200), Some(200), None, Some(200)]);

    let fingerprint = hex::encode_upper(Sha256::digest(partners.certificate.der()));
    let pinned = json!({"certificates": [fingerprint]});
    gateway.put_partner("app", pinned).await.assert_ok();
    assert_eq!(statuses().await, [Some(200), Some(401), None, Some(401)]);

    // The admin listener can demand a certificate too, and the commands can present one.
    partners.save(&gateway, "client.pem");
    gateway.merge_config(&format!("admin = {mutual_tls}"));
    gateway.restart().await;
    let admin_address = gateway.address("admin");
    gateway.merge_config(&format!("admin.listen = '{admin_address}'"));
    let folder = gateway.folder.path();
    let with_certificate = "status --identity-file client.pem";
    run_parlayd(folder, with_certificate)
        .await
        .assert_prints("main");
    let with_url = format!("{with_certificate} --ca-file ca.pem --url https://{admin_address}");
    run_parlayd(folder, &with_url).await.assert_prints("main");
    run_parlayd(folder, "status")
        .await
        .assert_fails_with("cannot reach");
}

#[tokio::test]
async fn only_a_trusted_proxy_can_name_the_caller() {
    let gateway = setup().start().await;
    let restriction = json!({"source_networks": ["192.0.2.0/24"]});
    gateway.put_partner("app", restriction).await.assert_ok();
    let rest = gateway.app().rest();
    let status_forwarded_for = async |hops| {
        let headers = [("x-forwarded-for", hops)];
        rest.send_with_headers(&headers, json!({})).await.status
    };

    assert_eq!(status_forwarded_for("192.0.2.7").await, 401);

    // The caller is the last address in the header that is not a trusted proxy.
    gateway.merge_config("http.trusted_proxies = ['127.0.0.0/8', '10.0.0.0/8']");
    gateway.restart().await;
    for (hops, status) in [
        ("192.0.2.7", 201),
        ("198.51.100.1, 192.0.2.7:4711, 10.0.0.1", 201),
        ("192.0.2.7, 198.51.100.1", 401),
        ("192.0.2.7, unknown", 401),
    ] {
        assert_eq!(status_forwarded_for(hops).await, status, "{hops}");
    }
}

#[tokio::test]
async fn a_proxy_need_not_be_trusted_to_say_that_its_client_used_https() {
    let gateway = setup().start().await;

    let request = gateway.http.get(gateway.url(&format!("{SEND_PATH}?wsdl")));
    let wsdl = Reply::fetch(request.header("x-forwarded-proto", "https")).await;

    let address = format!("https://{}{SEND_PATH}", gateway.address("http"));
    assert_contains(&wsdl.assert_ok().body, &address);
}

/// Restarts the gateway with TLS and optional client certificates, and returns their authority.
async fn ask_for_client_certificates(gateway: &TestGateway) -> Authority {
    let authority = Authority::new();
    authority.issue().save(gateway, "server.pem");
    std::fs::write(gateway.file_path("ca.pem"), authority.issuer.pem()).unwrap();

    gateway.merge_config(&format!(
        "http = {{ {TLS_KEYS}, tls_client_ca_file = 'ca.pem', tls_client_optional = true }}"
    ));
    gateway.restart().await;
    authority
}

/// Calls as `app` in each way that leaves out the password. Returns whether each call succeeds.
async fn try_without_password(gateway: &TestGateway, client: &reqwest::Client) -> Vec<bool> {
    let url = |path| format!("https://{}{path}", gateway.address("http"));
    let soap = |header| {
        let body = envelope("sendSms", header, &send_sms_parts(&[PHONE], "x"));
        client.post(url(SEND_PATH)).body(body)
    };
    let token = |form| client.post(url("/oauth/v3/token")).body(form);

    let requests = [
        soap(""),
        soap("<RequestSOAPHeader><spId>app</spId></RequestSOAPHeader>"),
        soap("<Security><UsernameToken><Username>app</Username></UsernameToken></Security>"),
        client.get(url(REQUESTS_PATH)),
        client.get(url(REQUESTS_PATH)).basic_auth("app", Some("")),
        token("grant_type=client_credentials"),
        token("grant_type=client_credentials&client_id=app"),
    ];
    let replies = join_all(requests.map(Reply::fetch)).await;
    replies.iter().map(|reply| reply.status == 200).collect()
}

#[tokio::test]
async fn certificate_only_admits_the_pinned_certificate_without_a_password() {
    let gateway = setup().start().await;
    let authority = ask_for_client_certificates(&gateway).await;
    let identity = authority.issue();
    let partner = authority.client(Some(&identity));
    let certificates = [hex::encode(Sha256::digest(identity.certificate.der()))];
    let requests_url = format!("https://{}{REQUESTS_PATH}", gateway.address("http"));

    gateway
        .put_partner("app", json!({"certificates": certificates}))
        .await
        .assert_ok();
    assert_eq!(try_without_password(&gateway, &partner).await, [false; 7]);
    let refusal = gateway
        .wait_for_incident("refused_request", "only a client certificate")
        .await;
    assert_contains(refusal["detail"].as_str().unwrap(), "certificate_only");
    assert_eq!(refusal["partner"], "app");

    let relaxed = json!({"certificates": certificates, "relaxations": ["certificate_only"]});
    gateway
        .put_partner("app", relaxed.clone())
        .await
        .assert_ok();
    assert_eq!(try_without_password(&gateway, &partner).await, [true; 7]);

    // Another certificate from the same authority, no certificate, and a wrong password all fail.
    for other in [
        authority.client(Some(&authority.issue())),
        authority.client(None),
    ] {
        assert_eq!(try_without_password(&gateway, &other).await, [false; 7]);
    }
    let guess = partner.get(&requests_url).basic_auth("app", Some("guess"));
    assert_eq!(Reply::fetch(guess).await.status, 401);

    // The partner's other restrictions still apply.
    for restriction in [
        json!({"suspended": true}),
        json!({"source_networks": ["192.0.2.0/24"]}),
    ] {
        gateway
            .put_partner("app", merged(relaxed.clone(), restriction))
            .await
            .assert_ok();
        assert_eq!(try_without_password(&gateway, &partner).await, [false; 7]);
    }

    // With a certificate that two partners list, a request must name its partner.
    gateway.put_partner("app", relaxed).await.assert_ok();
    gateway
        .put_partner("twin", json!({"certificates": certificates}))
        .await
        .assert_ok();
    assert_eq!(
        try_without_password(&gateway, &partner).await,
        [false, true, true, false, true, false, true]
    );
    gateway
        .wait_for_incident("refused_request", "several partners")
        .await;
}
