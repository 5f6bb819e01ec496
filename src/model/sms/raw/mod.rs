//! An SMS whose user data header (UDH), ports, protocol id and coding the partner has chosen.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::alphabet::{CODING_BINARY, CODING_DEFAULT_ALPHABET, Charset, DefaultAlphabet};
use super::encoding::Encoding;
use super::gsm::{self, GsmCode, ShiftTables};
use super::segment::{
    CONCATENATION_ELEMENT_BYTES, Capacity, Segment, Segments, Splitter, USER_DATA_BYTES, Unit,
};
use super::udh::{self, Concatenation};

/// The `data_coding` of IA5 (ASCII) text, which the SMSC converts to GSM septets.
const CODING_IA5: u8 = 0x01;
/// The `data_coding` of GSM text in message class 1, which phones treat like text without a class.
const CODING_GSM_CLASS_1: u8 = 0xF1;
/// The protocol id of a "return call message", which says that a message waits at the sender
/// (TS 23.040, 9.2.3.9).
const PROTOCOL_RETURN_CALL: u8 = 0x5F;
/// The protocol id of a "short message type 0", which the phone acknowledges and never shows
/// (TS 23.040, 9.2.3.9).
const PROTOCOL_SILENT: u8 = 0x40;
/// The protocol ids of ANSI-136 R-DATA, ME data download, ME de-personalization and SIM data
/// download (TS 23.040, 9.2.3.9).
const PROTOCOLS_DATA_DOWNLOAD: RangeInclusive<u8> = 0x7C..=0x7F;
/// The identifiers of the SIM toolkit security headers (TS 23.040, 9.2.3.24).
const SECURITY_HEADERS: RangeInclusive<u8> = 0x70..=0x7F;
/// The size of a concatenation element that has a 16-bit reference (TS 23.040, 9.2.3.24.8).
const LONG_CONCATENATION_ELEMENT_BYTES: usize = 6;
/// The most bytes that one character has in any coding.
const LONGEST_CHAR_BYTES: usize = 4;

/// The low-level fields of a send, as the partner gave them. Nothing in it has been checked.
#[derive(Debug, Default)]
pub struct RawFields {
    /// The bytes of the message, already in the coding that `data_coding` names. Text in the GSM
    /// alphabet, which includes `data_coding` 0 at any SMSC, has one septet in each byte.
    pub data: Vec<u8>,
    /// Whether `data` starts with a user data header, as the UDHI bit of `esm_class` says.
    pub data_has_header: bool,
    /// A user data header that is given apart from `data`, with its length byte.
    pub header: Option<Vec<u8>>,
    pub destination_port: Option<u16>,
    pub source_port: Option<u16>,
    /// `None` means 8-bit data.
    pub data_coding: Option<u8>,
    pub protocol_id: u8,
}

/// A message that is submitted with the partner's own header, protocol id and coding.
///
/// [`RawSms::new`] makes one, and guarantees that its header is well formed and that its data can
/// be sent in SMS. It is stored as JSON, and is hashed into a request's idempotency fingerprint.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RawSms {
    /// The information elements of the user data header, without its length byte.
    #[serde(with = "hex")]
    pub elements: Vec<u8>,
    /// The data after the header.
    #[serde(with = "hex")]
    pub data: Vec<u8>,
    pub data_coding: u8,
    pub protocol_id: u8,
}

impl RawSms {
    /// Checks a partner's fields. The error says what is wrong with them.
    pub fn new(fields: RawFields) -> Result<Self, &'static str> {
        const BAD_HEADER: &str = "the user data header is shorter than its length byte says";

        let mut elements = Vec::new();
        if let Some(header) = &fields.header {
            let (given, surplus) = udh::split(header).ok_or(BAD_HEADER)?;
            if !surplus.is_empty() {
                return Err("the user data header is longer than its length byte says");
            }
            check_elements(given)?;
            elements.extend(given);
        }

        let mut data = fields.data.as_slice();
        if fields.data_has_header {
            let (given, after_header) = udh::split(data).ok_or(BAD_HEADER)?;
            elements.extend(given);
            data = after_header;
        }
        check_elements(&elements)?;
        add_ports(&mut elements, fields.destination_port, fields.source_port)?;

        let raw = Self {
            elements,
            data: data.to_vec(),
            data_coding: fields.data_coding.unwrap_or(CODING_BINARY),
            protocol_id: fields.protocol_id,
        };
        raw.check_coding()?;
        raw.check_size()?;
        Ok(raw)
    }

    fn check_coding(&self) -> Result<(), &'static str> {
        // These ranges are the coding groups whose bit 5 means compression (TS 23.038, clause 4).
        if matches!(self.data_coding, 0x20..=0x3F | 0x60..=0x7F) {
            return Err("the data coding means compressed text, which is not supported");
        }

        match self.unit() {
            Unit::Septet if !self.data.is_ascii() => Err(
                "the data coding means 7-bit text, so give one unpacked septet in each byte, \
                 with no byte above 0x7F",
            ),
            Unit::Utf16 if !self.data.len().is_multiple_of(2) => {
                Err("the data coding means UCS-2, so the data must have an even number of bytes")
            }
            _ => Ok(()),
        }
    }

    fn check_size(&self) -> Result<(), &'static str> {
        if udh::header_size(self.elements.len()) > USER_DATA_BYTES {
            return Err("the user data header is longer than the 140 bytes of an SMS");
        }

        // Each character has at least one unit, so the rest of a long message need not be counted.
        let capacity = Capacity::new(self.unit(), &self.elements).single;
        let units: usize = self.chars().take(capacity + 1).map(|size| size.units).sum();
        if units <= capacity {
            return Ok(());
        }

        if udh::iter_elements(&self.elements).any(|(identifier, _)| is_concatenation(identifier)) {
            return Err(
                "the user data header has its own concatenation element, so the header and the \
                 data must fit one SMS",
            );
        }
        let first_header_bytes =
            udh::header_size(self.elements.len() + CONCATENATION_ELEMENT_BYTES);
        let later_parts = Capacity::new(Unit::Byte, &self.repeated_elements());
        if first_header_bytes > USER_DATA_BYTES || later_parts.concatenated < LONGEST_CHAR_BYTES {
            return Err(
                "the data needs several SMS, and the user data header leaves no room to split it",
            );
        }
        Ok(())
    }

    /// Names the field that makes this message a message waiting indication (MWI), if one does
    /// (TS 23.040, 9.2.3.24.2).
    pub fn message_waiting_field(&self) -> Option<&'static str> {
        let has_indication = udh::iter_elements(&self.elements).any(|(identifier, _)| {
            matches!(
                identifier,
                udh::SPECIAL_SMS_INDICATION | udh::ENHANCED_VOICE_MAIL
            )
        });

        if has_indication {
            Some("the user data header")
        } else if matches!(self.data_coding, 0xC0..=0xEF) {
            Some("the data coding")
        } else if self.protocol_id == PROTOCOL_RETURN_CALL {
            Some("the protocol id")
        } else {
            None
        }
    }

    /// Says what makes this message act on the phone or its SIM unseen by the user, if anything
    /// does.
    pub fn hidden_effect(&self) -> Option<&'static str> {
        let has_security_header = udh::iter_elements(&self.elements)
            .any(|(identifier, _)| SECURITY_HEADERS.contains(&identifier));

        if self.protocol_id == PROTOCOL_SILENT {
            Some("the protocol id means a silent message")
        } else if PROTOCOLS_DATA_DOWNLOAD.contains(&self.protocol_id) {
            Some("the protocol id means a data download to the SIM or the phone")
        } else if has_security_header {
            Some("the user data header has a SIM toolkit security header")
        } else {
            None
        }
    }

    /// Returns the message's place in a long message that the partner itself has split.
    pub fn own_concatenation(&self) -> Option<Concatenation> {
        Concatenation::find(&self.elements)
    }

    /// Encodes the message for one SMSC.
    pub fn segments(&self, encoding: Encoding) -> Segments {
        let mut encoded = Segments {
            data_coding: self.data_coding,
            needs_packing: self.charset() == Charset::Gsm && encoding.packs_septets(),
            capacity: Capacity::new(self.unit(), &self.repeated_elements()),
            segments: self.split(),
        };

        // At an SMSC that means ASCII or Latin-1 by `data_coding` 0, the septets are converted. If
        // they cannot be converted, they get a `data_coding` that means GSM at any SMSC.
        if self.data_coding == CODING_DEFAULT_ALPHABET && !encoding.alphabet.is_gsm() {
            let convert = |segment| convert_septets(segment, encoding.alphabet);
            let converted: Option<Vec<Segment>> = encoded.segments.iter().map(convert).collect();
            match converted {
                Some(segments) => encoded.segments = segments,
                None => encoded.data_coding = CODING_GSM_CLASS_1,
            }
        }
        encoded
    }

    /// Splits the data between characters into segments of one SMS each, with septets unpacked.
    pub fn split(&self) -> Vec<Segment> {
        self.split_with_concatenation(CONCATENATION_ELEMENT_BYTES)
    }

    /// Splits the data so that each segment leaves `concatenation_bytes` free in its header.
    fn split_with_concatenation(&self, concatenation_bytes: usize) -> Vec<Segment> {
        let repeated_elements = self.repeated_elements();
        let capacity =
            |elements| Capacity::with_concatenation(self.unit(), elements, concatenation_bytes);
        let mut splitter = Splitter::new(capacity(&self.elements), capacity(&repeated_elements));

        let mut offset = 0;
        for size in self.chars() {
            splitter.add_char(offset, size.units);
            offset += size.bytes;
        }

        let mut segments = splitter.split(self.data.clone(), &repeated_elements);
        if let Some(first) = segments.first_mut() {
            first.elements.clone_from(&self.elements);
        }
        segments
    }

    /// Returns the header elements that every part of the message has, if the gateway splits it.
    fn repeated_elements(&self) -> Vec<u8> {
        udh::iter_elements(&self.elements)
            .filter(|(identifier, _)| !is_for_first_part_only(*identifier))
            .flat_map(|(identifier, value)| udh::element(identifier, value))
            .collect()
    }

    pub fn is_ia5(&self) -> bool {
        self.data_coding == CODING_IA5
    }

    fn charset(&self) -> Charset {
        Charset::from_data_coding(self.data_coding, DefaultAlphabet::Gsm)
    }

    fn unit(&self) -> Unit {
        match self.charset() {
            Charset::Gsm => Unit::Septet,
            Charset::Ucs2 => Unit::Utf16,
            _ if self.is_ia5() => Unit::Septet,
            _ => Unit::Byte,
        }
    }

    /// Lists the size of each character of the data.
    fn chars(&self) -> impl Iterator<Item = CharSize> {
        let mut rest = self.data.as_slice();
        std::iter::from_fn(move || {
            let size = self.char_size(*rest.first()?, rest.len());
            rest = &rest[size.bytes..];
            Some(size)
        })
    }

    /// Returns the size of the character that starts with `first_byte`, where the data has
    /// `bytes_left` from that byte on.
    fn char_size(&self, first_byte: u8, bytes_left: usize) -> CharSize {
        let whole_char_bytes = match (self.charset(), first_byte) {
            (Charset::Gsm, gsm::ESCAPE) => 2,
            // A UTF-16 code unit in this range is the first of a surrogate pair.
            (Charset::Ucs2, 0xD8..=0xDB) => 4,
            (Charset::Ucs2, _) => 2,
            // These bytes are the lead bytes of Shift JIS.
            (Charset::Jis, 0x81..=0x9F | 0xE0..=0xFC) => 2,
            // In EUC-JP, the byte 0x8F starts a character of JIS X 0212.
            (Charset::EucJp, 0x8F) => 3,
            (Charset::EucJp | Charset::EucKr, 0x80..) => 2,
            _ => 1,
        };
        let bytes = bytes_left.min(whole_char_bytes);

        let units = if self.is_ia5() {
            let gsm_code = ShiftTables::default().code_of(first_byte.into());
            gsm_code.map_or(1, GsmCode::septets)
        } else if self.unit() == Unit::Utf16 {
            bytes.div_ceil(2)
        } else {
            bytes
        };
        CharSize { bytes, units }
    }
}

/// Returns the parts that an SMSC makes of a long message that it is given whole, if the SMSC uses
/// 16-bit references. With 8-bit references, its parts are the same as the gateway's.
///
/// Returns no parts for a message that is never submitted whole, because its headers differ.
pub fn split_by_smsc(encoded: &Segments) -> Vec<Segment> {
    let Some(whole) = encoded.joined() else {
        return Vec::new();
    };
    let raw = RawSms {
        elements: whole.elements,
        data: whole.data,
        data_coding: encoded.data_coding,
        protocol_id: 0,
    };
    raw.split_with_concatenation(LONG_CONCATENATION_ELEMENT_BYTES)
}

/// The size of one character of a raw message.
struct CharSize {
    /// How many bytes of the data the character has.
    bytes: usize,
    /// How many septets, UTF-16 code units or bytes the character takes on the air.
    units: usize,
}

/// Checks that a header's elements fill it exactly, and that phones cannot differ on its
/// concatenation, its ports or its shift tables.
fn check_elements(elements: &[u8]) -> Result<(), &'static str> {
    let mut seen_kinds = Vec::new();
    let mut checked_bytes = 0;

    for (identifier, value) in udh::iter_elements(elements) {
        checked_bytes += 2 + value.len();

        // The 8-bit and the 16-bit form of an element are one kind.
        let (kind, value_length) = match identifier {
            udh::CONCATENATION_8_BIT => (udh::CONCATENATION_8_BIT, 3),
            udh::CONCATENATION_16_BIT => (udh::CONCATENATION_8_BIT, 4),
            udh::PORTS_8_BIT => (udh::PORTS_8_BIT, 2),
            udh::PORTS_16_BIT => (udh::PORTS_8_BIT, 4),
            udh::SINGLE_SHIFT | udh::LOCKING_SHIFT => (identifier, 1),
            _ => continue,
        };
        if value.len() != value_length {
            return Err(
                "a concatenation, port or language element of the user data header has the \
                 wrong length",
            );
        }
        if seen_kinds.contains(&kind) {
            return Err("the user data header has a concatenation, port or language element twice");
        }
        seen_kinds.push(kind);

        if is_concatenation(identifier)
            && let [.., total, number] = *value
            && !(1..=total).contains(&number)
        {
            return Err("the part number in the user data header is not from 1 to the total");
        }
    }

    if checked_bytes != elements.len() {
        return Err("the last element of the user data header is cut short");
    }
    Ok(())
}

/// Puts a ports element first in the header, unless the header already names the destination port.
fn add_ports(
    elements: &mut Vec<u8>,
    destination: Option<u16>,
    source: Option<u16>,
) -> Result<(), &'static str> {
    let Some(destination) = destination else {
        if source.is_some() {
            return Err("a source port needs a destination port");
        }
        return Ok(());
    };

    match udh::ports(elements) {
        None => {
            elements.splice(..0, udh::ports_element(destination, source.unwrap_or(0)));
            Ok(())
        }
        Some(in_header)
            if in_header.destination == destination
                && source.is_none_or(|source| source == in_header.source) =>
        {
            Ok(())
        }
        Some(_) => Err("the ports differ from the ports in the user data header"),
    }
}

fn is_concatenation(identifier: u8) -> bool {
    matches!(
        identifier,
        udh::CONCATENATION_8_BIT | udh::CONCATENATION_16_BIT
    )
}

/// Returns whether a header element is an EMS object or a SIM toolkit security header
/// (TS 23.040, 9.2.3.24). Repeated in every part, such an element would take effect several times.
fn is_for_first_part_only(identifier: u8) -> bool {
    matches!(identifier, 0x0A..=0x1A) || SECURITY_HEADERS.contains(&identifier)
}

/// Rewrites a segment's GSM septets in an SMSC's default alphabet. Returns `None` if the segment
/// names a shift table, or has a character that the alphabet lacks.
fn convert_septets(segment: &Segment, alphabet: DefaultAlphabet) -> Option<Segment> {
    if !ShiftTables::find(&segment.elements).is_default() {
        return None;
    }

    let mut data = Vec::with_capacity(segment.data.len());
    for c in Charset::Gsm.decode(&segment.data).chars() {
        alphabet.encode(c, &mut data)?;
    }
    Some(Segment {
        elements: segment.elements.clone(),
        data,
    })
}

#[cfg(test)]
mod tests;
