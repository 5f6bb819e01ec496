//! TLS for the servers that the daemon connects to.

use std::net::SocketAddr;
use std::sync::Arc;

use rustls::pki_types::PrivatePkcs8KeyDer;
use tempfile::NamedTempFile;
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsAcceptor;

/// A proxy that terminates TLS in front of a plain TCP server on loopback.
pub struct TlsProxy {
    pub address: SocketAddr,
    /// The proxy's self-signed certificate for 127.0.0.1, as a PEM file for the daemon to trust.
    pub certificate: NamedTempFile,
}

impl TlsProxy {
    /// Starts a proxy for the server at the address `backend`.
    pub async fn in_front_of(backend: String) -> Self {
        let issued = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        let certificate = NamedTempFile::new().unwrap();
        std::fs::write(&certificate, issued.cert.pem()).unwrap();

        let key = PrivatePkcs8KeyDer::from(issued.signing_key.serialize_der());
        let config = rustls::ServerConfig::builder()
            .with_no_client_auth()
            .with_single_cert(vec![issued.cert.der().clone()], key.into())
            .unwrap();
        let acceptor = TlsAcceptor::from(Arc::new(config));

        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        tokio::spawn(async move {
            loop {
                let (client, _) = listener.accept().await.unwrap();
                tokio::spawn(relay(acceptor.clone(), client, backend.clone()));
            }
        });
        Self {
            address,
            certificate,
        }
    }
}

async fn relay(acceptor: TlsAcceptor, client: TcpStream, backend: String) -> std::io::Result<()> {
    let mut client = acceptor.accept(client).await?;
    let mut backend = TcpStream::connect(backend).await?;
    tokio::io::copy_bidirectional(&mut client, &mut backend).await?;
    Ok(())
}
