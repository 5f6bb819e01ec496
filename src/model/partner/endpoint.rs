//! Partners' callback addresses, and the guard that keeps callbacks out of the operator's own network.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use url::{Host, Url};

const MAX_LENGTH: usize = 2048;

/// Decides which addresses may be called: public ones, and those in the allowed networks.
#[derive(Clone, Debug, Default)]
pub struct Guard {
    allowed: Vec<IpNet>,
}

impl Guard {
    pub fn allowing(networks: &[IpNet]) -> Self {
        Self {
            allowed: networks.to_vec(),
        }
    }

    pub fn check(&self, address: IpAddr) -> Result<(), String> {
        let address = address.to_canonical();
        let public = match address {
            IpAddr::V4(address) => is_public_v4(address),
            IpAddr::V6(address) => is_public_v6(address),
        };
        if public
            || self
                .allowed
                .iter()
                .any(|network| network.contains(&address))
        {
            Ok(())
        } else {
            Err(format!(
                "{address} is not a public address; the operator can allow it in callbacks.allow_networks"
            ))
        }
    }

    /// Reads an endpoint. A literal address is checked here; a name is checked whenever it is resolved.
    pub fn endpoint(&self, written: &str) -> Result<Url, String> {
        if written.len() > MAX_LENGTH {
            return Err(format!("the endpoint is longer than {MAX_LENGTH} bytes"));
        }
        let url = Url::parse(written)
            .map_err(|error| format!("the endpoint is not an absolute URL: {error}"))?;
        if !matches!(url.scheme(), "http" | "https") {
            return Err("the endpoint must start with http:// or https://".to_owned());
        }
        match url.host() {
            Some(Host::Ipv4(address)) => self.check(address.into())?,
            Some(Host::Ipv6(address)) => self.check(address.into())?,
            Some(Host::Domain(_)) | None => {}
        }
        Ok(url)
    }
}

/// A normalised endpoint without its credentials and query, which may hold secrets.
pub fn without_secrets(endpoint: &str) -> String {
    let (scheme, rest) = endpoint.split_once("://").unwrap_or(("", endpoint));
    let rest = rest.split(['?', '#']).next().unwrap_or_default();
    let authority = rest.split('/').next().unwrap_or_default();
    let start = authority.rfind('@').map_or(0, |at| at + 1);
    [scheme, "://", &rest[start..]].concat()
}

/// By IANA's register of special-purpose addresses.
fn is_public_v4(address: Ipv4Addr) -> bool {
    !matches!(
        address.octets(),
        [0 | 10 | 127 | 224..=255, ..]
            | [100, 64..=127, ..]
            | [169, 254, ..]
            | [172, 16..=31, ..]
            | [192, 0, 0, _]
            | [192, 168, ..]
            | [198, 18..=19, ..]
    )
}

fn is_public_v6(address: Ipv6Addr) -> bool {
    let embedded =
        |high: u16, low: u16| is_public_v4(Ipv4Addr::from(u32::from(high) << 16 | u32::from(low)));
    match address.segments() {
        // NAT64 and 6to4 lead to the IPv4 address inside them.
        [0x64, 0xFF9B, 0, 0, 0, 0, high, low] | [0x2002, high, low, ..] => embedded(high, low),
        // Teredo hides one.
        [0x2001, 0, ..] => false,
        [first, ..] => (0x2000..0x4000).contains(&first),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn internal_addresses_are_refused_in_every_spelling() {
        for host in [
            "127.0.0.1",
            "2130706433",
            "0x7f.1",
            "0.0.0.0",
            "10.1.2.3",
            "100.64.0.1",
            "169.254.1.1",
            "172.31.0.1",
            "192.168.0.1",
            "224.0.0.1",
            "[::1]",
            "[::]",
            "[::ffff:10.0.0.1]",
            "[64:ff9b::a00:1]",
            "[2002:a00:1::]",
            "[fd00::1]",
            "[fe80::1]",
        ] {
            let refusal = Guard::default()
                .endpoint(&format!("http://{host}/x"))
                .unwrap_err();
            assert!(
                refusal.contains("callbacks.allow_networks"),
                "{host}: {refusal}"
            );
        }
    }

    #[test]
    fn public_and_allowed_addresses_pass() {
        let guard = Guard::allowing(&["10.1.0.0/16".parse().unwrap()]);
        for host in [
            "203.0.113.7",
            "[2001:db8::1]",
            "10.1.2.3",
            "[::ffff:10.1.2.3]",
            "partner.example",
        ] {
            assert!(
                guard.endpoint(&format!("https://{host}/x")).is_ok(),
                "{host}"
            );
        }
        assert!(guard.endpoint("http://10.2.0.1/").is_err());
        assert!(guard.endpoint("file:///etc/passwd").is_err());
    }

    #[test]
    fn credentials_and_query_are_left_out() {
        assert_eq!(
            without_secrets("https://u:p@a.example:8/x@y?key=1"),
            "https://a.example:8/x@y"
        );
    }
}
