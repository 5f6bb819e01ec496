//! Checking the `[[smsc]]` and `[[route]]` sections.

use std::collections::HashSet;

use url::Url;

use super::checker::{Checker, HOUR, MONTH};
use crate::model::partner::is_valid_name;
use crate::model::routing::RouteConfig;
use crate::model::sms::alphabet::DefaultAlphabet;
use crate::network::smpp::{self, AddressRule, BindMode, LongMessageMethod, Version};

pub fn check_smscs(top_level: &mut Checker, smscs: &[smpp::Settings]) {
    let mut names = HashSet::new();

    for (index, smsc) in smscs.iter().enumerate() {
        let mut check = top_level.section(format!("smsc[{index}]"));
        let is_new_name = names.insert(&smsc.name);
        if !is_new_name {
            check.report("name", "give each SMSC a name of its own");
        }
        check_smsc(check, smsc);
    }

    if !smscs.is_empty() && smscs.iter().all(|smsc| smsc.mode == BindMode::Receiver) {
        top_level.report(
            "smsc[0].mode",
            "give at least one SMSC a mode that can send",
        );
    }
}

fn check_smsc(mut check: Checker, smsc: &smpp::Settings) {
    if !is_valid_name(&smsc.name) {
        let fix = r#"give a name of letters, digits, dots and dashes, such as "main""#;
        check.report("name", fix);
    }
    if !is_host_and_port(&smsc.address) {
        let fix = r#"give a host and a port, such as "smsc.example.net:2775""#;
        check.report("address", fix);
    }

    check.printable_ascii("system_id", &smsc.system_id, 1..=64);
    check.printable_ascii("password", smsc.password.expose(), 0..=64);
    check.printable_ascii("system_type", &smsc.system_type, 0..=12);
    check.printable_ascii("service_type", &smsc.service_type, 0..=5);
    check.printable_ascii("address_range", &smsc.address_range, 0..=40);
    if smsc
        .account
        .as_ref()
        .is_some_and(|account| !is_valid_name(account))
    {
        check.report(
            "account",
            r#"give a name of letters, digits, dots and dashes, such as "acme""#,
        );
    }
    check_version(&mut check, smsc);
    check_address_rules(&mut check, smsc);
    check_encoding(&mut check, smsc);

    check.number("binds", smsc.binds, 1..=64);
    check.number("window", smsc.window, 1..=10_000);
    check.duration("enquire_link_interval", smsc.enquire_link_interval, HOUR);
    check.duration("response_timeout", smsc.response_timeout, HOUR);
    check.duration("max_rebind_delay", smsc.max_rebind_delay, HOUR);
    check.duration("refused_bind_delay", smsc.refused_bind_delay, MONTH);
    check.duration("query_after", smsc.query_after, MONTH);

    if let Some(url) = &smsc.simulator_url
        && !Url::parse(url).is_ok_and(|url| url.scheme() == "http")
    {
        let fix = r#"give a URL such as "http://127.0.0.1:2776""#;
        check.report("simulator_url", fix);
    }

    let has_tls_settings = smsc.tls_ca_file.is_some() || smsc.tls_server_name.is_some();
    if has_tls_settings && !smsc.tls {
        let fix = "set tls = true, or remove tls_ca_file and tls_server_name";
        check.report("tls", fix);
    }
    check.tls_ca_file(smsc.tls_ca_file.as_deref());
}

/// Checks that a link with `version = "3.3"` uses nothing that only SMPP 3.4 has.
fn check_version(check: &mut Checker, smsc: &smpp::Settings) {
    if smsc.version != Version::V3_3 {
        return;
    }
    if smsc.mode == BindMode::Transceiver {
        check.report(
            "version",
            r#"SMPP 3.3 has no transceiver; set mode = "separate""#,
        );
    }
    if smsc.long_messages != LongMessageMethod::Udh {
        check.report("long_messages", r#"SMPP 3.3 has no TLVs; give "udh""#);
    }
    if !smsc.tlvs.is_empty() {
        check.report("tlvs", "SMPP 3.3 has no TLVs; remove them");
    }
}

fn check_encoding(check: &mut Checker, smsc: &smpp::Settings) {
    let is_gsm = matches!(
        smsc.alphabet,
        DefaultAlphabet::Gsm | DefaultAlphabet::GsmPacked
    );
    if !smsc.shift_tables.is_empty() && !is_gsm {
        check.report(
            "shift_tables",
            r#"set alphabet to "gsm" or "gsm_packed", or remove shift_tables"#,
        );
    }

    let mut codings = HashSet::new();
    if !smsc
        .inbound_codings
        .iter()
        .all(|entry| codings.insert(entry.data_coding))
    {
        check.report("inbound_codings", "give each data_coding only once");
    }
}

fn check_address_rules(check: &mut Checker, smsc: &smpp::Settings) {
    for (key, rules) in [
        ("source_rules", &smsc.source_rules),
        ("destination_rules", &smsc.destination_rules),
        ("inbound_rules", &smsc.inbound_rules),
    ] {
        for rule in rules {
            check_address_rule(check, key, rule);
        }
    }

    if smsc
        .destination_rules
        .iter()
        .any(|rule| rule.address.is_some())
    {
        let fix = "remove address, which would send every message to one number";
        check.report("destination_rules", fix);
    }
    if smsc
        .inbound_rules
        .iter()
        .any(|rule| rule.ton.is_some() || rule.npi.is_some())
    {
        let fix =
            r#"remove ton and npi; to make a number international, replace its prefix with "+""#;
        check.report("inbound_rules", fix);
    }
}

fn check_address_rule(check: &mut Checker, key: &str, rule: &AddressRule) {
    let rewrites = rule.replace_with.is_some() || rule.address.is_some();
    if !rewrites && rule.ton.is_none() && rule.npi.is_none() {
        check.report(key, "give each rule replace_with, address, ton or npi");
    }
    if rule.replace_with.is_some() && rule.address.is_some() {
        check.report(key, "give a rule either replace_with or address");
    }
    for text in [&rule.replace_with, &rule.address].into_iter().flatten() {
        check.printable_ascii(key, text, 0..=20);
    }
}

fn is_host_and_port(address: &str) -> bool {
    let Some((host, port)) = address.rsplit_once(':') else {
        return false;
    };
    !host.is_empty() && !host.contains([' ', '/']) && port.parse::<u16>().is_ok()
}

pub fn check_routes(top_level: &mut Checker, routes: &[RouteConfig], smscs: &[smpp::Settings]) {
    for (index, route) in routes.iter().enumerate() {
        let mut check = top_level.section(format!("route[{index}]"));
        check_route_smscs(&mut check, route, smscs);

        if !route.partners.iter().all(|partner| is_valid_name(partner)) {
            check.report("partners", "give partners' ids");
        }

        let has_same_criteria = |other: &RouteConfig| {
            other.prefixes == route.prefixes && other.partners == route.partners
        };
        if routes[..index].iter().any(has_same_criteria) {
            let fix = "an earlier route has the same prefixes and partners; join them";
            check.report("prefixes", fix);
        }
    }

    if !routes.is_empty() && !routes.iter().any(RouteConfig::is_catch_all) {
        let fix = "add a [[route]] with neither prefixes nor partners, for all other messages";
        top_level.report("route", fix);
    }
}

/// Checks a route's `smscs` and `failover`.
fn check_route_smscs(check: &mut Checker, route: &RouteConfig, smscs: &[smpp::Settings]) {
    if route.smscs.is_empty() {
        let fix = "give each SMSC with its weight, as { main = 3, other = 1 }";
        check.report("smscs", fix);
    }
    let mut weights = route.smscs.values();
    if !weights.all(|weight| (1..=1000).contains(weight)) {
        check.report("smscs", "give weights from 1 to 1000");
    }

    let weighted = route.smscs.keys().map(|name| ("smscs", name));
    let failover = route.failover.iter().map(|name| ("failover", name));
    let mut names = HashSet::new();
    for (key, name) in weighted.chain(failover) {
        match smscs.iter().find(|smsc| smsc.name == *name) {
            None => check.report(key, format!("there is no [[smsc]] named {name:?}")),
            Some(smsc) if smsc.mode == BindMode::Receiver => {
                check.report(key, format!("remove {name:?}, which only receives"));
            }
            Some(_) => {}
        }
        let is_new_name = names.insert(name);
        if !is_new_name {
            check.report(key, format!("name {name:?} only once in a route"));
        }
    }
}
