use std::net::SocketAddr;
use std::sync::Arc;

use rustls::pki_types::PrivatePkcs8KeyDer;
use tokio::net::{TcpListener, TcpStream};

/// A TLS front for a plain server on loopback, with a certificate of its own for 127.0.0.1.
pub struct TlsFront {
    pub address: SocketAddr,
    pub certificate: tempfile::NamedTempFile,
}

impl TlsFront {
    pub async fn before(server: String) -> Self {
        let issued = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        let key = PrivatePkcs8KeyDer::from(issued.signing_key.serialize_der()).into();
        let config = rustls::ServerConfig::builder()
            .with_no_client_auth()
            .with_single_cert(vec![issued.cert.der().clone()], key);
        let acceptor = tokio_rustls::TlsAcceptor::from(Arc::new(config.unwrap()));
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let front = Self {
            address: listener.local_addr().unwrap(),
            certificate: tempfile::NamedTempFile::new().unwrap(),
        };
        std::fs::write(&front.certificate, issued.cert.pem()).unwrap();
        tokio::spawn(async move {
            loop {
                let (accepting, server) = (
                    acceptor.accept(listener.accept().await.unwrap().0),
                    server.clone(),
                );
                tokio::spawn(async move {
                    tokio::io::copy_bidirectional(
                        &mut accepting.await?,
                        &mut TcpStream::connect(server).await?,
                    )
                    .await
                });
            }
        });
        front
    }
}
