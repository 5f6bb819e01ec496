//! The URLs at which partners take callbacks, and the guard that keeps callbacks out of the
//! operator's own network.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use url::{Host, Url};

const MAX_ENDPOINT_BYTES: usize = 2048;

/// Decides to which IP addresses a callback may go: public addresses, and the allowed networks.
///
/// A partner chooses its own endpoints. Without this guard it could make the gateway send requests
/// to the operator's internal services (server-side request forgery, SSRF).
#[derive(Clone, Debug, Default)]
pub struct EndpointGuard {
    allowed_networks: Vec<IpNet>,
}

impl EndpointGuard {
    /// Makes a guard that allows `networks` besides the public addresses.
    pub fn allowing(networks: &[IpNet]) -> Self {
        Self {
            allowed_networks: networks.to_vec(),
        }
    }

    /// Checks that a callback may go to `address`.
    pub fn check_address(&self, address: IpAddr) -> Result<(), String> {
        let address = address.to_canonical();
        let is_public = match address {
            IpAddr::V4(address) => is_public_v4(address),
            IpAddr::V6(address) => is_public_v6(address),
        };
        let is_allowed = self
            .allowed_networks
            .iter()
            .any(|network| network.contains(&address));

        if !is_public && !is_allowed {
            return Err(format!(
                "{address} is not a public address; \
                 the operator can allow it in callbacks.allow_networks"
            ));
        }
        Ok(())
    }

    /// Reads the URL of an endpoint.
    ///
    /// A literal IP address is checked here. A host name is not: the callback sender checks its
    /// addresses each time that it resolves the name.
    pub fn parse_endpoint(&self, written: &str) -> Result<Url, String> {
        if written.len() > MAX_ENDPOINT_BYTES {
            return Err(format!(
                "the endpoint is longer than {MAX_ENDPOINT_BYTES} bytes"
            ));
        }

        let url = Url::parse(written)
            .map_err(|error| format!("the endpoint is not an absolute URL: {error}"))?;
        if !matches!(url.scheme(), "http" | "https") {
            return Err("the endpoint must start with http:// or https://".to_owned());
        }

        match url.host() {
            Some(Host::Ipv4(address)) => self.check_address(address.into())?,
            Some(Host::Ipv6(address)) => self.check_address(address.into())?,
            Some(Host::Domain(_)) | None => {}
        }
        Ok(url)
    }
}

/// Returns a normalised endpoint without its credentials and its query, which may hold secrets.
pub fn without_secrets(endpoint: &str) -> String {
    let (scheme, after_scheme) = endpoint.split_once("://").unwrap_or(("", endpoint));
    let before_query = after_scheme.split(['?', '#']).next().unwrap_or_default();
    let authority = before_query.split('/').next().unwrap_or_default();
    let host_start = authority.rfind('@').map_or(0, |at_sign| at_sign + 1);

    [scheme, "://", &before_query[host_start..]].concat()
}

/// Returns whether an IPv4 address is public, following IANA's registry of special-purpose
/// addresses.
fn is_public_v4(address: Ipv4Addr) -> bool {
    match address.octets() {
        // The "this network", loopback and link-local ranges are not public.
        [0 | 127, ..] | [169, 254, ..] => false,
        // The private ranges are not public.
        [10, ..] | [172, 16..=31, ..] | [192, 168, ..] => false,
        // The range for carrier-grade NAT is not public.
        [100, 64..=127, ..] => false,
        // The ranges reserved for IETF protocol assignments and for benchmarking are not public.
        [192, 0, 0, _] | [198, 18..=19, ..] => false,
        // The multicast, reserved and broadcast ranges are not public.
        [224..=255, ..] => false,
        _ => true,
    }
}

fn is_public_v6(address: Ipv6Addr) -> bool {
    match address.segments() {
        // NAT64 and 6to4 addresses lead to the IPv4 address that they contain.
        [0x64, 0xFF9B, 0, 0, 0, 0, high, low] | [0x2002, high, low, ..] => {
            is_public_v4(Ipv4Addr::from(u32::from(high) << 16 | u32::from(low)))
        }
        // A Teredo address never counts as public: it leads to an IPv4 address, which it holds in
        // obscured form.
        [0x2001, 0, ..] => false,
        // Global unicast is 2000::/3.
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
            let refusal = EndpointGuard::default()
                .parse_endpoint(&format!("http://{host}/x"))
                .unwrap_err();
            assert!(
                refusal.contains("callbacks.allow_networks"),
                "{host}: {refusal}"
            );
        }
    }

    #[test]
    fn public_and_allowed_addresses_pass() {
        let guard = EndpointGuard::allowing(&["10.1.0.0/16".parse().unwrap()]);
        for host in [
            "203.0.113.7",
            "[2001:db8::1]",
            "10.1.2.3",
            "[::ffff:10.1.2.3]",
            "partner.example",
        ] {
            assert!(
                guard.parse_endpoint(&format!("https://{host}/x")).is_ok(),
                "{host}"
            );
        }
        assert!(guard.parse_endpoint("http://10.2.0.1/").is_err());
        assert!(guard.parse_endpoint("file:///etc/passwd").is_err());
    }

    #[test]
    fn credentials_and_query_are_left_out() {
        assert_eq!(
            without_secrets("https://u:p@a.example:8/x@y?key=1"),
            "https://a.example:8/x@y"
        );
    }
}
