//! What must hold of settings that are each of the right type.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::Path;
use std::time::Duration;

use super::Config;
use crate::model::partner::is_name;
use crate::network::smpp;

const MIN_TOKEN: usize = 16;
const MILLISECOND: Duration = Duration::from_millis(1);
const HOUR: Duration = Duration::from_hours(1);
const MONTH: Duration = Duration::from_hours(30 * 24);

/// The keys that are wrong, each with its fix.
#[derive(Default)]
struct Problems {
    section: String,
    found: Vec<(String, String)>,
}

impl Problems {
    fn require(&mut self, holds: bool, key: &str, fix: impl Display) {
        if !holds {
            self.found.push((format!("{}{key}", self.section), fix.to_string()));
        }
    }

    fn count(&mut self, key: &str, value: usize, range: RangeInclusive<usize>) {
        self.require(
            range.contains(&value),
            key,
            format_args!("give a number from {} to {}", range.start(), range.end()),
        );
    }

    fn time(&mut self, key: &str, value: Duration, most: Duration) {
        let fix = format!("give a duration from 1ms to {}", humantime::format_duration(most));
        self.require((MILLISECOND..=most).contains(&value), key, fix);
    }

    fn ascii(&mut self, key: &str, value: &str, range: RangeInclusive<usize>) {
        let holds = range.contains(&value.len()) && value.bytes().all(|byte| (b' '..=b'~').contains(&byte));
        self.require(holds, key, format_args!("give {} to {} printable ASCII characters", range.start(), range.end()));
    }

    fn authorities(&mut self, file: Option<&Path>) {
        if let Some(Err(error)) = file.map(crate::tls::certificates) {
            self.require(false, "tls_ca_file", format_args!("{error:#}; give a PEM file of certificates"));
        }
    }
}

pub fn check(config: &Config) -> Vec<(String, String)> {
    let Config { http, admin, messaging, callbacks, .. } = config;
    let mut problems = Problems::default();
    problems.require(
        !config.smsc.is_empty(),
        "smsc",
        "add an [[smsc]] section with name, address, system_id and password",
    );

    problems.section = "admin.".into();
    let token = admin.token.expose();
    let fix = format!("set a token of {MIN_TOKEN} or more ASCII characters without spaces");
    problems.require(token.len() >= MIN_TOKEN && token.bytes().all(|byte| byte.is_ascii_graphic()), "token", fix);
    problems.require(
        admin.listen != http.listen || admin.listen.port() == 0,
        "listen",
        "give another port than http.listen",
    );

    problems.section = "http.".into();
    let is_base = |url: url::Url| matches!(url.scheme(), "http" | "https") && url.query().or(url.fragment()).is_none();
    let holds = http
        .public_url
        .as_deref()
        .is_none_or(|url| url.bytes().all(|byte| byte.is_ascii_graphic()) && url.parse().is_ok_and(is_base));
    problems.require(holds, "public_url", "give a URL such as \"https://sms.example.net\"");
    problems.count("max_body", http.max_body, 1024..=64 << 20);
    problems.count("max_connections", http.max_connections, 1..=1_000_000);
    problems.time("token_lifetime", http.token_lifetime, MONTH);
    problems.time("client_timeout", http.client_timeout, HOUR);

    problems.section = "messaging.".into();
    problems.count("max_recipients", messaging.max_recipients, 1..=10_000);
    // Text that fills 100 parts in GSM still fits SMS's 255 if an SMSC's alphabet makes it UCS-2.
    problems.count("max_parts", messaging.max_parts, 1..=100);
    problems.count("max_batch", messaging.max_batch, 1..=10_000);
    problems.time("validity", messaging.validity, MONTH);
    problems.time("receipt_grace", messaging.receipt_grace, MONTH);
    problems.time("reassembly_timeout", messaging.reassembly_timeout, MONTH);
    problems.time("reply_window", messaging.reply_window, MONTH);
    problems.time("orphan_timeout", messaging.orphan_timeout, MONTH);

    problems.section = "callbacks.".into();
    problems.count("concurrency", callbacks.concurrency, 1..=1000);
    problems.time("timeout", callbacks.timeout, HOUR);
    problems.time("first_retry", callbacks.first_retry, MONTH);
    problems.time("max_retry_delay", callbacks.max_retry_delay, MONTH);
    problems.time("retry_for", callbacks.retry_for, MONTH);
    problems.authorities(callbacks.tls_ca_file.as_deref());

    for (index, smsc) in config.smsc.iter().enumerate() {
        problems.section = format!("smsc[{index}].");
        let is_first = config.smsc[..index].iter().all(|other| other.name != smsc.name);
        problems.require(is_first, "name", "give each SMSC a name of its own");
        check_smsc(&mut problems, smsc);
    }
    problems.found
}

fn check_smsc(problems: &mut Problems, smsc: &smpp::Settings) {
    problems.require(is_name(&smsc.name), "name", "give a name of letters, digits, dots and dashes, such as \"main\"");
    let is_address =
        |(host, port): (&str, &str)| !host.is_empty() && !host.contains([' ', '/']) && port.parse::<u16>().is_ok();
    let fix = "give a host and a port, such as \"smsc.example.net:2775\"";
    problems.require(smsc.address.rsplit_once(':').is_some_and(is_address), "address", fix);
    problems.ascii("system_id", &smsc.system_id, 1..=64);
    problems.ascii("password", smsc.password.expose(), 0..=64);
    problems.ascii("system_type", &smsc.system_type, 0..=12);
    problems.ascii("service_type", &smsc.service_type, 0..=5);
    problems.count("binds", smsc.binds, 1..=64);
    problems.count("window", smsc.window, 1..=10_000);
    problems.time("enquire_link_interval", smsc.enquire_link_interval, HOUR);
    problems.time("response_timeout", smsc.response_timeout, HOUR);
    problems.time("max_rebind_delay", smsc.max_rebind_delay, HOUR);
    problems.time("query_after", smsc.query_after, MONTH);
    let needs_tls = smsc.tls_ca_file.is_some() || smsc.tls_server_name.is_some();
    problems.require(smsc.tls || !needs_tls, "tls", "set tls = true, or remove tls_ca_file and tls_server_name");
    problems.authorities(smsc.tls_ca_file.as_deref());
}
