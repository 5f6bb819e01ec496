//! User data headers (3GPP TS 23.040, 9.2.3.24).

use serde::{Deserialize, Serialize};

const CONCATENATION_8: u8 = 0x00;
const PORTS_8: u8 = 0x04;
const PORTS_16: u8 = 0x05;
const CONCATENATION_16: u8 = 0x08;

/// Which part of a long message this is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Concatenation {
    pub reference: u16,
    pub total: u8,
    /// From 1.
    pub number: u8,
}

impl Concatenation {
    /// `None` for a message that stands alone, and for values that the standard says to ignore.
    pub fn new(reference: u16, total: u8, number: u8) -> Option<Self> {
        (total > 1 && (1..=total).contains(&number)).then_some(Self {
            reference,
            total,
            number,
        })
    }

    /// The header element, in its 8-bit form where the reference fits.
    pub fn element(self) -> Vec<u8> {
        match self.reference.to_be_bytes() {
            [0, low] => vec![CONCATENATION_8, 3, low, self.total, self.number],
            [high, low] => vec![CONCATENATION_16, 4, high, low, self.total, self.number],
        }
    }

    /// Looks among a header's elements.
    pub fn find(elements: &[u8]) -> Option<Self> {
        let read = |element: (u8, &[u8])| match element {
            (CONCATENATION_8, &[reference, total, number]) => {
                Self::new(reference.into(), total, number)
            }
            (CONCATENATION_16, &[high, low, total, number]) => {
                Self::new(u16::from_be_bytes([high, low]), total, number)
            }
            _ => None,
        };
        each(elements).filter_map(read).last()
    }
}

/// The id and the value of each element, up to one that runs past the end.
fn each(mut elements: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let ([id, length], rest) = elements.split_first_chunk()?;
        let value;
        (value, elements) = rest.split_at_checked(usize::from(*length))?;
        Some((*id, value))
    })
}

/// The application port to which a header addresses its message.
pub fn destination_port(elements: &[u8]) -> Option<u16> {
    each(elements).find_map(|element| match element {
        (PORTS_8, &[port, _]) => Some(port.into()),
        (PORTS_16, &[high, low, _, _]) => Some(u16::from_be_bytes([high, low])),
        _ => None,
    })
}

/// Separates a header's elements from the data that follows them. `None` if the header runs past the end.
pub fn split(user_data: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = user_data.split_first()?;
    rest.split_at_checked(usize::from(*length))
}

pub fn element(id: u8, value: &[u8]) -> Vec<u8> {
    [&[id, value.len() as u8], value].concat()
}

/// The element that addresses an application on the phone.
pub fn ports(destination: u16, source: u16) -> Vec<u8> {
    element(
        PORTS_16,
        &[destination.to_be_bytes(), source.to_be_bytes()].concat(),
    )
}

/// Puts the length byte before `elements`. No elements, no header.
pub fn header(elements: &[u8]) -> Vec<u8> {
    if elements.is_empty() {
        Vec::new()
    } else {
        [&[elements.len() as u8], elements].concat()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn concatenation_is_found_behind_other_elements(reference: u16, total in 2u8.., other: [u8; 4]) {
            let part = Concatenation::new(reference, total, total).unwrap();
            let user_data = [header(&[&[0x05, 4], &other[..], &part.element()].concat()), b"text".to_vec()].concat();
            let (elements, data) = split(&user_data).unwrap();
            prop_assert_eq!((Concatenation::find(elements), data), (Some(part), &b"text"[..]));
        }

        #[test]
        fn any_bytes_give_a_sane_part_or_none(bytes in prop::collection::vec(0u8..9, 0..16)) {
            let found = split(&bytes).and_then(|(elements, _)| Concatenation::find(elements));
            prop_assert!(found.is_none_or(|part| (1..=part.total).contains(&part.number)));
        }
    }
}
