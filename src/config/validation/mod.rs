//! Checking the values of a configuration whose keys all have the right type.
//!
//! Every check runs, so that the operator sees all problems at once.

mod checker;
mod smsc;
mod voicemail;

use std::time::Duration;

use url::Url;

use self::checker::{CONNECTION_LIMITS, Checker, HOUR, MONTH, Problem, SIZE_LIMITS};
use super::Config;
use crate::service::mmm;
use crate::service::operations::Retention;
use crate::{tls, web};

const MIN_TOKEN_LENGTH: usize = 16;
const MIN_RETENTION: Duration = Duration::from_secs(1);

/// Returns every problem of the configuration. It is valid if there are none.
pub fn find_problems(config: &Config) -> Vec<Problem> {
    let mut problems = Vec::new();
    let mut check = Checker::top_level(&mut problems);

    if config.smsc.is_empty() {
        let fix = "add an [[smsc]] section with name, address, system_id and password";
        check.report("smsc", fix);
    }
    check_admin(check.section("admin"), config);
    check_http(check.section("http"), &config.http);
    check_messaging(check.section("messaging"), &config.messaging);
    check_callbacks(check.section("callbacks"), &config.callbacks);
    smsc::check_smscs(&mut check, &config.smsc);
    smsc::check_routes(&mut check, &config.route, &config.smsc);
    for (section, files) in config.listener_tls_files() {
        check_listener_tls(check.section(section), files);
    }
    check_retention(check.section("retention"), &config.retention);

    if let Some(settings) = &config.voicemail {
        voicemail::check_voicemail(check.section("voicemail"), settings, config.country);
    }
    if let Some(settings) = &config.sip {
        if config.voicemail.is_none() {
            check.report("sip", "add a [voicemail] section too, for the mailboxes");
        }
        voicemail::check_sip(check.section("sip"), settings);
    }

    problems
}

fn check_admin(mut check: Checker, config: &Config) {
    let token = config.admin.token.expose();
    if token.len() < MIN_TOKEN_LENGTH || !is_ascii_without_spaces(token) {
        let fix =
            format!("set a token of {MIN_TOKEN_LENGTH} or more ASCII characters without spaces");
        check.report("token", fix);
    }

    // With port 0, the system chooses a different port for each listener.
    if config.admin.listen == config.http.listen && config.admin.listen.port() != 0 {
        check.report("listen", "give another port than http.listen");
    }
}

fn check_http(mut check: Checker, http: &web::Settings) {
    if let Some(url) = &http.public_url
        && !is_base_url(url)
    {
        let fix = r#"give a URL such as "https://sms.example.net""#;
        check.report("public_url", fix);
    }

    check.number("max_body", http.max_body, SIZE_LIMITS);
    check.number("max_connections", http.max_connections, CONNECTION_LIMITS);
    check.duration("token_lifetime", http.token_lifetime, MONTH);
    check.duration("client_timeout", http.client_timeout, HOUR);
}

/// Whether `text` is an HTTP or HTTPS URL that a path can be appended to.
fn is_base_url(text: &str) -> bool {
    let Ok(url) = Url::parse(text) else {
        return false;
    };
    is_ascii_without_spaces(text)
        && matches!(url.scheme(), "http" | "https")
        && url.query().is_none()
        && url.fragment().is_none()
}

fn is_ascii_without_spaces(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_graphic())
}

fn check_messaging(mut check: Checker, messaging: &mmm::Settings) {
    check.number("max_recipients", messaging.max_recipients, 1..=10_000);
    // An SMSC's alphabet may turn GSM text into UCS-2. Text that fills 100 parts in GSM then still
    // fits the 255 parts that a concatenated SMS can have.
    check.number("max_parts", messaging.max_parts, 1..=100);
    check.number("max_batch", messaging.max_batch, 1..=10_000);

    check.duration("validity", messaging.validity, MONTH);
    check.duration("receipt_grace", messaging.receipt_grace, MONTH);
    check.duration("reassembly_timeout", messaging.reassembly_timeout, MONTH);
    check.duration("reply_window", messaging.reply_window, MONTH);
    check.duration("orphan_timeout", messaging.orphan_timeout, MONTH);
}

fn check_callbacks(mut check: Checker, callbacks: &web::callbacks::Settings) {
    check.number("concurrency", callbacks.concurrency, 1..=1000);
    check.duration("timeout", callbacks.timeout, HOUR);
    check.duration("first_retry", callbacks.first_retry, MONTH);
    check.duration("max_retry_delay", callbacks.max_retry_delay, MONTH);
    check.duration("retry_for", callbacks.retry_for, MONTH);
    check.tls_ca_file(callbacks.tls_ca_file.as_deref());
}

fn check_listener_tls(mut check: Checker, files: tls::ListenerFiles) {
    if files.certificate.is_some() != files.key.is_some() {
        let fix = "set both tls_certificate_file and tls_key_file, or neither";
        check.report("tls_key_file", fix);
    }
    if files.client_ca.is_some() && files.certificate.is_none() {
        let fix = "set tls_certificate_file and tls_key_file too";
        check.report("tls_client_ca_file", fix);
    }
    if files.is_client_certificate_optional && files.client_ca.is_none() {
        check.report("tls_client_optional", "set tls_client_ca_file too");
    }

    // `files.load()` also reads the client CA file. That file is read on its own first, so that an
    // error in it is reported under `tls_client_ca_file`.
    if let Some(ca_file) = files.client_ca
        && let Err(error) = tls::read_certificates(ca_file)
    {
        check.report("tls_client_ca_file", format!("{error:#}"));
    } else if let Err(error) = files.load() {
        check.report("tls_certificate_file", format!("{error:#}"));
    }
}

fn check_retention(mut check: Checker, retention: &Retention) {
    for (key, period) in [
        ("messages", retention.messages),
        ("usage", retention.usage),
        ("audit", retention.audit),
    ] {
        if period.is_some_and(|period| period < MIN_RETENTION) {
            let fix = r#"give a duration such as "90d", or leave it out to keep all"#;
            check.report(key, fix);
        }
    }
}
