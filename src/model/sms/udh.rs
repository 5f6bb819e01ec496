//! User data headers (UDH; 3GPP TS 23.040, 9.2.3.24).
//!
//! A header is a length byte followed by information elements. Each element is an identifier byte,
//! a length byte and a value. In this file, `elements` is a header without its length byte.

use serde::{Deserialize, Serialize};

// The identifiers of the information elements in a user data header.
pub(super) const CONCATENATION_8_BIT: u8 = 0x00;
pub(super) const SPECIAL_SMS_INDICATION: u8 = 0x01;
pub(super) const PORTS_8_BIT: u8 = 0x04;
pub(super) const PORTS_16_BIT: u8 = 0x05;
pub(super) const CONCATENATION_16_BIT: u8 = 0x08;
pub(super) const USER_PROMPT_INDICATOR: u8 = 0x13;
pub(super) const ENHANCED_VOICE_MAIL: u8 = 0x23;
pub(super) const SINGLE_SHIFT: u8 = 0x24;
pub(super) const LOCKING_SHIFT: u8 = 0x25;

/// The place of one SMS in a concatenated message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Concatenation {
    /// The number that all parts of the message share.
    pub reference: u16,
    /// How many parts the message has.
    pub total: u8,
    /// The position of this part, counted from 1.
    pub number: u8,
}

impl Concatenation {
    /// Makes the place of part `number` among `total` parts. Returns `None` for a message of one
    /// part, and for a part number outside the message, which 3GPP TS 23.040 says to ignore.
    pub fn new(reference: u16, total: u8, number: u8) -> Option<Self> {
        if total <= 1 || !(1..=total).contains(&number) {
            return None;
        }
        Some(Self {
            reference,
            total,
            number,
        })
    }

    /// Encodes the information element, in its shorter form if the reference fits in 8 bits.
    pub fn element(self) -> Vec<u8> {
        match self.reference.to_be_bytes() {
            [0, low] => element(CONCATENATION_8_BIT, &[low, self.total, self.number]),
            [high, low] => element(CONCATENATION_16_BIT, &[high, low, self.total, self.number]),
        }
    }

    /// Finds the concatenation element of a header. If there are several, the last valid one wins.
    pub fn find(elements: &[u8]) -> Option<Self> {
        iter_elements(elements)
            .filter_map(|element| match element {
                (CONCATENATION_8_BIT, &[reference, total, number]) => {
                    Self::new(reference.into(), total, number)
                }
                (CONCATENATION_16_BIT, &[high, low, total, number]) => {
                    Self::new(u16::from_be_bytes([high, low]), total, number)
                }
                _ => None,
            })
            .last()
    }
}

/// Lists the identifier and the value of each element. A truncated element ends the list.
pub(super) fn iter_elements(mut elements: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let ([identifier, length], after_length) = elements.split_first_chunk()?;
        let (value, after_value) = after_length.split_at_checked(usize::from(*length))?;
        elements = after_value;
        Some((*identifier, value))
    })
}

/// The application ports of a message (TS 23.040, 9.2.3.24.3 and 9.2.3.24.4).
pub(super) struct Ports {
    pub destination: u16,
    pub source: u16,
}

/// Finds the application ports in a header.
pub(super) fn ports(elements: &[u8]) -> Option<Ports> {
    iter_elements(elements).find_map(|element| match element {
        (PORTS_8_BIT, &[destination, source]) => Some(Ports {
            destination: destination.into(),
            source: source.into(),
        }),
        (PORTS_16_BIT, &[high, low, source_high, source_low]) => Some(Ports {
            destination: u16::from_be_bytes([high, low]),
            source: u16::from_be_bytes([source_high, source_low]),
        }),
        _ => None,
    })
}

/// Finds the application port to which a header addresses its message.
pub fn destination_port(elements: &[u8]) -> Option<u16> {
    ports(elements).map(|ports| ports.destination)
}

/// Splits user data that starts with a header into the header's elements and the data after them.
///
/// Returns `None` if the header claims to be longer than the user data.
pub fn split(user_data: &[u8]) -> Option<(&[u8], &[u8])> {
    let (header_length, after_length) = user_data.split_first()?;
    after_length.split_at_checked(usize::from(*header_length))
}

/// Encodes one information element.
pub fn element(identifier: u8, value: &[u8]) -> Vec<u8> {
    [&[identifier, value.len() as u8], value].concat()
}

/// Encodes the element that addresses a message to an application port on the phone.
pub fn ports_element(destination: u16, source: u16) -> Vec<u8> {
    let value = [destination.to_be_bytes(), source.to_be_bytes()];
    element(PORTS_16_BIT, value.as_flattened())
}

/// Returns the size of the header that has `element_bytes` bytes of elements.
pub(super) const fn header_size(element_bytes: usize) -> usize {
    if element_bytes == 0 {
        0
    } else {
        1 + element_bytes
    }
}

/// Encodes a header: its length byte and `elements`. Without elements, the header is left out.
pub fn header(elements: &[u8]) -> Vec<u8> {
    if elements.is_empty() {
        return Vec::new();
    }
    [&[elements.len() as u8], elements].concat()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn concatenation_is_found_behind_other_elements(
            reference: u16,
            total in 2u8..,
            port_bytes: [u8; 4],
        ) {
            let last_part = Concatenation::new(reference, total, total).unwrap();
            let written = [element(PORTS_16_BIT, &port_bytes), last_part.element()].concat();
            let user_data = [header(&written), b"text".to_vec()].concat();

            let (elements, data) = split(&user_data).unwrap();
            prop_assert_eq!(Concatenation::find(elements), Some(last_part));
            prop_assert_eq!(data, b"text");
        }

        #[test]
        fn any_bytes_give_a_valid_part_or_none(bytes in prop::collection::vec(0u8..9, 0..16)) {
            if let Some((elements, _)) = split(&bytes)
                && let Some(part) = Concatenation::find(elements)
            {
                prop_assert!((1..=part.total).contains(&part.number));
            }
        }
    }
}
