//! TLS configuration for the gateway's listeners and clients. All of it uses rustls with ring.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, ensure};
use parking_lot::RwLock;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::ClientCertVerifier;
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, ServerConfig, SignatureScheme};
use tokio_rustls::TlsAcceptor;

#[allow(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but builds with a C compiler alone"
)]
pub fn crypto_provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// A listener's TLS settings, as its section of the configuration gives them. The files are PEM.
#[derive(Clone, Copy)]
pub struct ListenerFiles<'a> {
    pub certificate: Option<&'a Path>,
    pub key: Option<&'a Path>,
    /// The file of the authorities whose client certificates are accepted. With `None`, clients are
    /// not asked for a certificate.
    pub client_ca: Option<&'a Path>,
    /// Whether a client may connect without a certificate even though `client_ca` is set.
    pub is_client_certificate_optional: bool,
}

impl ListenerFiles<'_> {
    /// Reads the listener's certificate, key and CA files. Returns `None` if the listener has no
    /// TLS.
    pub fn load(self) -> anyhow::Result<Option<Server>> {
        let Some((certificate, key)) = self.certificate.zip(self.key) else {
            return Ok(None);
        };

        let config = ServerConfig::builder_with_provider(crypto_provider())
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(self.client_verifier()?)
            .with_single_cert(read_certificates(certificate)?, read_private_key(key)?)
            .context("the key does not fit the certificate")?;

        let acceptor = TlsAcceptor::from(Arc::new(config));
        Ok(Some(Server {
            acceptor: Arc::new(RwLock::new(acceptor)),
        }))
    }

    fn client_verifier(self) -> anyhow::Result<Arc<dyn ClientCertVerifier>> {
        let Some(ca_file) = self.client_ca else {
            return Ok(WebPkiClientVerifier::no_client_auth());
        };

        let mut roots = RootCertStore::empty();
        add_authorities(&mut roots, ca_file)?;
        let mut builder =
            WebPkiClientVerifier::builder_with_provider(roots.into(), crypto_provider());
        if self.is_client_certificate_optional {
            builder = builder.allow_unauthenticated();
        }
        Ok(builder.build()?)
    }
}

/// The server side of TLS for one listener, from [`ListenerFiles::load`].
///
/// Its clones share one certificate, which a reload can replace while the listener serves.
#[derive(Clone)]
pub struct Server {
    acceptor: Arc<RwLock<TlsAcceptor>>,
}

impl Server {
    /// An acceptor with the current certificate. Get a new one for each connection.
    pub fn acceptor(&self) -> TlsAcceptor {
        self.acceptor.read().clone()
    }

    /// Takes over the certificate and settings of `new`. Open connections are not affected.
    pub fn renew(&self, new: &Self) {
        *self.acceptor.write() = new.acceptor();
    }
}

/// Which servers a TLS client accepts.
pub enum Trust<'a> {
    /// Accepts a server whose certificate comes from one of the system's certificate authorities,
    /// or from an authority in this file.
    Authorities(Option<&'a Path>),
    /// Accepts only a server that presents the first certificate in this file, whatever name the
    /// certificate has.
    PinnedCertificate(&'a Path),
}

/// Configures a client that trusts the system's certificate authorities and those in `ca_file`.
///
/// It is not an error if the system has no authorities.
pub fn client_config(ca_file: Option<&Path>) -> anyhow::Result<ClientConfig> {
    client_config_with(Trust::Authorities(ca_file), None)
}

/// Configures a client. `identity` is the files of a client certificate and of its key.
pub fn client_config_with(
    trust: Trust,
    identity: Option<(&Path, &Path)>,
) -> anyhow::Result<ClientConfig> {
    let builder = ClientConfig::builder_with_provider(crypto_provider())
        .with_safe_default_protocol_versions()?;
    let builder = match trust {
        Trust::Authorities(ca_file) => {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
            if let Some(ca_file) = ca_file {
                add_authorities(&mut roots, ca_file)?;
            }
            builder.with_root_certificates(roots)
        }
        Trust::PinnedCertificate(file) => {
            let pinned = read_certificates(file)?.swap_remove(0);
            let verifier = Arc::new(PinnedCertificateVerifier { pinned });
            builder
                .dangerous()
                .with_custom_certificate_verifier(verifier)
        }
    };

    let Some((certificate, key)) = identity else {
        return Ok(builder.with_no_client_auth());
    };
    builder
        .with_client_auth_cert(read_certificates(certificate)?, read_private_key(key)?)
        .with_context(|| {
            let path = certificate.display();
            format!("{path} must hold an X.509 v3 certificate and its key")
        })
}

/// Reads the certificates of a PEM file. Fails unless there is at least one.
pub fn read_certificates(path: &Path) -> anyhow::Result<Vec<CertificateDer<'static>>> {
    let cannot_read = || format!("cannot read {}", path.display());

    let mut certificates = Vec::new();
    for certificate in CertificateDer::pem_file_iter(path).with_context(cannot_read)? {
        certificates.push(certificate.with_context(cannot_read)?);
    }

    ensure!(
        !certificates.is_empty(),
        "{} holds no PEM certificate",
        path.display()
    );
    Ok(certificates)
}

fn read_private_key(path: &Path) -> anyhow::Result<PrivateKeyDer<'static>> {
    PrivateKeyDer::from_pem_file(path)
        .with_context(|| format!("cannot read a key from {}", path.display()))
}

fn add_authorities(roots: &mut RootCertStore, ca_file: &Path) -> anyhow::Result<()> {
    for authority in read_certificates(ca_file)? {
        roots.add(authority)?;
    }
    Ok(())
}

/// Accepts one certificate, whatever its name, issuer or dates.
///
/// The handshake's signature is still verified, so the server must have the certificate's key.
#[derive(Debug)]
struct PinnedCertificateVerifier {
    pinned: CertificateDer<'static>,
}

impl ServerCertVerifier for PinnedCertificateVerifier {
    fn verify_server_cert(
        &self,
        presented: &CertificateDer,
        _intermediates: &[CertificateDer],
        _server_name: &ServerName,
        _ocsp_response: &[u8],
        _now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        if *presented != self.pinned {
            let why = "it shows another certificate than the configuration's";
            return Err(rustls::Error::General(why.to_owned()));
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        let algorithms = crypto_provider().signature_verification_algorithms;
        verify_tls12_signature(message, certificate, signature, &algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        let algorithms = crypto_provider().signature_verification_algorithms;
        verify_tls13_signature(message, certificate, signature, &algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        let algorithms = crypto_provider().signature_verification_algorithms;
        algorithms.supported_schemes()
    }
}
