//! TLS settings shared by the edges. There is one provider, ring.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, ensure};
use parking_lot::RwLock;
use rustls::DigitallySignedStruct;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::pki_types::{ServerName, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::TlsAcceptor;

#[allow(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but builds with a C compiler alone"
)]
fn provider() -> Arc<rustls::crypto::CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// A listener's PEM files, as its section gives them.
#[derive(Clone, Copy)]
pub struct Files<'a> {
    pub certificate: Option<&'a Path>,
    pub key: Option<&'a Path>,
    pub client_authorities: Option<&'a Path>,
    /// A client may also come without a certificate.
    pub client_optional: bool,
}

impl Files<'_> {
    /// `None` if the listener has no TLS.
    pub fn load(self) -> anyhow::Result<Option<Server>> {
        let Some((certificate, key)) = self.certificate.zip(self.key) else {
            return Ok(None);
        };
        let builder = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()?;
        let builder = match self.client_authorities {
            None => builder.with_no_client_auth(),
            Some(file) => {
                let mut roots = RootCertStore::empty();
                certificates(file)?
                    .into_iter()
                    .try_for_each(|authority| roots.add(authority))?;
                let verifier =
                    WebPkiClientVerifier::builder_with_provider(roots.into(), provider());
                builder.with_client_cert_verifier(
                    if self.client_optional {
                        verifier.allow_unauthenticated()
                    } else {
                        verifier
                    }
                    .build()?,
                )
            }
        };
        let config = builder
            .with_single_cert(certificates(certificate)?, private_key(key)?)
            .context("the key does not fit the certificate")?;
        Ok(Some(Server(Arc::new(RwLock::new(Arc::new(config).into())))))
    }
}

/// A listener's TLS, which can be renewed while it serves.
#[derive(Clone)]
pub struct Server(Arc<RwLock<TlsAcceptor>>);

impl Server {
    pub fn acceptor(&self) -> TlsAcceptor {
        self.0.read().clone()
    }

    /// Connections that are open keep what they have.
    pub fn renew(&self, new: &Self) {
        *self.0.write() = new.acceptor();
    }
}

fn private_key(path: &Path) -> anyhow::Result<PrivateKeyDer<'static>> {
    PrivateKeyDer::from_pem_file(path)
        .with_context(|| format!("cannot read a key from {}", path.display()))
}

/// The certificates of a PEM file, of which there must be at least one.
pub fn certificates(path: &Path) -> anyhow::Result<Vec<CertificateDer<'static>>> {
    let certificates =
        CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let certificates = certificates.with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(
        !certificates.is_empty(),
        "{} holds no PEM certificate",
        path.display()
    );
    Ok(certificates)
}

/// A client that trusts the system's authorities and those in `ca_file`. A machine without any still starts.
pub fn client(ca_file: Option<&Path>) -> anyhow::Result<ClientConfig> {
    client_with(Trust::Authorities(ca_file), None)
}

pub enum Trust<'a> {
    Authorities(Option<&'a Path>),
    /// Only the server that has the first certificate in this file, under whatever name.
    Exactly(&'a Path),
}

/// `identity` is a certificate and its key.
pub fn client_with(trust: Trust, identity: Option<(&Path, &Path)>) -> anyhow::Result<ClientConfig> {
    let builder =
        ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    let builder = match trust {
        Trust::Exactly(file) => builder
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(Pinned(certificates(file)?.swap_remove(0)))),
        Trust::Authorities(ca_file) => {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
            for certificate in ca_file.map(certificates).transpose()?.unwrap_or_default() {
                roots.add(certificate)?;
            }
            builder.with_root_certificates(roots)
        }
    };
    Ok(match identity {
        Some((certificate, key)) => builder
            .with_client_auth_cert(certificates(certificate)?, private_key(key)?)
            .with_context(|| {
                format!(
                    "{} must hold an X.509 v3 certificate and its key",
                    certificate.display()
                )
            })?,
        None => builder.with_no_client_auth(),
    })
}

#[derive(Debug)]
struct Pinned(CertificateDer<'static>);

impl ServerCertVerifier for Pinned {
    fn verify_server_cert(
        &self,
        shown: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let other = || {
            rustls::Error::General(
                "it shows another certificate than the configuration's".to_owned(),
            )
        };
        (*shown == self.0)
            .then(ServerCertVerified::assertion)
            .ok_or_else(other)
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        rustls::crypto::verify_tls12_signature(
            message,
            certificate,
            signed,
            &provider().signature_verification_algorithms,
        )
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        rustls::crypto::verify_tls13_signature(
            message,
            certificate,
            signed,
            &provider().signature_verification_algorithms,
        )
    }

    fn supported_verify_schemes(&self) -> Vec<rustls::SignatureScheme> {
        provider()
            .signature_verification_algorithms
            .supported_schemes()
    }
}
