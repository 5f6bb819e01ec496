//! A client of a protocol made of lines, with the DIGEST-MD5 that IMAP and SMTP share.

use std::sync::Arc;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use md5::{Digest, Md5};
use rustls::pki_types::CertificateDer;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};

trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

pub struct Lines(BufReader<Box<dyn Stream>>);

impl Lines {
    pub async fn connect(address: &str) -> Self {
        Self::of(tokio::net::TcpStream::connect(address).await.unwrap())
    }

    pub fn of(stream: tokio::net::TcpStream) -> Self {
        stream.set_nodelay(true).unwrap();
        Self(BufReader::new(Box::new(stream)))
    }

    pub async fn secured(self, certificate: &CertificateDer<'static>) -> Self {
        let mut roots = rustls::RootCertStore::empty();
        roots.add(certificate.clone()).unwrap();
        let config = rustls::ClientConfig::builder()
            .with_root_certificates(roots)
            .with_no_client_auth();
        let connecting = tokio_rustls::TlsConnector::from(Arc::new(config))
            .connect("127.0.0.1".try_into().unwrap(), self.0.into_inner());
        Self(BufReader::new(Box::new(connecting.await.unwrap())))
    }

    pub async fn write(&mut self, text: &str) {
        self.0.write_all(text.as_bytes()).await.unwrap();
    }

    /// With its line end. Empty once the server has closed.
    pub async fn line(&mut self) -> String {
        let mut line = String::new();
        let _ = tokio::time::timeout(Duration::from_secs(60), self.0.read_line(&mut line))
            .await
            .unwrap();
        line
    }

    pub async fn exactly(&mut self, length: usize) -> String {
        let mut bytes = vec![0; length];
        self.0.read_exact(&mut bytes).await.unwrap();
        String::from_utf8(bytes).unwrap()
    }
}

pub fn md5(bytes: impl AsRef<[u8]>) -> String {
    hex::encode(Md5::digest(bytes))
}

/// The answer to a challenge in the form that Android writes, and the `rspauth` to expect. All three are Base64.
pub fn digest_md5(challenge: &str, user: &str, password: &str) -> (String, String) {
    let challenge = String::from_utf8(BASE64_STANDARD.decode(challenge.trim()).unwrap()).unwrap();
    let quoted: Vec<&str> = challenge.split('"').collect();
    let (realm, nonce) = (quoted[1], quoted[3]);
    assert_eq!(
        challenge,
        format!(
            "realm=\"{realm}\",nonce=\"{nonce}\",qop=\"auth\",charset=utf-8,algorithm=md5-sess"
        )
    );
    let key = md5([
        &Md5::digest(format!("{user}:{realm}:{password}"))[..],
        format!(":{nonce}:c+/n=").as_bytes(),
    ]
    .concat());
    let hash = |method: &str| {
        md5(format!(
            "{key}:{nonce}:00000001:c+/n=:auth:{}",
            md5(format!("{method}:imap/elsewhere"))
        ))
    };
    let response = format!(
        "CHARSET=utf-8,username=\"{user}\",realm=\"{realm}\",nonce=\"{nonce}\",nc=00000001,cnonce=\"c+/n=\",digest-uri=\"imap/elsewhere\",response={},qop=auth",
        hash("AUTHENTICATE")
    );
    (
        BASE64_STANDARD.encode(response),
        BASE64_STANDARD.encode(format!("rspauth={}", hash(""))),
    )
}
