//! The optional parameters (TLVs) that an `[[smsc]]` section adds to each `submit_sm`, such as the
//! entity and template ids of India's distributed ledger (DLT) rules.

use serde::Deserialize;

use super::codes::tag;
use crate::model::messaging::message::{Content, Message};
use crate::model::sms::address::Address;

const MAX_VALUE_BYTES: usize = 1024;
/// Stands for any text in a `template`, as it does in a DLT template.
const TEMPLATE_VARIABLE: &str = "{#var#}";
/// The tags that the gateway itself writes for long messages.
const RESERVED_TAGS: [u16; 4] = [
    tag::SAR_MSG_REF_NUM,
    tag::SAR_TOTAL_SEGMENTS,
    tag::SAR_SEGMENT_SEQNUM,
    tag::MESSAGE_PAYLOAD,
];

/// One entry of `tlvs`, as the configuration file has it.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TlvEntry {
    tag: u16,
    text: Option<String>,
    hex: Option<String>,
    partner: Option<String>,
    sender: Option<String>,
    template: Option<String>,
}

/// A TLV to add to the `submit_sm` of each message that meets all of its conditions.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "TlvEntry")]
pub struct VendorTlv {
    tag: u16,
    value: Vec<u8>,
    /// The partner whose messages get the TLV.
    partner: Option<String>,
    /// The sender whose messages get the TLV.
    sender: Option<Address>,
    /// The text of the messages that get the TLV, with `{#var#}` for the parts that vary.
    template: Option<String>,
}

impl TryFrom<TlvEntry> for VendorTlv {
    type Error = String;

    fn try_from(entry: TlvEntry) -> Result<Self, String> {
        if RESERVED_TAGS.contains(&entry.tag) {
            return Err(format!(
                "parlayd writes the tag {:#06x} itself; see long_messages",
                entry.tag
            ));
        }
        let value = match (entry.text, entry.hex) {
            (Some(text), None) => text.into_bytes(),
            (None, Some(digits)) => {
                hex::decode(digits).map_err(|_| "give hex as pairs of hexadecimal digits")?
            }
            _ => return Err("give each TLV either text or hex".to_owned()),
        };
        if value.len() > MAX_VALUE_BYTES {
            return Err(format!("give a TLV of {MAX_VALUE_BYTES} bytes at most"));
        }

        Ok(Self {
            tag: entry.tag,
            value,
            partner: entry.partner,
            sender: entry.sender.map(Address::from),
            template: entry.template,
        })
    }
}

impl VendorTlv {
    fn applies_to(&self, partner: &str, message: &Message) -> bool {
        let fits_template = |template: &String| match &message.content {
            Content::Text(text) | Content::Flash(text) => fits(template, text),
            _ => false,
        };
        self.partner
            .as_deref()
            .is_none_or(|wanted| wanted == partner)
            && self
                .sender
                .as_ref()
                .is_none_or(|wanted| wanted.is_same(&message.sender))
            && self.template.as_ref().is_none_or(fits_template)
    }

    /// How many conditions the entry has.
    fn specificity(&self) -> usize {
        let conditions = [
            self.partner.is_some(),
            self.sender.is_some(),
            self.template.is_some(),
        ];
        conditions.into_iter().filter(|is_given| *is_given).count()
    }
}

/// Encodes the TLVs for a partner's message.
///
/// Each tag is written once. If several entries for a tag apply, the entry with the most conditions
/// wins, and then the first.
pub fn encode(tlvs: &[VendorTlv], partner: &str, message: &Message) -> Vec<u8> {
    let mut chosen: Vec<&VendorTlv> = Vec::new();
    for tlv in tlvs.iter().filter(|tlv| tlv.applies_to(partner, message)) {
        match chosen.iter_mut().find(|earlier| earlier.tag == tlv.tag) {
            Some(earlier) if tlv.specificity() > earlier.specificity() => *earlier = tlv,
            Some(_) => {}
            None => chosen.push(tlv),
        }
    }

    let mut bytes = Vec::new();
    for tlv in chosen {
        bytes.extend(tlv.tag.to_be_bytes());
        bytes.extend((tlv.value.len() as u16).to_be_bytes());
        bytes.extend(&tlv.value);
    }
    bytes
}

/// Whether `text` is `template` with some text in the place of each `{#var#}`.
fn fits(template: &str, text: &str) -> bool {
    let Some((start, after_start)) = template.split_once(TEMPLATE_VARIABLE) else {
        return template == text;
    };
    let (middle, end) = after_start
        .rsplit_once(TEMPLATE_VARIABLE)
        .unwrap_or(("", after_start));
    let Some(mut rest) = text
        .strip_prefix(start)
        .and_then(|rest| rest.strip_suffix(end))
    else {
        return false;
    };

    for fixed_text in middle.split(TEMPLATE_VARIABLE) {
        match rest.split_once(fixed_text) {
            Some((_variable, after)) => rest = after,
            None => return false,
        }
    }
    true
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_text_must_have_every_fixed_part_of_its_template_in_order() {
        let template = "Hi {#var#}, order {#var#} is ready.";

        assert!(!fits(template, "Hi Ann, order 7 is late."));
        assert!(!fits(template, "Hi Ann is ready."));
        assert!(!fits(template, "Oh Hi Ann, order 7 is ready."));
        assert!(!fits("ab{#var#}ba", "aba"));
        assert!(!fits("Hello", "Hello there"));
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn a_filled_in_template_fits(
            pieces in prop::collection::vec(("[abé ]{0,3}", "[abé ]{0,3}"), 0..4),
            end in "[abé ]{0,3}",
        ) {
            let mut template = String::new();
            let mut text = String::new();
            for (fixed_text, variable) in &pieces {
                template += &format!("{fixed_text}{TEMPLATE_VARIABLE}");
                text += &format!("{fixed_text}{variable}");
            }

            prop_assert!(fits(&(template + &end), &(text + &end)));
        }
    }
}
