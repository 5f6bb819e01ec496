//! Encoding a mobile-terminated (MT) message, and splitting it into segments of one SMS each.

use serde::{Deserialize, Serialize};

use super::alphabet::{self, DefaultAlphabet};
use super::udh::{self, Concatenation};

/// How many bytes of user data fit in one SMS, including any header.
pub const USER_DATA_BYTES: usize = 140;
/// The size of a concatenated part's header: the length byte and an element with an 8-bit
/// reference.
const CONCATENATION_HEADER_BYTES: usize = 6;

// The identifiers of information elements in a user data header.
const SPECIAL_SMS_INDICATION: u8 = 0x01;
const USER_PROMPT_INDICATOR: u8 = 0x13;
/// The value in a special SMS indication element which says that the waiting messages are
/// voicemail.
const INDICATION_VOICEMAIL: u8 = 0x00;

// Values of `data_coding`.
const CODING_DEFAULT_ALPHABET: u8 = 0x00;
const CODING_BINARY: u8 = 0x04;
const CODING_UCS2: u8 = 0x08;
/// The `data_coding` bit that puts a text in message class 0, so that the phone shows the text at
/// once and does not store it.
const CODING_FLASH: u8 = 0x10;
/// The `data_coding` that sets the message waiting indication (MWI) for voicemail. The phone
/// discards the text.
const CODING_MWI_ON: u8 = 0xC8;
/// The `data_coding` that clears the message waiting indication (MWI) for voicemail. The phone
/// discards the text.
const CODING_MWI_OFF: u8 = 0xC0;

/// How many units of one encoding (septets, UTF-16 code units or bytes) fit in an SMS.
#[derive(Clone, Copy)]
struct Capacity {
    /// How many septets, UTF-16 code units or bytes fit in an SMS that is a whole message.
    single: usize,
    /// How many septets, UTF-16 code units or bytes fit in each part of a concatenated message.
    concatenated: usize,
}

/// How many septets of GSM 7-bit text fit in an SMS.
const GSM_CAPACITY: Capacity = Capacity {
    single: 160,
    concatenated: 153,
};
/// How many UTF-16 code units of UCS-2 text fit in an SMS.
const UCS2_CAPACITY: Capacity = Capacity {
    single: 70,
    concatenated: 67,
};
/// How many bytes of 8-bit data fit in an SMS.
const BINARY_CAPACITY: Capacity = Capacity {
    single: USER_DATA_BYTES,
    concatenated: USER_DATA_BYTES - CONCATENATION_HEADER_BYTES,
};

/// The content of one SMS, without the concatenation element, which is added on submission.
///
/// The segments of a binary message are stored as JSON.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Segment {
    /// The information elements for the user data header, such as ports or an EMS object.
    #[serde(with = "hex")]
    pub elements: Vec<u8>,
    /// The data after the header. Septets are not yet packed.
    #[serde(with = "hex")]
    pub data: Vec<u8>,
}

impl Segment {
    /// Splits 8-bit data into segments, each of which has the same header `elements`.
    pub fn split_binary(elements: &[u8], data: &[u8]) -> Vec<Self> {
        let fits_in_one_sms = udh::header(elements).len() + data.len() <= BINARY_CAPACITY.single;
        let chunk_size = if fits_in_one_sms {
            BINARY_CAPACITY.single
        } else {
            BINARY_CAPACITY.concatenated - elements.len()
        };

        data.chunks(chunk_size)
            .map(|chunk| Self {
                elements: elements.to_vec(),
                data: chunk.to_vec(),
            })
            .collect()
    }

    /// Makes one segment for each EMS object, which is an encoded information element.
    ///
    /// If there are several objects, a user prompt indicator before the first announces how many.
    /// The phone then stitches them into one picture or one tune.
    pub(super) fn from_ems_objects(mut objects: Vec<Vec<u8>>) -> Vec<Self> {
        if objects.len() > 1 {
            let count = u8::try_from(objects.len()).unwrap_or(u8::MAX);
            let indicator = udh::element(USER_PROMPT_INDICATOR, &[count]);
            objects[0].splice(..0, indicator);
        }

        objects
            .into_iter()
            .map(|elements| Self {
                elements,
                data: Vec::new(),
            })
            .collect()
    }

    fn without_header(data: Vec<u8>) -> Self {
        Self {
            elements: Vec::new(),
            data,
        }
    }
}

/// A message that is encoded for one SMSC, and split so that each segment fits in one SMS.
#[derive(Debug, PartialEq, Eq)]
pub struct Segments {
    /// The `data_coding` of every segment.
    pub data_coding: u8,
    /// Whether the data consists of septets that the SMSC wants packed.
    needs_packing: bool,
    segments: Vec<Segment>,
}

impl Segments {
    /// Wraps 8-bit data that is already split into segments.
    pub fn binary(segments: Vec<Segment>) -> Self {
        Self {
            data_coding: CODING_BINARY,
            needs_packing: false,
            segments,
        }
    }

    /// Encodes the MWI SMS that sets the voicemail icon to `count` messages, or clears it with 0.
    pub fn mwi(count: u8, alphabet: DefaultAlphabet) -> Self {
        let segment = Segment {
            elements: udh::element(SPECIAL_SMS_INDICATION, &[INDICATION_VOICEMAIL, count]),
            // The phone never shows the text of an MWI SMS, but some SMSCs refuse an SMS without
            // text.
            data: b" ".to_vec(),
        };
        let data_coding = if count > 0 {
            CODING_MWI_ON
        } else {
            CODING_MWI_OFF
        };

        Self {
            data_coding,
            needs_packing: alphabet == DefaultAlphabet::GsmPacked,
            segments: vec![segment],
        }
    }

    /// Encodes text in the SMSC's default alphabet if that has every character, or else in UCS-2.
    pub fn text(text: &str, alphabet: DefaultAlphabet) -> Self {
        let encode_default = |c: char, bytes: &mut Vec<u8>| alphabet.encode(c, bytes);
        if let Some(segments) = split_text(text, GSM_CAPACITY, encode_default) {
            return Self {
                data_coding: CODING_DEFAULT_ALPHABET,
                needs_packing: alphabet == DefaultAlphabet::GsmPacked,
                segments,
            };
        }

        Self {
            data_coding: CODING_UCS2,
            needs_packing: false,
            segments: split_text(text, UCS2_CAPACITY, encode_ucs2).unwrap_or_default(),
        }
    }

    /// Encodes text that the phone shows at once and does not store.
    pub fn flash(text: &str, alphabet: DefaultAlphabet) -> Self {
        let mut encoded = Self::text(text, alphabet);
        encoded.data_coding |= CODING_FLASH;
        encoded
    }

    /// Returns how many SMS the message needs.
    pub fn count(&self) -> usize {
        self.segments.len()
    }

    /// Returns how many characters of this message's encoding fit in `parts` SMS at best.
    pub fn capacity(&self, parts: usize) -> usize {
        let capacity = match self.data_coding & !CODING_FLASH {
            CODING_DEFAULT_ALPHABET => GSM_CAPACITY,
            CODING_UCS2 => UCS2_CAPACITY,
            _ => BINARY_CAPACITY,
        };

        if parts == 1 {
            capacity.single
        } else {
            parts * capacity.concatenated
        }
    }

    /// Joins all segments into one, for an SMSC that takes a long message whole and splits it.
    ///
    /// Segments whose headers differ cannot be joined, and are left as they are.
    pub fn merged(mut self) -> Self {
        let Some((first, others)) = self.segments.split_first() else {
            return self;
        };
        if others.iter().any(|other| other.elements != first.elements) {
            return self;
        }

        let mut whole = first.clone();
        for other in others {
            whole.data.extend(&other.data);
        }
        self.segments = vec![whole];
        self
    }

    /// Returns the user data of the segment at `index`, and whether it starts with a header (UDHI).
    ///
    /// `concatenation` is added to the header. Pass `None` for a message of one part, and for an
    /// SMSC that takes the part numbers in SMPP's `sar_*` parameters.
    pub fn user_data(&self, index: usize, concatenation: Option<Concatenation>) -> (Vec<u8>, bool) {
        let Some(segment) = self.segments.get(index) else {
            return (Vec::new(), false);
        };

        let concatenation = concatenation
            .map(Concatenation::element)
            .unwrap_or_default();
        let is_ems_object = segment.data.is_empty();
        let elements = if is_ems_object {
            // In the header, an EMS object goes after the elements that announce it, so the
            // concatenation element goes first.
            [concatenation.as_slice(), &segment.elements].concat()
        } else {
            // The ports element goes before the concatenation element, because Smart Messaging
            // decoders expect the ports first.
            [segment.elements.as_slice(), &concatenation].concat()
        };

        let mut user_data = udh::header(&elements);
        let header_length = user_data.len();
        if self.needs_packing {
            user_data.extend(alphabet::pack(&segment.data, header_length));
        } else {
            user_data.extend(&segment.data);
        }
        (user_data, header_length > 0)
    }
}

/// Appends a character as UTF-16, and returns how many code units it takes. It never fails.
fn encode_ucs2(c: char, bytes: &mut Vec<u8>) -> Option<usize> {
    for unit in c.encode_utf16(&mut [0; 2]) {
        bytes.extend(unit.to_be_bytes());
    }
    Some(c.len_utf16())
}

/// Encodes text and splits it between characters, so that no escape sequence and no surrogate pair
/// is divided between two SMS.
///
/// `encode` appends one character, and returns its size in the units of `capacity`. If `encode`
/// returns `None` for any character, so does this function.
fn split_text(
    text: &str,
    capacity: Capacity,
    encode: impl Fn(char, &mut Vec<u8>) -> Option<usize>,
) -> Option<Vec<Segment>> {
    let mut bytes = Vec::with_capacity(text.len());
    // Where in `bytes` each part but the first starts, should the text need several parts.
    let mut boundaries = Vec::new();
    let mut total_units = 0;
    let mut units_in_part = 0;

    for c in text.chars() {
        let char_start = bytes.len();
        let units = encode(c, &mut bytes)?;
        if units_in_part + units > capacity.concatenated {
            boundaries.push(char_start);
            units_in_part = 0;
        }
        units_in_part += units;
        total_units += units;
    }

    if total_units <= capacity.single {
        return Some(vec![Segment::without_header(bytes)]);
    }

    boundaries.push(bytes.len());
    let mut segments = Vec::with_capacity(boundaries.len());
    let mut start = 0;
    for end in boundaries {
        segments.push(Segment::without_header(bytes[start..end].to_vec()));
        start = end;
    }
    Some(segments)
}

/// Returns whether each segment fits in an SMS, with a concatenation header if there are several.
#[cfg(test)]
pub(super) fn each_fits_in_an_sms(segments: &[Segment]) -> bool {
    // A segment that stands alone needs only the header's length byte.
    let header_bytes = match segments.len() {
        1 => 1,
        _ => CONCATENATION_HEADER_BYTES,
    };
    segments.iter().all(|segment| {
        header_bytes + segment.elements.len() + segment.data.len() <= USER_DATA_BYTES
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::sms::alphabet::Charset;

    /// Returns how many bytes of data each segment of `text` has.
    fn segment_sizes(text: &str) -> Vec<usize> {
        Segments::text(text, DefaultAlphabet::Gsm)
            .segments
            .iter()
            .map(|segment| segment.data.len())
            .collect()
    }

    #[test]
    fn limits_are_160_and_153_septets_or_70_and_67_units() {
        assert_eq!(segment_sizes(&"a".repeat(160)), [160]);
        assert_eq!(segment_sizes(&"a".repeat(161)), [153, 8]);
        assert_eq!(segment_sizes(&"ж".repeat(70)), [140]);
        assert_eq!(segment_sizes(&"ж".repeat(71)), [134, 8]);
    }

    #[test]
    fn an_escape_or_a_surrogate_pair_moves_whole_to_the_next_part() {
        let escape_at_boundary = format!("{}€{}", "a".repeat(152), "a".repeat(7));
        assert_eq!(segment_sizes(&escape_at_boundary), [152, 9]);

        let surrogates_at_boundary = format!("{}😀aaa", "a".repeat(66));
        assert_eq!(segment_sizes(&surrogates_at_boundary), [132, 10]);
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn each_part_fits_and_reads_by_itself(
            text in "[a€{é@ ]{0,500}|[a€ж😀]{0,200}",
            alphabet in prop::sample::select(vec![
                DefaultAlphabet::Gsm,
                DefaultAlphabet::Ascii,
                DefaultAlphabet::Latin1,
            ]),
        ) {
            let encoded = Segments::text(&text, alphabet);
            let charset = Charset::from_data_coding(encoded.data_coding, alphabet);
            let units_per_part = encoded.capacity(encoded.count()) / encoded.count();
            let bytes_per_unit = if charset == Charset::Ucs2 { 2 } else { 1 };

            let mut decoded = String::new();
            for segment in &encoded.segments {
                prop_assert!(segment.data.len() <= units_per_part * bytes_per_unit);
                decoded.push_str(&charset.decode(&segment.data));
            }
            prop_assert_eq!(decoded, text);
        }
    }
}
