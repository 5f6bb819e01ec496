//! TLS towards PostgreSQL: what each `sslmode` verifies, and the client's certificate.

use std::path::PathBuf;
use std::str::FromStr;
use std::sync::{Arc, LazyLock};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};

use crate::tls::crypto_provider;

/// The system's certificate authorities. They are read once, because there are over a hundred.
static SYSTEM_AUTHORITIES: LazyLock<RootCertStore> = LazyLock::new(|| {
    let mut authorities = RootCertStore::empty();
    authorities.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    authorities
});

/// The value of `sslmode`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum TlsMode {
    Disable,
    /// Uses TLS if the server offers it, and accepts any certificate.
    #[default]
    Prefer,
    /// Insists on TLS, and accepts any certificate.
    Require,
    /// Insists on a certificate from a trusted authority.
    VerifyCa,
    /// Insists on a certificate from a trusted authority that names the host.
    VerifyFull,
}

impl FromStr for TlsMode {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.to_ascii_lowercase().as_str() {
            "disable" | "allow" => Ok(Self::Disable),
            "prefer" => Ok(Self::Prefer),
            "require" => Ok(Self::Require),
            "verify-ca" => Ok(Self::VerifyCa),
            "verify-full" => Ok(Self::VerifyFull),
            _ => Err("sslmode must be disable, allow, prefer, require, verify-ca or verify-full"),
        }
    }
}

impl TlsMode {
    pub fn verifies_certificate(self) -> bool {
        matches!(self, Self::VerifyCa | Self::VerifyFull)
    }
}

/// Where certificates or a key come from.
#[derive(Clone)]
pub enum Pem {
    File(PathBuf),
    Text(String),
}

impl Pem {
    /// Interprets a variable such as `PGSSLKEY`, which holds either a path or the PEM text itself.
    pub fn from_variable(value: String) -> Self {
        if value.trim_start().starts_with("-----BEGIN") {
            Self::Text(value)
        } else {
            Self::File(value.into())
        }
    }

    /// Returns the PEM text. `parameter` is the name under which an error reports it.
    fn read(&self, parameter: &str) -> Result<Vec<u8>, String> {
        match self {
            Self::Text(text) => Ok(text.clone().into_bytes()),
            Self::File(path) => std::fs::read(path)
                .map_err(|error| format!("cannot read {parameter} {}: {error}", path.display())),
        }
    }

    fn read_certificates(&self, parameter: &str) -> Result<Vec<CertificateDer<'static>>, String> {
        CertificateDer::pem_slice_iter(&self.read(parameter)?)
            .collect::<Result<_, _>>()
            .map_err(|_| format!("{parameter} must hold certificates in PEM format"))
    }
}

/// The TLS parameters of a URL and of the environment.
#[derive(Clone, Default)]
pub struct TlsSettings {
    pub mode: TlsMode,
    /// The certificate authorities that are trusted besides the system's.
    pub authorities: Option<Pem>,
    pub client_certificate: Option<Pem>,
    pub client_key: Option<Pem>,
}

impl TlsSettings {
    /// Reads the certificate files, and configures a client for one connection.
    ///
    /// If a file is unusable, the client fails every handshake with that reason. A connection that
    /// turns out not to use TLS therefore needs none of the files.
    pub fn client_config(&self) -> Result<ClientConfig, rustls::Error> {
        self.config_from_files()
            .or_else(|reason| config_with(Check::Refuse(reason), None))
    }

    fn config_from_files(&self) -> Result<ClientConfig, String> {
        let check = match self.mode {
            TlsMode::Disable | TlsMode::Prefer | TlsMode::Require => Check::Nothing,
            TlsMode::VerifyCa => Check::Authority(self.read_authorities()?),
            TlsMode::VerifyFull => Check::AuthorityAndName(self.read_authorities()?),
        };
        config_with(check, self.read_identity()?).map_err(|error| {
            format!("sslcert and sslkey must be an X.509 v3 certificate and its key: {error}")
        })
    }

    fn read_authorities(&self) -> Result<RootCertStore, String> {
        let mut authorities = SYSTEM_AUTHORITIES.clone();
        let Some(pem) = &self.authorities else {
            return Ok(authorities);
        };

        for certificate in pem.read_certificates("sslrootcert")? {
            authorities
                .add(certificate)
                .map_err(|error| format!("sslrootcert holds an unusable certificate: {error}"))?;
        }
        Ok(authorities)
    }

    fn read_identity(&self) -> Result<Option<Identity>, String> {
        let (certificate, key) = match (&self.client_certificate, &self.client_key) {
            (Some(certificate), Some(key)) => (certificate, key),
            (None, None) => return Ok(None),
            _ => return Err("give both sslcert and sslkey, or neither".to_owned()),
        };

        let chain = certificate.read_certificates("sslcert")?;
        let key = PrivateKeyDer::from_pem_slice(&key.read("sslkey")?)
            .map_err(|_| "sslkey must hold an unencrypted private key in PEM format")?;
        Ok(Some(Identity { chain, key }))
    }
}

/// The certificate with which the client logs in.
struct Identity {
    chain: Vec<CertificateDer<'static>>,
    key: PrivateKeyDer<'static>,
}

fn config_with(check: Check, identity: Option<Identity>) -> Result<ClientConfig, rustls::Error> {
    let provider = crypto_provider();
    let verifier = Verifier {
        check,
        algorithms: provider.signature_verification_algorithms,
    };
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier));

    match identity {
        Some(identity) => builder.with_client_auth_cert(identity.chain, identity.key),
        None => Ok(builder.with_no_client_auth()),
    }
}

/// What the client checks of the server's certificate.
#[derive(Debug)]
enum Check {
    Nothing,
    Authority(RootCertStore),
    AuthorityAndName(RootCertStore),
    /// Every certificate is refused, for this reason.
    Refuse(String),
}

/// Applies a [`Check`]. The handshake's signature is verified whatever the check is.
#[derive(Debug)]
struct Verifier {
    check: Check,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        presented: &CertificateDer,
        intermediates: &[CertificateDer],
        host: &ServerName,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let authorities = match &self.check {
            Check::Nothing => return Ok(ServerCertVerified::assertion()),
            Check::Refuse(reason) => return Err(rustls::Error::General(reason.clone())),
            Check::Authority(authorities) | Check::AuthorityAndName(authorities) => authorities,
        };

        let certificate = ParsedCertificate::try_from(presented)?;
        verify_server_cert_signed_by_trust_anchor(
            &certificate,
            authorities,
            intermediates,
            now,
            self.algorithms.all,
        )?;
        if matches!(self.check, Check::AuthorityAndName(_)) {
            verify_server_name(&certificate, host)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
