//! TLS between the daemon and PostgreSQL.

use std::fs::Permissions;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use super::connecting::{log_in, restart_with};
use crate::support::*;

/// The name in the server's certificate. The URLs give its address, so it is never looked up.
const SERVER_NAME: &str = "db.test";

/// A server with TLS, whose folder holds the certificates. Its roles are named after how they can
/// log in: `plain` without TLS, `encrypted` with it, and `certified` with a client certificate.
struct TlsServer(Postgres);

impl TlsServer {
    async fn start() -> Self {
        let server = Self(Postgres::start().await);
        let authority = new_authority("authority");
        server.write("authority.pem", &authority.pem());
        server.write("stranger.pem", &new_authority("stranger").pem());
        server.issue(SERVER_NAME, &authority);
        server.issue("certified", &authority);

        for role in ["plain", "encrypted", "certified"] {
            let create = format!("CREATE ROLE {role} LOGIN SUPERUSER");
            server.0.execute(&create).await;
        }
        let options = format!(
            "-c ssl=on -c ssl_ca_file=../authority.pem \
             -c ssl_cert_file=../{SERVER_NAME}.pem -c ssl_key_file=../{SERVER_NAME}.key"
        );
        let rules = "hostnossl all plain 127.0.0.1/32 trust\n\
                     hostssl all encrypted 127.0.0.1/32 trust\n\
                     hostssl all certified 127.0.0.1/32 cert";
        restart_with(&server.0, &options, rules).await;
        server
    }

    fn path(&self, file: &str) -> String {
        self.0.folder().join(file).display().to_string()
    }

    /// Writes a file that only the server's user may read, as PostgreSQL demands of its key.
    fn write(&self, file: &str, text: &str) {
        let path = self.path(file);
        let owner = std::fs::metadata(self.path("data")).unwrap().uid();
        std::fs::write(&path, text).unwrap();
        std::fs::set_permissions(&path, Permissions::from_mode(0o600)).unwrap();
        chown(&path, Some(owner), None).unwrap();
    }

    /// Writes `NAME.pem` and `NAME.key`.
    fn issue(&self, name: &str, authority: &CertifiedIssuer<KeyPair>) {
        let key = KeyPair::generate().unwrap();
        let certificate = params_for(name).signed_by(&key, authority).unwrap();
        self.write(&format!("{name}.pem"), &certificate.pem());
        self.write(&format!("{name}.key"), &key.serialize_pem());
    }

    /// A URL for `ROLE@HOST`. In `parameters`, `FOLDER` stands for the server's folder.
    fn url(&self, role_at_host: &str, parameters: &str) -> String {
        let port = self.0.port();
        let parameters = parameters.replace("FOLDER/", &self.path(""));
        format!("postgres://{role_at_host}:{port}/postgres?hostaddr=127.0.0.1&{parameters}")
    }
}

fn params_for(name: &str) -> CertificateParams {
    let mut params = CertificateParams::new([name.to_owned()]).unwrap();
    params.distinguished_name.push(DnType::CommonName, name);
    params
}

fn new_authority(name: &str) -> CertifiedIssuer<'static, KeyPair> {
    let mut params = params_for(name);
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap()
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn each_sslmode_verifies_what_its_name_says() {
    let server = TlsServer::start().await;
    let trusted = "sslrootcert=FOLDER/authority.pem";
    let untrusted = "sslrootcert=FOLDER/stranger.pem";
    let missing = "sslrootcert=FOLDER/missing.pem";
    let log_in_with = async |role_at_host, mode, authority| {
        let url = server.url(role_at_host, &format!("sslmode={mode}&{authority}"));
        log_in(&url, &[]).await
    };

    let accepted = [
        ("plain@db.test", "disable", ""),
        ("plain@db.test", "allow", ""),
        ("encrypted@other.test", "prefer", ""),
        ("encrypted@other.test", "require", untrusted),
        ("encrypted@other.test", "verify-ca", trusted),
        ("encrypted@db.test", "verify-full", trusted),
    ];
    for (role_at_host, mode, authority) in accepted {
        let output = log_in_with(role_at_host, mode, authority).await;
        output.assert_prints("schema");
    }

    let refused = [
        ("encrypted@db.test", "disable", "", "no encryption"),
        ("encrypted@db.test", "verify-ca", "", "in sslrootcert"),
        ("encrypted@db.test", "verify-ca", untrusted, "UnknownIssuer"),
        ("encrypted@db.test", "verify-full", untrusted, "Unknown"),
        ("encrypted@other.test", "verify-full", trusted, "for name"),
        ("encrypted@db.test", "verify-full", missing, "missing.pem"),
    ];
    for (role_at_host, mode, authority, cause) in refused {
        let output = log_in_with(role_at_host, mode, authority).await;
        output.assert_fails_with(cause);
    }

    let by_default = log_in(&server.url("encrypted@db.test", ""), &[]).await;
    by_default.assert_success();

    // The system's authorities count as well as those in `sslrootcert`.
    let url = server.url("encrypted@db.test", untrusted);
    let system = server.path("authority.pem");
    let variables = [("PGSSLMODE", "verify-full"), ("SSL_CERT_FILE", &system)];
    log_in(&url, &variables).await.assert_success();
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn a_node_logs_in_with_a_client_certificate() {
    let server = TlsServer::start().await;
    let url_with = |parameters| server.url("certified@db.test", parameters);

    let without = log_in(&url_with(""), &[]).await;
    without.assert_fails_with("requires a valid client certificate");
    let without_key = log_in(&url_with("sslcert=FOLDER/certified.pem"), &[]).await;
    without_key.assert_fails_with("give both sslcert and sslkey");

    let read = |file| std::fs::read_to_string(server.path(file)).unwrap();
    let certificate = read("certified.pem");
    let key = read("certified.key");
    let variables = [("PGSSLCERT", &*certificate), ("PGSSLKEY", &*key)];
    log_in(&url_with(""), &variables).await.assert_success();

    let url = url_with(
        "sslmode=verify-full&sslrootcert=FOLDER/authority.pem\
         &sslcert=FOLDER/certified.pem&sslkey=FOLDER/certified.key",
    );
    let gateway = setup().database(&url).start().await;
    let app = gateway.app();
    app.send_and_wait_for(PHONE, "hello", DELIVERED).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn a_server_without_tls_is_used_only_if_tls_is_optional() {
    let postgres = Postgres::start().await;
    let unneeded = [("PGSSLCERT", "missing.pem"), ("PGSSLKEY", "missing.key")];

    log_in(&postgres.url(), &unneeded).await.assert_success();

    for mode in ["require", "verify-ca", "verify-full"] {
        let refused = log_in(&postgres.url(), &[("PGSSLMODE", mode)]).await;
        refused.assert_fails_with("does not support TLS");
    }
}
