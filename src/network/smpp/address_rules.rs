//! How one SMSC wants addresses written, and how to read the addresses that it sends.

use serde::Deserialize;

/// How to read an inbound number whose type of number (TON) is 0, which means "unknown".
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum UnknownNumbers {
    /// The number's length and first digits decide.
    #[default]
    Auto,
    /// The number starts with a country code.
    International,
    /// The number is in the operator's country, and has no country code.
    National,
}

/// One entry of `source_rules`, `destination_rules` or `inbound_rules` in an `[[smsc]]` section.
///
/// The first rule of a list whose `prefix` starts the address applies. Outbound addresses are
/// matched as the gateway stores them: `+447700900123`, `55501` or `Bakery`.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AddressRule {
    /// The start of the addresses that the rule is for. An empty prefix matches every address.
    #[serde(default)]
    pub prefix: String,
    /// What to write in place of `prefix`.
    pub replace_with: Option<String>,
    /// What to write in place of the whole address.
    pub address: Option<String>,
    /// The type of number to send.
    pub ton: Option<u8>,
    /// The numbering plan indicator to send.
    pub npi: Option<u8>,
}

impl AddressRule {
    /// Returns the first of `rules` that matches an address.
    pub fn find<'a>(rules: &'a [Self], address: &str) -> Option<&'a Self> {
        rules.iter().find(|rule| address.starts_with(&rule.prefix))
    }

    /// Rewrites an address that this rule matches. Returns `None` if the rule only sets the type of
    /// number or the numbering plan.
    pub fn rewrite(&self, address: &str) -> Option<String> {
        if let Some(whole) = &self.address {
            return Some(whole.clone());
        }
        let replacement = self.replace_with.as_ref()?;
        let rest = address.strip_prefix(&self.prefix)?;
        Some(format!("{replacement}{rest}"))
    }
}
