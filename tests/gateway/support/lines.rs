//! A connection for protocols made of lines, and the DIGEST-MD5 login that IMAP and SMTP share.

use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use md5::{Digest, Md5};
use rustls::pki_types::CertificateDer;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use super::WAIT_LIMIT;

/// A TCP stream, with or without TLS.
trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

/// A connection that is read line by line, for IMAP, SMTP and SIP over TCP.
pub struct LineStream {
    stream: BufReader<Box<dyn Stream>>,
}

impl LineStream {
    pub async fn connect(address: &str) -> Self {
        Self::from_tcp(TcpStream::connect(address).await.unwrap())
    }

    pub fn from_tcp(stream: TcpStream) -> Self {
        stream.set_nodelay(true).unwrap();
        Self {
            stream: BufReader::new(Box::new(stream)),
        }
    }

    /// Makes a TLS handshake on the connection, trusting only this certificate for 127.0.0.1.
    pub async fn start_tls(self, certificate: &CertificateDer<'static>) -> Self {
        let mut roots = rustls::RootCertStore::empty();
        roots.add(certificate.clone()).unwrap();
        let config = rustls::ClientConfig::builder()
            .with_root_certificates(roots)
            .with_no_client_auth();

        let server_name = "127.0.0.1".try_into().unwrap();
        let stream = TlsConnector::from(Arc::new(config))
            .connect(server_name, self.stream.into_inner())
            .await
            .unwrap();
        Self {
            stream: BufReader::new(Box::new(stream)),
        }
    }

    /// Writes a text as it is, adding no line end.
    pub async fn write(&mut self, text: &str) {
        self.stream.write_all(text.as_bytes()).await.unwrap();
    }

    /// The next line, with its line end. Empty once the server has closed the connection.
    pub async fn read_line(&mut self) -> String {
        let mut line = String::new();
        let reading = self.stream.read_line(&mut line);
        // A read error, such as a reset, counts as a close.
        let _ = tokio::time::timeout(WAIT_LIMIT, reading).await.unwrap();
        line
    }

    /// The next `length` bytes, which must be UTF-8.
    pub async fn read_exactly(&mut self, length: usize) -> String {
        let mut bytes = vec![0; length];
        self.stream.read_exact(&mut bytes).await.unwrap();
        String::from_utf8(bytes).unwrap()
    }
}

pub fn md5_hex(bytes: impl AsRef<[u8]>) -> String {
    hex::encode(Md5::digest(bytes))
}

/// The client's side of a DIGEST-MD5 login. Both values are in Base64, as on the wire.
pub(super) struct DigestMd5 {
    /// The response to the challenge, in the form that Android writes.
    pub response: String,
    /// The `rspauth` with which the server must prove that it knows the password too.
    pub expected_rspauth: String,
}

impl DigestMd5 {
    /// Checks the form of a server's Base64 challenge, and computes the answer to it.
    pub fn answer(challenge: &str, user: &str, password: &str) -> Self {
        const CNONCE: &str = "c+/n=";
        const NONCE_COUNT: &str = "00000001";
        const URI: &str = "imap/elsewhere";

        let challenge = BASE64_STANDARD.decode(challenge.trim()).unwrap();
        let challenge = String::from_utf8(challenge).unwrap();
        let pieces: Vec<&str> = challenge.split('"').collect();
        let realm = pieces[1];
        let nonce = pieces[3];
        let expected_challenge = format!(
            "realm=\"{realm}\",nonce=\"{nonce}\",qop=\"auth\",charset=utf-8,algorithm=md5-sess"
        );
        assert_eq!(challenge, expected_challenge);

        let mut a1 = Md5::digest(format!("{user}:{realm}:{password}")).to_vec();
        a1.extend(format!(":{nonce}:{CNONCE}").bytes());
        let ha1 = md5_hex(a1);
        let digest_for = |method: &str| {
            let ha2 = md5_hex(format!("{method}:{URI}"));
            md5_hex(format!("{ha1}:{nonce}:{NONCE_COUNT}:{CNONCE}:auth:{ha2}"))
        };

        let digest = digest_for("AUTHENTICATE");
        let response = format!(
            "CHARSET=utf-8,username=\"{user}\",realm=\"{realm}\",nonce=\"{nonce}\",\
             nc={NONCE_COUNT},cnonce=\"{CNONCE}\",digest-uri=\"{URI}\",response={digest},qop=auth"
        );
        Self {
            response: BASE64_STANDARD.encode(response),
            expected_rspauth: BASE64_STANDARD.encode(format!("rspauth={}", digest_for(""))),
        }
    }
}
