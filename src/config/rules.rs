//! What must hold of settings that are each of the right type.

use std::collections::HashSet;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::Path;
use std::time::Duration;

use super::Config;
use crate::model::partner::is_name;
use crate::model::sms::address::Country;
use crate::model::vvm;
use crate::network::{sip, smpp};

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
            self.found
                .push((format!("{}{key}", self.section), fix.to_string()));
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
        let fix = format!(
            "give a duration from 1ms to {}",
            humantime::format_duration(most)
        );
        self.require((MILLISECOND..=most).contains(&value), key, fix);
    }

    fn ascii(&mut self, key: &str, value: &str, range: RangeInclusive<usize>) {
        let holds =
            range.contains(&value.len()) && value.bytes().all(|byte| (b' '..=b'~').contains(&byte));
        self.require(
            holds,
            key,
            format_args!(
                "give {} to {} printable ASCII characters",
                range.start(),
                range.end()
            ),
        );
    }

    fn authorities(&mut self, file: Option<&Path>) {
        if let Some(Err(error)) = file.map(crate::tls::certificates) {
            self.require(
                false,
                "tls_ca_file",
                format_args!("{error:#}; give a PEM file of certificates"),
            );
        }
    }
}

pub fn check(config: &Config) -> Vec<(String, String)> {
    let Config {
        http,
        admin,
        messaging,
        callbacks,
        retention,
        ..
    } = config;
    let mut problems = Problems::default();
    problems.require(
        !config.smsc.is_empty(),
        "smsc",
        "add an [[smsc]] section with name, address, system_id and password",
    );

    problems.section = "admin.".into();
    let token = admin.token.expose();
    let fix = format!("set a token of {MIN_TOKEN} or more ASCII characters without spaces");
    problems.require(
        token.len() >= MIN_TOKEN && token.bytes().all(|byte| byte.is_ascii_graphic()),
        "token",
        fix,
    );
    problems.require(
        admin.listen != http.listen || admin.listen.port() == 0,
        "listen",
        "give another port than http.listen",
    );

    problems.section = "http.".into();
    let is_base = |url: url::Url| {
        matches!(url.scheme(), "http" | "https") && url.query().or(url.fragment()).is_none()
    };
    let holds = http.public_url.as_deref().is_none_or(|url| {
        url.bytes().all(|byte| byte.is_ascii_graphic()) && url.parse().is_ok_and(is_base)
    });
    problems.require(
        holds,
        "public_url",
        "give a URL such as \"https://sms.example.net\"",
    );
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
        let is_first = config.smsc[..index]
            .iter()
            .all(|other| other.name != smsc.name);
        problems.require(is_first, "name", "give each SMSC a name of its own");
        check_smsc(&mut problems, smsc);
    }
    check_routes(&mut problems, config);
    for (section, files) in config.tls() {
        problems.section = format!("{section}.");
        check_tls(&mut problems, files);
    }
    problems.section = "retention.".into();
    for (key, age) in [
        ("messages", retention.messages),
        ("usage", retention.usage),
        ("audit", retention.audit),
    ] {
        problems.require(
            age.is_none_or(|age| age >= Duration::from_secs(1)),
            key,
            "give a duration such as \"90d\", or leave it out to keep all",
        );
    }
    if let Some(voicemail) = &config.voicemail {
        check_voicemail(&mut problems, voicemail, config.country);
    }
    if let Some(sip) = &config.sip {
        problems.section = String::new();
        problems.require(
            config.voicemail.is_some(),
            "sip",
            "add a [voicemail] section too, for the mailboxes",
        );
        check_sip(&mut problems, sip);
    }
    problems.found
}

fn check_tls(problems: &mut Problems, files: crate::tls::Files) {
    problems.require(
        files.certificate.is_some() == files.key.is_some(),
        "tls_key_file",
        "set both tls_certificate_file and tls_key_file, or neither",
    );
    let authorities = files.client_authorities;
    problems.require(
        authorities.is_none() || files.certificate.is_some(),
        "tls_client_ca_file",
        "set tls_certificate_file and tls_key_file too",
    );
    problems.require(
        authorities.is_some() || !files.client_optional,
        "tls_client_optional",
        "set tls_client_ca_file too",
    );
    if let Some(Err(error)) = authorities.map(crate::tls::certificates) {
        problems.require(false, "tls_client_ca_file", format_args!("{error:#}"));
    } else if let Err(error) = files.load() {
        problems.require(false, "tls_certificate_file", format_args!("{error:#}"));
    }
}

fn check_routes(problems: &mut Problems, config: &Config) {
    for (index, rule) in config.route.iter().enumerate() {
        problems.section = format!("route[{index}].");
        problems.require(
            !rule.smscs.is_empty(),
            "smscs",
            "give each SMSC with its weight, as { main = 3, other = 1 }",
        );
        problems.require(
            rule.smscs
                .values()
                .all(|weight| (1..=1000).contains(weight)),
            "smscs",
            "give weights from 1 to 1000",
        );
        let mut seen = HashSet::new();
        for (key, name) in rule
            .smscs
            .keys()
            .map(|name| ("smscs", name))
            .chain(rule.failover.iter().map(|name| ("failover", name)))
        {
            problems.require(
                config.smsc.iter().any(|smsc| smsc.name == *name),
                key,
                format_args!("there is no [[smsc]] named {name:?}"),
            );
            problems.require(
                seen.insert(name),
                key,
                format_args!("name {name:?} only once in a route"),
            );
        }
        problems.require(
            rule.partners.iter().all(|partner| is_name(partner)),
            "partners",
            "give partners' ids",
        );
        let is_hidden = config.route[..index]
            .iter()
            .any(|other| (&other.prefixes, &other.partners) == (&rule.prefixes, &rule.partners));
        problems.require(
            !is_hidden,
            "prefixes",
            "an earlier route has the same prefixes and partners; join them",
        );
    }
    problems.section = String::new();
    let is_whole = config.route.is_empty() || config.route.iter().any(|rule| rule.is_catch_all());
    problems.require(
        is_whole,
        "route",
        "add a [[route]] with neither prefixes nor partners, for all other messages",
    );
}

fn check_sip(problems: &mut Problems, settings: &sip::Settings) {
    problems.section = "sip.".into();
    let is_domain = (1..=100).contains(&settings.domain.len())
        && settings
            .domain
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b".-".contains(&byte));
    problems.require(
        is_domain,
        "domain",
        "give the domain of subscribers' SIP addresses, such as \"home.example.net\"",
    );
    problems.require(
        !settings.own_address().is_unspecified(),
        "address",
        "give the IP address at which others reach this host",
    );
    let is_alike = settings.own_address().is_ipv4() == settings.listen.is_ipv4()
        || settings.listen.is_ipv6() && settings.listen.ip().is_unspecified();
    problems.require(
        is_alike,
        "address",
        "give an address of the same IP version as sip.listen",
    );
    let [first, last] = settings.rtp_ports;
    problems.require(
        first >= 1024 && first < last,
        "rtp_ports",
        "give the first and the last port, as [16384, 32767]",
    );
    problems.time("max_expires", settings.max_expires, MONTH);
    problems.time(
        "min_expires",
        settings.min_expires,
        settings.max_expires.min(HOUR),
    );
    problems.time("notify_interval", settings.notify_interval, HOUR);
    problems.time("t1", settings.t1, Duration::from_secs(10));
    problems.time("max_recording", settings.max_recording, HOUR);
    problems.time("rtp_timeout", settings.rtp_timeout, HOUR);
    problems.count("max_connections", settings.max_connections, 1..=1_000_000);
    problems.count("max_calls", settings.max_calls, 1..=10_000);
    if let Err(error) = settings.greeting() {
        problems.require(false, "greeting_file", format_args!("{error:#}"));
    }
}

fn check_voicemail(problems: &mut Problems, settings: &vvm::settings::Settings, country: Country) {
    problems.section = "voicemail.".into();
    // These go into an SMS that a phone splits at spaces and semicolons.
    let is_field = |text: &str| {
        (1..=100).contains(&text.len())
            && text
                .bytes()
                .all(|byte| byte.is_ascii_graphic() && byte != b';')
    };
    let is_host = |text: &str| {
        is_field(text)
            && text
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b".-:".contains(&byte))
    };
    problems.require(
        is_host(&settings.domain) && settings.domain.contains('.'),
        "domain",
        "give a domain with a dot in it, such as \"vvm.example.net\"",
    );
    problems.require(
        is_host(&settings.host),
        "host",
        "give the name or the IP address that phones connect to",
    );
    problems.require(
        country.number(&settings.sms_number).is_ok(),
        "sms_number",
        "give the number to which phones send Activate, such as \"9990\"",
    );
    problems.require(
        settings.tui_number.as_deref().is_none_or(is_field),
        "tui_number",
        "give a number without spaces",
    );
    problems.require(
        settings.signup_url.as_deref().is_none_or(is_field),
        "signup_url",
        "give a URL of 100 characters at most, without spaces or semicolons",
    );
    let is_language = |code: &String| {
        matches!(
            code.as_bytes(),
            [b'a'..=b'z', b'a'..=b'z', b'a'..=b'z']
                | [b'a'..=b'z', b'a'..=b'z', b'a'..=b'z', b'.', b'0'..=b'9']
        )
    };
    problems.require(
        !settings.languages.is_empty() && settings.languages.iter().all(is_language),
        "languages",
        "give ISO 639-2 codes, as [\"eng\", \"fre.1\"]",
    );
    let has_tls = settings.tls_certificate_file.is_some() || settings.tls_key_file.is_some();
    problems.require(
        has_tls || settings.imaps_listen.is_none(),
        "imaps_listen",
        "set tls_certificate_file and tls_key_file too",
    );
    problems.count("max_connections", settings.max_connections, 1..=1_000_000);
    problems.count("max_sessions", settings.max_sessions, 1..=1000);
    problems.count(
        "max_message_bytes",
        settings.max_message_bytes,
        1024..=64 << 20,
    );
    problems.count(
        "max_message_seconds",
        settings.max_message_seconds as usize,
        1..=3600,
    );
    problems.count(
        "max_greeting_seconds",
        settings.max_greeting_seconds as usize,
        1..=999,
    );
    problems.count(
        "max_signature_seconds",
        settings.max_signature_seconds as usize,
        1..=999,
    );
    problems.count("min_pin_length", settings.min_pin_length, 1..=99);
    problems.count(
        "max_pin_length",
        settings.max_pin_length,
        settings.min_pin_length..=99,
    );
    problems.time("idle_timeout", settings.idle_timeout, MONTH);
    problems.time("retention", settings.retention, MONTH * 120);
    problems.time("lapse_after", settings.lapse_after, MONTH * 120);
    let quota = &settings.quota;
    problems.count("quota.messages", quota.messages, 1..=5000);
    problems.count("quota.greetings", quota.greetings, 1..=100);
    problems.count("quota.soft_percent", quota.soft_percent, 1..=100);
    for (key, value) in [
        ("kilobytes", quota.kilobytes),
        ("voice_seconds", quota.voice_seconds),
        ("video_seconds", quota.video_seconds),
        ("fax_pages", quota.fax_pages),
    ] {
        problems.count(&format!("quota.{key}"), value, 0..=1_000_000_000);
    }
    let names: Vec<&str> = quota
        .inbox(&[], false)
        .into_iter()
        .chain([quota.greetings(&[], None)])
        .map(|usage| usage.name)
        .collect();
    let are_known = quota
        .reported
        .iter()
        .all(|name| names.iter().any(|known| known.eq_ignore_ascii_case(name)));
    problems.require(
        are_known,
        "quota.reported",
        format_args!("choose among {}", names.join(", ")),
    );
    for (index, client) in settings.client.iter().enumerate() {
        client.service_types.iter().for_each(|name| {
            problems.ascii(&format!("client[{index}].service_types"), name, 0..=5)
        });
    }
}

fn check_smsc(problems: &mut Problems, smsc: &smpp::Settings) {
    problems.require(
        is_name(&smsc.name),
        "name",
        "give a name of letters, digits, dots and dashes, such as \"main\"",
    );
    let is_address = |(host, port): (&str, &str)| {
        !host.is_empty() && !host.contains([' ', '/']) && port.parse::<u16>().is_ok()
    };
    let fix = "give a host and a port, such as \"smsc.example.net:2775\"";
    problems.require(
        smsc.address.rsplit_once(':').is_some_and(is_address),
        "address",
        fix,
    );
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
    let is_url = |url: &String| {
        url.parse()
            .is_ok_and(|url: url::Url| url.scheme() == "http")
    };
    problems.require(
        smsc.simulator_url.as_ref().is_none_or(is_url),
        "simulator_url",
        "give a URL such as \"http://127.0.0.1:2776\"",
    );
    let needs_tls = smsc.tls_ca_file.is_some() || smsc.tls_server_name.is_some();
    problems.require(
        smsc.tls || !needs_tls,
        "tls",
        "set tls = true, or remove tls_ca_file and tls_server_name",
    );
    problems.authorities(smsc.tls_ca_file.as_deref());
}
