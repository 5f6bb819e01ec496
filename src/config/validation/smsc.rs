//! Checking the `[[smsc]]` and `[[route]]` sections.

use std::collections::HashSet;

use url::Url;

use super::checker::{Checker, HOUR, MONTH};
use crate::model::partner::is_valid_name;
use crate::model::routing::RouteConfig;
use crate::network::smpp;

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

    check.number("binds", smsc.binds, 1..=64);
    check.number("window", smsc.window, 1..=10_000);
    check.duration("enquire_link_interval", smsc.enquire_link_interval, HOUR);
    check.duration("response_timeout", smsc.response_timeout, HOUR);
    check.duration("max_rebind_delay", smsc.max_rebind_delay, HOUR);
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
        if !smscs.iter().any(|smsc| smsc.name == *name) {
            check.report(key, format!("there is no [[smsc]] named {name:?}"));
        }
        let is_new_name = names.insert(name);
        if !is_new_name {
            check.report(key, format!("name {name:?} only once in a route"));
        }
    }
}
