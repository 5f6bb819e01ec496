//! The HTTP headers with which a partner chooses a binary message's user data header (UDH), ports,
//! protocol id and data coding.
//!
//! These options are headers because OMA's schema has no place for them in a send request.

use axum::http::HeaderMap;

use crate::model::fault::Fault;
use crate::model::messaging::payload::Payload;
use crate::model::sms::raw::{RawFields, RawSms};
use crate::web::send_options::parse_header;

/// The names of the headers that [`apply`] reads.
pub const HEADER_NAMES: [&str; 5] = [UDH, DESTINATION_PORT, SOURCE_PORT, PROTOCOL_ID, DATA_CODING];

const UDH: &str = "Parlayd-UDH";
const DESTINATION_PORT: &str = "Parlayd-Destination-Port";
const SOURCE_PORT: &str = "Parlayd-Source-Port";
const PROTOCOL_ID: &str = "Parlayd-Protocol-Id";
const DATA_CODING: &str = "Parlayd-Data-Coding";

/// The optional headers of a binary message, declared for the OpenAPI description.
#[derive(utoipa::IntoParams)]
#[into_params(parameter_in = Header)]
#[expect(
    dead_code,
    reason = "only for the OpenAPI description; `apply` parses the headers"
)]
pub struct Headers {
    /// A binary message's user data header, in hexadecimal and with its length byte, such as
    /// `0605040B8423F0`.
    #[param(
        rename = "Parlayd-UDH",
        pattern = "^([0-9A-Fa-f]{2})+$",
        nullable = false
    )]
    udh: Option<String>,
    /// The application port to which a binary message goes, such as 2948 for WAP Push.
    #[param(rename = "Parlayd-Destination-Port", maximum = 65535, nullable = false)]
    destination_port: Option<u16>,
    /// The application port from which a binary message comes. It needs a destination port.
    #[param(rename = "Parlayd-Source-Port", maximum = 65535, nullable = false)]
    source_port: Option<u16>,
    /// A binary message's `protocol_id`. The default is 0.
    #[param(rename = "Parlayd-Protocol-Id", maximum = 255, nullable = false)]
    protocol_id: Option<u8>,
    /// A binary message's `data_coding`, in which its bytes already are. The default is 4, for
    /// 8-bit data.
    #[param(rename = "Parlayd-Data-Coding", maximum = 255, nullable = false)]
    data_coding: Option<u8>,
}

/// Turns a binary payload into a raw SMS if the request has any of the headers in
/// [`HEADER_NAMES`]. Without those headers, the payload is returned as it is.
pub fn apply(headers: &HeaderMap, payload: Payload) -> Result<Payload, Fault> {
    const A_PORT: &str = "a number from 0 to 65535";
    const A_BYTE: &str = "a number from 0 to 255";

    let has_value = |name: &&str| headers.get(*name).is_some_and(|value| !value.is_empty());
    let Some(first_given) = HEADER_NAMES.into_iter().find(has_value) else {
        return Ok(payload);
    };
    let Payload::Binary(data) = payload else {
        let detail = format!("{first_given} applies only to an outboundSMSBinaryMessage");
        return Err(Fault::invalid(first_given, detail));
    };

    let fields = RawFields {
        data,
        header: parse_header(headers, UDH, "bytes in hexadecimal", parse_bytes)?,
        destination_port: parse_header(headers, DESTINATION_PORT, A_PORT, parse_number)?,
        source_port: parse_header(headers, SOURCE_PORT, A_PORT, parse_number)?,
        data_coding: parse_header(headers, DATA_CODING, A_BYTE, parse_number)?,
        protocol_id: parse_header(headers, PROTOCOL_ID, A_BYTE, parse_number)?.unwrap_or(0),
        ..RawFields::default()
    };
    if fields.source_port.is_some() && fields.destination_port.is_none() {
        let detail = format!("{SOURCE_PORT} needs {DESTINATION_PORT} beside it");
        return Err(Fault::invalid(SOURCE_PORT, detail));
    }

    let raw = RawSms::new(fields).map_err(|reason| Fault::invalid("message", reason))?;
    Ok(Payload::Raw(raw))
}

fn parse_bytes(text: &str) -> Option<Vec<u8>> {
    hex::decode(text).ok()
}

/// Parses a number in decimal, or in hexadecimal after `0x`.
fn parse_number<T: TryFrom<u32>>(text: &str) -> Option<T> {
    let number = match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
        Some(digits) => u32::from_str_radix(digits, 16),
        None => text.parse(),
    };
    T::try_from(number.ok()?).ok()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn a_number_is_read_in_either_base_only_if_it_fits(number in 0..600_u32) {
            for text in [number.to_string(), format!("0x{number:x}"), format!("0X{number:04X}")] {
                prop_assert_eq!(parse_number::<u8>(&text), u8::try_from(number).ok());
            }
        }
    }
}
