use crate::support::*;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer};
use sha2::{Digest, Sha256};

struct Authority(CertifiedIssuer<'static, KeyPair>);

struct Issued(rcgen::Certificate, KeyPair);

impl Authority {
    fn new() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params
            .distinguished_name
            .push(rcgen::DnType::CommonName, "test authority");
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    fn issue(&self) -> Issued {
        let key = KeyPair::generate().unwrap();
        Issued(
            CertificateParams::new(["127.0.0.1".to_owned()])
                .unwrap()
                .signed_by(&key, &self.0)
                .unwrap(),
            key,
        )
    }

    fn client(&self, identity: Option<&Issued>) -> reqwest::Client {
        let mut roots = rustls::RootCertStore::empty();
        roots.add(CertificateDer::clone(self.0.der())).unwrap();
        let builder = rustls::ClientConfig::builder().with_root_certificates(roots);
        let tls = match identity {
            Some(Issued(own, key)) => builder
                .with_client_auth_cert(
                    vec![own.der().clone()],
                    PrivatePkcs8KeyDer::from(key.serialize_der()).into(),
                )
                .unwrap(),
            None => builder.with_no_client_auth(),
        };
        reqwest::Client::builder()
            .tls_backend_preconfigured(tls)
            .no_proxy()
            .build()
            .unwrap()
    }
}

fn write(world: &World, name: &str, Issued(certificate, key): &Issued) {
    std::fs::write(
        world.folder.path().join(name),
        certificate.pem() + &key.serialize_pem(),
    )
    .unwrap();
}

const FILES: &str = "tls_certificate_file = 'server.pem', tls_key_file = 'server.pem'";

/// The status of a partner's call, or `None` if TLS refuses it.
async fn call(world: &World, client: &reqwest::Client) -> Option<u16> {
    let request = client
        .get(format!("https://{}{REQUESTS}", world.address("http")))
        .basic_auth("app", Some(PASSWORD));
    Some(request.send().await.ok()?.status().as_u16())
}

#[tokio::test]
async fn a_certificate_is_renewed_by_sighup_and_a_broken_one_is_not_taken() {
    let (world, old, new) = (setup().start().await, Authority::new(), Authority::new());
    write(&world, "server.pem", &old.issue());
    world.configure(&format!("http = {{ {FILES} }}"));
    world.reload("failed").await;
    world.restart().await;
    let open = old.client(None);
    let wsdl =
        Reply::of(open.get(format!("https://{}{SEND_PATH}?wsdl", world.address("http")))).await;
    assert_contains(
        &wsdl.ok().body,
        &format!("https://{}", world.address("http")),
    );

    std::fs::write(world.folder.path().join("server.pem"), "half written").unwrap();
    world.reload("failed").await;
    assert_eq!(call(&world, &old.client(None)).await, Some(200));
    write(&world, "server.pem", &new.issue());
    world.reload("ok").await;
    assert_eq!(
        [
            call(&world, &new.client(None)).await,
            call(&world, &old.client(None)).await,
            call(&world, &open).await
        ],
        [Some(200), None, Some(200)]
    );
}

#[tokio::test]
async fn client_certificates_can_be_demanded_of_all_or_of_one_partner() {
    let (world, authority) = (setup().start().await, Authority::new());
    let (own, neighbours, strangers) = (
        authority.issue(),
        authority.issue(),
        Authority::new().issue(),
    );
    write(&world, "server.pem", &authority.issue());
    std::fs::write(world.folder.path().join("ca.pem"), authority.0.pem()).unwrap();
    world.configure(&format!(
        "http = {{ {FILES}, tls_client_ca_file = 'ca.pem' }}"
    ));
    world.restart().await;
    let statuses = async || {
        let clients = [Some(&own), Some(&neighbours), Some(&strangers), None]
            .map(|identity| authority.client(identity));
        futures_util::future::join_all(clients.iter().map(|client| call(&world, client))).await
    };
    assert_eq!(statuses().await, [Some(200), Some(200), None, None]);
    world.configure("http.tls_client_optional = true");
    world.reload("ok").await;
    assert_eq!(statuses().await, [Some(200), Some(200), None, Some(200)]);
    world
        .put_partner(
            "app",
            json!({"certificates": [hex::encode_upper(Sha256::digest(own.0.der()))]}),
        )
        .await
        .ok();
    assert_eq!(statuses().await, [Some(200), Some(401), None, Some(401)]);

    write(&world, "client.pem", &own);
    world.configure(&format!(
        "admin = {{ {FILES}, tls_client_ca_file = 'ca.pem' }}"
    ));
    world.restart().await;
    world.configure(&format!("admin.listen = '{}'", world.address("admin")));
    run(world.folder.path(), "status --identity-file client.pem")
        .await
        .says("main");
    let by_url = format!(
        "status --identity-file client.pem --ca-file ca.pem --url https://{}",
        world.address("admin")
    );
    run(world.folder.path(), &by_url).await.says("main");
    run(world.folder.path(), "status")
        .await
        .fails("cannot reach");
}

#[tokio::test]
async fn only_a_trusted_proxy_can_name_the_caller() {
    let world = setup().start().await;
    world
        .put_partner("app", json!({"source_networks": ["192.0.2.0/24"]}))
        .await
        .ok();
    let through = async |hops| {
        world
            .app()
            .rest()
            .send_with(&[("x-forwarded-for", hops)], json!({}))
            .await
            .status
    };
    assert_eq!(through("192.0.2.7").await, 401);
    world.configure("http.trusted_proxies = ['127.0.0.0/8', '10.0.0.0/8']");
    world.restart().await;
    for (hops, status) in [
        ("192.0.2.7", 201),
        ("198.51.100.1, 192.0.2.7:4711, 10.0.0.1", 201),
        ("192.0.2.7, 198.51.100.1", 401),
        ("192.0.2.7, unknown", 401),
    ] {
        assert_eq!(through(hops).await, status, "{hops}");
    }
}
