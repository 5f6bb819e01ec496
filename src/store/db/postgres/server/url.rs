//! The syntax of a `postgres://` URL.
//!
//! It is that of RFC 3986, clause 3, with libpq's two extensions: the host may be empty, and it may
//! be a list with commas.

use percent_encoding::percent_decode_str;
use url::Url;

/// How to write a password in a URL.
pub const ENCODING_ADVICE: &str = "in the URL's user name and password, write @ as %40, # as %23, \
                                   / as %2F, ? as %3F and % as %25, or put the password in the \
                                   variable PGPASSWORD";

pub struct HostAndPort {
    /// A host name, an IP address or the folder of a Unix socket. An IPv6 address is in brackets.
    pub host: String,
    pub port: Option<u16>,
}

/// The parts of a URL, percent-decoded.
pub struct UrlParts {
    pub user: Option<String>,
    pub password: Option<String>,
    pub hosts: Vec<HostAndPort>,
    pub database: Option<String>,
    pub parameters: Vec<(String, String)>,
    /// Whether there is an `@` after the hosts, which may be the real end of the password.
    pub has_late_at_sign: bool,
    /// Whether that `@` is in the database's name, where it is more likely a mistake than not.
    pub may_hold_stray_password: bool,
}

impl UrlParts {
    /// Splits `url`. An error quotes no part of it, because any part may be a piece of a password.
    pub fn parse(url: &str) -> Result<Self, String> {
        let (_, rest) = url.split_once("://").ok_or("the URL has no ://")?;
        let authority_length = rest.find(['/', '?', '#']).unwrap_or(rest.len());
        let (authority, tail) = rest.split_at(authority_length);
        let (credentials, hosts) = authority.rsplit_once('@').unwrap_or(("", authority));

        // The `url` crate accepts only a single host, so it gets the hosts one by one.
        let without_hosts = Url::parse(&format!("postgres://{credentials}@host{tail}"))
            .map_err(|error| with_advice(&error.to_string()))?;
        let has_late_at_sign = tail.contains('@');
        let may_have_password = rest
            .rsplit_once('@')
            .is_some_and(|(before, _)| before.contains(':'));
        if may_have_password && has_host_after_late_at_sign(&without_hosts) {
            return Err(with_advice("the URL has an @ after its host"));
        }

        let path = without_hosts.path().trim_start_matches('/');
        Ok(Self {
            user: decode_unless_empty(without_hosts.username())?,
            password: decode_unless_empty(without_hosts.password().unwrap_or_default())?,
            hosts: parse_hosts(hosts)?,
            database: decode_unless_empty(path)?,
            parameters: without_hosts.query_pairs().into_owned().collect(),
            has_late_at_sign,
            may_hold_stray_password: may_have_password && path.contains('@'),
        })
    }
}

/// Returns whether the path, the query or the fragment has an `@` that only makes sense as the end
/// of a password. A database's name and a parameter's value may have an `@` of their own.
fn has_host_after_late_at_sign(url: &Url) -> bool {
    let is_in_path = url
        .path()
        .split_once('@')
        .is_some_and(|(_, after)| after.contains(['/', ':']));
    let is_in_query = url.query_pairs().any(|(name, _)| name.contains('@'));
    let is_in_fragment = url.fragment().unwrap_or_default().contains('@');
    is_in_path || is_in_query || is_in_fragment
}

fn parse_hosts(list: &str) -> Result<Vec<HostAndPort>, String> {
    if list.is_empty() {
        return Ok(Vec::new());
    }

    let mut hosts = Vec::new();
    for entry in list.split(',') {
        let url = Url::parse(&format!("postgres://{entry}"))
            .map_err(|error| with_advice(&error.to_string()))?;
        let host = decode_unless_empty(url.host_str().unwrap_or_default())?;
        hosts.push(HostAndPort {
            host: host.ok_or_else(|| with_advice("the list of hosts has an empty entry"))?,
            port: url.port(),
        });
    }
    Ok(hosts)
}

fn decode_unless_empty(part: &str) -> Result<Option<String>, String> {
    if part.is_empty() {
        return Ok(None);
    }

    match percent_decode_str(part).decode_utf8() {
        Ok(text) => Ok(Some(text.into_owned())),
        Err(_) => Err(with_advice("the URL has a % code that is not UTF-8")),
    }
}

fn with_advice(problem: &str) -> String {
    format!("{problem}; {ENCODING_ADVICE}")
}
