//! Reading the `message` of a `sendSms`, with the parts that Huawei's SDP adds for binary SMS:
//! `encode`, `sourceport`, `destinationport`, `esm_class` and `data_coding`.
//!
//! Only `encode` = `base64` makes a message binary. Huawei's sample client fills in the other parts
//! beside plain text too, and many partners have copied it, so there they never cause a fault.

use std::str::FromStr;

use super::arguments::Arguments;
use super::ignored::IgnoredFields;
use crate::model::fault::Fault;
use crate::model::messaging::payload::Payload;
use crate::model::sms::raw::{RawFields, RawSms};
use crate::web::request;

/// The bit of `esm_class` which says that the data starts with a user data header (SMPP 3.4,
/// 5.2.12).
const ESM_UDHI: u8 = 0x40;
/// The bits of `esm_class` that choose the SMSC's messaging mode. They need no action, because the
/// mode is a matter between the gateway and its SMSC.
const ESM_MESSAGING_MODE: u8 = 0x03;

/// The values of `data_coding` that only name an alphabet for text: the SMSC's default, ASCII,
/// Latin-1, UCS-2, and GBK as China's platforms number it. The gateway chooses the alphabet itself.
const TEXT_CODINGS: [u8; 5] = [0x00, 0x01, 0x03, 0x08, 0x0F];
/// The values of `data_coding` for text of message class 0 (3GPP TS 23.038, clause 4).
const FLASH_CODINGS: [u8; 3] = [0x10, 0x18, 0xF0];

const NEEDS_BASE64: &str = "it needs encode base64";

/// Returns the payload of a `sendSms`, and adds the parts that have no effect to `ignored`.
pub fn read(arguments: &Arguments, ignored: &mut IgnoredFields) -> Result<Payload, Fault> {
    match arguments.first("encode") {
        Some(encode) if encode.eq_ignore_ascii_case("base64") => {
            return read_binary(arguments, ignored);
        }
        // The name of a character set needs no action, because the XML has been decoded already.
        Some(encode) if encoding_rs::Encoding::for_label(encode.as_bytes()).is_none() => {
            ignored.add("encode", "it is neither base64 nor a character set");
        }
        _ => {}
    }
    read_text(arguments, ignored)
}

fn read_text(arguments: &Arguments, ignored: &mut IgnoredFields) -> Result<Payload, Fault> {
    let text = arguments.required_untrimmed("message")?.to_owned();

    // A source port means nothing without a destination port, and port 0 stands for no port.
    if arguments
        .first("destinationport")
        .is_some_and(|port| port != "0")
    {
        ignored.add("destinationport", NEEDS_BASE64);
    }
    if let Some(esm_class) = arguments.first("esm_class")
        && !esm_class
            .parse::<u8>()
            .is_ok_and(|bits| bits & !ESM_MESSAGING_MODE == 0)
    {
        ignored.add("esm_class", NEEDS_BASE64);
    }

    match arguments.first("data_coding").map(str::parse::<u8>) {
        Some(Ok(coding)) if FLASH_CODINGS.contains(&coding) => return Ok(Payload::Flash(text)),
        Some(Ok(coding)) if TEXT_CODINGS.contains(&coding) => {}
        Some(_) => ignored.add("data_coding", NEEDS_BASE64),
        None => {}
    }
    Ok(Payload::Text(text))
}

fn read_binary(arguments: &Arguments, ignored: &mut IgnoredFields) -> Result<Payload, Fault> {
    let data = request::decode_base64_part("message", arguments.required("message")?)?;
    let data_coding = read_number(arguments, "data_coding", u8::MAX)?;

    let esm_class = read_number(arguments, "esm_class", u8::MAX)?.unwrap_or(0);
    if esm_class & !(ESM_UDHI | ESM_MESSAGING_MODE) != 0 {
        ignored.add("esm_class", "only its UDHI bit is used");
    }

    // Port 0 stands for no port.
    let destination_port =
        read_number(arguments, "destinationport", u16::MAX)?.filter(|port| *port != 0);
    let mut source_port = read_number(arguments, "sourceport", u16::MAX)?.filter(|port| *port != 0);
    if destination_port.is_none() && source_port.is_some() {
        ignored.add("sourceport", "it needs a destinationport");
        source_port = None;
    }

    let fields = RawFields {
        data,
        data_has_header: esm_class & ESM_UDHI != 0,
        destination_port,
        source_port,
        data_coding,
        ..RawFields::default()
    };
    let sms = RawSms::new(fields).map_err(|reason| Fault::invalid("message", reason))?;
    Ok(Payload::Raw(sms))
}

/// Reads an optional part that holds a whole number. `max` is the largest value of its type.
fn read_number<T: FromStr + Into<u16>>(
    arguments: &Arguments,
    name: &'static str,
    max: T,
) -> Result<Option<T>, Fault> {
    let Some(text) = arguments.optional(name)? else {
        return Ok(None);
    };
    match text.parse() {
        Ok(number) => Ok(Some(number)),
        Err(_) => {
            let max: u16 = max.into();
            let detail = format!("{name} must be a whole number from 0 to {max}");
            Err(Fault::invalid(name, detail))
        }
    }
}
