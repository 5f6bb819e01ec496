//! Splitting a mobile-terminated (MT) message into segments of one SMS each, and writing the user
//! data of each segment.

use serde::{Deserialize, Serialize};

use super::alphabet::CODING_BINARY;
use super::encoding::Encoding;
use super::packing;
use super::udh::{self, Concatenation};

/// How many bytes of user data fit in one SMS, including any header.
pub const USER_DATA_BYTES: usize = 140;
/// The size of the concatenation element that the gateway adds, which has an 8-bit reference.
pub(super) const CONCATENATION_ELEMENT_BYTES: usize = 5;

/// The value in a special SMS indication element which says that the waiting messages are
/// voicemail.
const INDICATION_VOICEMAIL: u8 = 0x00;

/// The `data_coding` that sets the message waiting indication (MWI) for voicemail. The phone
/// discards the text.
const CODING_MWI_ON: u8 = 0xC8;
/// The `data_coding` that clears the message waiting indication (MWI) for voicemail. The phone
/// discards the text.
const CODING_MWI_OFF: u8 = 0xC0;

/// The unit in which a coding's data is counted on the air. The numbers are sizes in bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Unit {
    Septet = 7,
    Byte = 8,
    Utf16 = 16,
}

/// How many units of one coding fit in an SMS, after its header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Capacity {
    /// How many septets, UTF-16 code units or bytes fit in an SMS that is a whole message.
    pub single: usize,
    /// How many septets, UTF-16 code units or bytes fit in each part of a concatenated message.
    pub concatenated: usize,
}

impl Capacity {
    /// Returns the capacity of an SMS whose header has `elements`, besides any concatenation
    /// element that the gateway adds (TS 23.040, 9.2.3.24.1).
    pub fn new(unit: Unit, elements: &[u8]) -> Self {
        Self::with_concatenation(unit, elements, CONCATENATION_ELEMENT_BYTES)
    }

    /// Like [`Self::new`], for a concatenation element of `concatenation_bytes`.
    pub fn with_concatenation(unit: Unit, elements: &[u8], concatenation_bytes: usize) -> Self {
        let units_after = |element_bytes| {
            let free_bytes = USER_DATA_BYTES.saturating_sub(udh::header_size(element_bytes));
            free_bytes * 8 / unit as usize
        };
        Self {
            single: units_after(elements.len()),
            concatenated: units_after(elements.len() + concatenation_bytes),
        }
    }
}

/// Finds where to cut encoded data, so that no character is divided between two SMS.
///
/// Announce each character with [`Splitter::add_char`], and then call [`Splitter::split`].
pub(super) struct Splitter {
    /// The capacity of the first SMS.
    first: Capacity,
    /// How many units fit in each part after the first.
    later_part_units: usize,
    /// Where in the data each part but the first starts, should the data need several parts.
    boundaries: Vec<usize>,
    total_units: usize,
    units_left_in_part: usize,
}

impl Splitter {
    /// Starts a message whose first SMS has the capacity `first`, and whose others have `later`.
    pub fn new(first: Capacity, later: Capacity) -> Self {
        Self {
            first,
            later_part_units: later.concatenated,
            boundaries: Vec::new(),
            total_units: 0,
            units_left_in_part: first.concatenated,
        }
    }

    /// Counts a character that starts at byte `offset` of the data, and has `units` on the air.
    pub fn add_char(&mut self, offset: usize, units: usize) {
        if units > self.units_left_in_part {
            self.boundaries.push(offset);
            self.units_left_in_part = self.later_part_units;
        }
        self.units_left_in_part = self.units_left_in_part.saturating_sub(units);
        self.total_units += units;
    }

    /// Cuts the data into at least one segment. Each segment gets the header `elements`.
    pub fn split(mut self, data: Vec<u8>, elements: &[u8]) -> Vec<Segment> {
        let segment = |data| Segment {
            elements: elements.to_vec(),
            data,
        };
        if self.total_units <= self.first.single {
            return vec![segment(data)];
        }

        self.boundaries.push(data.len());
        let mut segments = Vec::with_capacity(self.boundaries.len());
        let mut start = 0;
        for end in self.boundaries {
            segments.push(segment(data[start..end].to_vec()));
            start = end;
        }
        segments
    }
}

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
        let capacity = Capacity::new(Unit::Byte, elements);
        let chunk_size = if data.len() <= capacity.single {
            capacity.single
        } else {
            capacity.concatenated
        };

        data.chunks(chunk_size.max(1))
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
            let indicator = udh::element(udh::USER_PROMPT_INDICATOR, &[count]);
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
}

/// A message that is encoded for one SMSC, and split so that each segment fits in one SMS.
#[derive(Debug, PartialEq, Eq)]
pub struct Segments {
    /// The `data_coding` of every segment.
    pub data_coding: u8,
    /// Whether the data consists of septets that the SMSC wants packed.
    pub(super) needs_packing: bool,
    pub(super) capacity: Capacity,
    pub(super) segments: Vec<Segment>,
}

impl Segments {
    /// Wraps 8-bit data that is already split into segments.
    pub fn binary(segments: Vec<Segment>) -> Self {
        Self {
            data_coding: CODING_BINARY,
            needs_packing: false,
            capacity: Capacity::new(Unit::Byte, &[]),
            segments,
        }
    }

    /// Encodes the MWI SMS that sets the voicemail icon to `count` messages, or clears it with 0.
    pub fn mwi(count: u8, encoding: Encoding) -> Self {
        let segment = Segment {
            elements: udh::element(udh::SPECIAL_SMS_INDICATION, &[INDICATION_VOICEMAIL, count]),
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
            needs_packing: encoding.packs_septets(),
            capacity: Capacity::new(Unit::Septet, &segment.elements),
            segments: vec![segment],
        }
    }

    /// Returns how many SMS the message needs.
    pub fn count(&self) -> usize {
        self.segments.len()
    }

    /// Returns the content of each SMS, in order.
    pub fn parts(&self) -> &[Segment] {
        &self.segments
    }

    /// Returns how many characters of this message's encoding fit in `parts` SMS at best.
    pub fn capacity(&self, parts: usize) -> usize {
        if parts == 1 {
            self.capacity.single
        } else {
            parts * self.capacity.concatenated
        }
    }

    /// Joins all segments into one, for an SMSC that takes a long message whole and splits it.
    ///
    /// Segments whose headers differ cannot be joined, and are left as they are.
    pub fn merged(mut self) -> Self {
        if let Some(whole) = self.joined() {
            self.segments = vec![whole];
        }
        self
    }

    /// Returns the whole message as one segment, or `None` if the segments' headers differ.
    pub(super) fn joined(&self) -> Option<Segment> {
        let (first, others) = self.segments.split_first()?;
        if others.iter().any(|other| other.elements != first.elements) {
            return None;
        }

        let mut whole = first.clone();
        for other in others {
            whole.data.extend(&other.data);
        }
        Some(whole)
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
            user_data.extend(packing::pack(&segment.data, header_length));
        } else {
            user_data.extend(&segment.data);
        }
        (user_data, header_length > 0)
    }
}

/// Returns whether each segment fits in an SMS, with a concatenation header if there are several.
#[cfg(test)]
pub(super) fn each_fits_in_an_sms(segments: &[Segment]) -> bool {
    // A segment that stands alone needs only the header's length byte.
    let header_bytes = match segments.len() {
        1 => 1,
        _ => udh::header_size(CONCATENATION_ELEMENT_BYTES),
    };
    segments.iter().all(|segment| {
        header_bytes + segment.elements.len() + segment.data.len() <= USER_DATA_BYTES
    })
}
