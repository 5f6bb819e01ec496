//! Checking the `[voicemail]` section, and the `[sip]` section for MWI and deposit by call.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::checker::{CONNECTION_LIMITS, Checker, HOUR, MONTH, SIZE_LIMITS};
use crate::model::sms::address::Country;
use crate::model::vvm;
use crate::network::sip;

/// The lengths allowed for a domain, a host, and any other value that goes into a STATUS SMS.
const FIELD_LENGTHS: RangeInclusive<usize> = 1..=100;
/// The upper limit of `voicemail.retention` and `voicemail.lapse_after`: about ten years.
const MAX_RETENTION: Duration = MONTH.saturating_mul(120);
const FIRST_UNPRIVILEGED_PORT: u16 = 1024;

pub fn check_voicemail(mut check: Checker, settings: &vvm::settings::Settings, country: Country) {
    check_status_sms_fields(&mut check, settings, country);

    let has_tls = settings.tls_certificate_file.is_some() || settings.tls_key_file.is_some();
    if settings.imaps_listen.is_some() && !has_tls {
        let fix = "set tls_certificate_file and tls_key_file too";
        check.report("imaps_listen", fix);
    }

    check_limits(&mut check, settings);
    check_quota(check.section("quota"), settings);

    for (index, client) in settings.client_types.iter().enumerate() {
        let mut check = check.section(format!("client[{index}]"));
        for service_type in &client.service_types {
            check.printable_ascii("service_types", service_type, 0..=5);
        }
    }
}

/// Checks the settings that phones are told in the STATUS SMS.
fn check_status_sms_fields(
    check: &mut Checker,
    settings: &vvm::settings::Settings,
    country: Country,
) {
    if !is_host(&settings.domain) || !settings.domain.contains('.') {
        let fix = r#"give a domain with a dot in it, such as "vvm.example.net""#;
        check.report("domain", fix);
    }
    if !is_host(&settings.host) {
        let fix = "give the name or the IP address that phones connect to";
        check.report("host", fix);
    }
    if country.parse_number(&settings.sms_number).is_err() {
        let fix = r#"give the number to which phones send Activate, such as "9990""#;
        check.report("sms_number", fix);
    }
    if let Some(number) = &settings.tui_number
        && !is_sms_field(number)
    {
        check.report("tui_number", "give a number without spaces");
    }
    if let Some(url) = &settings.signup_url
        && !is_sms_field(url)
    {
        let fix = "give a URL of 100 characters at most, without spaces or semicolons";
        check.report("signup_url", fix);
    }

    let languages = &settings.languages;
    if languages.is_empty() || !languages.iter().all(|code| is_language_code(code)) {
        check.report("languages", r#"give ISO 639-2 codes, as ["eng", "fre.1"]"#);
    }
}

/// Whether `text` can be a value in a STATUS SMS, which a phone splits at spaces and semicolons.
fn is_sms_field(text: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_graphic() && byte != b';';
    FIELD_LENGTHS.contains(&text.len()) && text.bytes().all(is_allowed)
}

/// Whether `text` has only the characters of a host name or an IP address.
fn is_host(text: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b".-:".contains(&byte);
    FIELD_LENGTHS.contains(&text.len()) && text.bytes().all(is_allowed)
}

/// Whether `code` is three lower-case letters, with or without a dot and a digit for a variant.
fn is_language_code(code: &str) -> bool {
    let Some((language, variant)) = code.as_bytes().split_at_checked(3) else {
        return false;
    };
    language.iter().all(u8::is_ascii_lowercase) && matches!(variant, [] | [b'.', b'0'..=b'9'])
}

fn check_limits(check: &mut Checker, settings: &vvm::settings::Settings) {
    check.number(
        "max_connections",
        settings.max_connections,
        CONNECTION_LIMITS,
    );
    check.number("max_sessions", settings.max_sessions, 1..=1000);
    check.number("max_message_bytes", settings.max_message_bytes, SIZE_LIMITS);

    let message_seconds = settings.max_message_seconds as usize;
    let greeting_seconds = settings.max_greeting_seconds as usize;
    let signature_seconds = settings.max_signature_seconds as usize;
    check.number("max_message_seconds", message_seconds, 1..=3600);
    check.number("max_greeting_seconds", greeting_seconds, 1..=999);
    check.number("max_signature_seconds", signature_seconds, 1..=999);

    let min_pin_length = settings.min_pin_length;
    let max_pin_length = settings.max_pin_length;
    check.number("min_pin_length", min_pin_length, 1..=99);
    check.number("max_pin_length", max_pin_length, min_pin_length..=99);

    check.duration("idle_timeout", settings.idle_timeout, MONTH);
    check.duration("retention", settings.retention, MAX_RETENTION);
    check.duration("lapse_after", settings.lapse_after, MAX_RETENTION);
}

fn check_quota(mut check: Checker, settings: &vvm::settings::Settings) {
    let quota = &settings.quota;
    check.number("messages", quota.messages, 1..=5000);
    check.number("greetings", quota.greetings, 1..=100);
    check.number("soft_percent", quota.soft_percent, 1..=100);
    for (key, value) in [
        ("kilobytes", quota.kilobytes),
        ("voice_seconds", quota.voice_seconds),
        ("video_seconds", quota.video_seconds),
        ("fax_pages", quota.fax_pages),
    ] {
        check.number(key, value, 0..=1_000_000_000);
    }

    // Collect the names of all quota resources. The usage of an empty mailbox lists every resource
    // that can be reported.
    let mut resource_names = Vec::new();
    for usage in quota.inbox_by_count(&[]) {
        resource_names.push(usage.name);
    }
    resource_names.push(quota.greetings_by_count(&[]).name);

    let is_resource = |name: &String| {
        let mut known_names = resource_names.iter();
        known_names.any(|known| known.eq_ignore_ascii_case(name))
    };
    if !quota.reported.iter().all(is_resource) {
        let fix = format!("choose among {}", resource_names.join(", "));
        check.report("reported", fix);
    }
}

pub fn check_sip(mut check: Checker, sip: &sip::Settings) {
    if !is_domain(&sip.domain) {
        let fix = r#"give the domain of subscribers' SIP addresses, such as "home.example.net""#;
        check.report("domain", fix);
    }

    let public_address = sip.advertised_ip();
    if public_address.is_unspecified() {
        let fix = "give the IP address at which others reach this host";
        check.report("address", fix);
    }
    // A socket that listens on [::] accepts both IPv4 and IPv6.
    let listens_on_both_versions = sip.listen.is_ipv6() && sip.listen.ip().is_unspecified();
    if public_address.is_ipv4() != sip.listen.is_ipv4() && !listens_on_both_versions {
        let fix = "give an address of the same IP version as sip.listen";
        check.report("address", fix);
    }

    let [first_port, last_port] = sip.rtp_ports;
    if first_port < FIRST_UNPRIVILEGED_PORT || first_port >= last_port {
        let fix = "give the first and the last port, as [16384, 32767]";
        check.report("rtp_ports", fix);
    }

    check.duration("max_expires", sip.max_expires, MONTH);
    check.duration("min_expires", sip.min_expires, sip.max_expires.min(HOUR));
    check.duration("notify_interval", sip.notify_interval, HOUR);
    check.duration("t1", sip.t1, Duration::from_secs(10));
    check.duration("max_recording", sip.max_recording, HOUR);
    check.duration("rtp_timeout", sip.rtp_timeout, HOUR);
    check.number("max_connections", sip.max_connections, CONNECTION_LIMITS);
    check.number("max_calls", sip.max_calls, 1..=10_000);

    if let Err(error) = sip.load_greeting() {
        check.report("greeting_file", format!("{error:#}"));
    }
}

fn is_domain(text: &str) -> bool {
    is_host(text) && !text.contains(':')
}
