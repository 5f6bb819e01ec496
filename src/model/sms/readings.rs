//! The texts that phones might make of a message's bytes.
//!
//! SMSCs and phones do not all follow `data_coding`, so a check on what a partner may send must
//! hold for every reading.

use super::alphabet::{Charset, DefaultAlphabet, decode_as};
use super::gsm::{self, ShiftTables};
use super::packing::{self, SEPTET_MASK};
use super::udh;

/// The character whose UTF-16 is a byte order mark in the other byte order.
const SWAPPED_BYTE_ORDER_MARK: char = '\u{FFFE}';

/// Reads the data of an SMS in the way that its coding and its header `elements` ask for.
pub fn declared(data: &[u8], data_coding: u8, elements: &[u8]) -> String {
    let charset = Charset::from_data_coding(data_coding, DefaultAlphabet::Gsm);
    charset.decode_with_tables(data, ShiftTables::find(elements))
}

/// Reads the data of an SMS in every way that a phone might, starting with the [`declared`] way.
pub fn all(data: &[u8], data_coding: u8, elements: &[u8]) -> Vec<String> {
    let mut texts = vec![
        declared(data, data_coding, elements),
        Charset::Binary.decode(data),
        decode_as(encoding_rs::UTF_16BE, data),
        decode_as(encoding_rs::UTF_16LE, data),
    ];

    // The bytes may be taken as one septet each, or as packed septets with or without fill bits.
    let header_bytes = udh::header_size(elements.len());
    let septet_readings = [
        data.iter().map(|byte| byte & SEPTET_MASK).collect(),
        packing::unpack(data, header_bytes).septets,
        packing::unpack(data, 0).septets,
    ];

    // A phone ignores each national table that it lacks (TS 23.038, 6.2.1.2.5).
    let named = ShiftTables::find(elements);
    let mut table_choices = vec![named];
    if !named.is_default() {
        table_choices.extend([
            ShiftTables {
                locking: None,
                ..named
            },
            ShiftTables {
                single: None,
                ..named
            },
            ShiftTables::default(),
        ]);
    }

    for mut septets in septet_readings {
        // A final escape shows nothing if the phone joins it to the next part's first septet.
        if gsm::ends_in_escape(&septets) {
            septets.pop();
        }
        texts.extend(table_choices.iter().map(|tables| tables.decode(&septets)));
    }
    texts
}

/// Returns what a phone that obeys byte order marks reads if `text` is sent as UCS-2, or `None` if
/// such a phone reads the text as it is.
pub fn byte_swapped(text: &str) -> Option<String> {
    let after_mark = text.strip_prefix(SWAPPED_BYTE_ORDER_MARK)?;
    let units: Vec<u16> = after_mark.encode_utf16().map(u16::swap_bytes).collect();
    Some(String::from_utf16_lossy(&units))
}
