//! Encoding the bodies of `submit_sm`, which carries an MT message, and of `query_sm`.

use rusmpp::encode::Encode;
use rusmpp::pdus::{QuerySm, SubmitSm};
use rusmpp::tlvs::MessageSubmissionRequestTlvValue as Tlv;
use rusmpp::types::{AnyOctetString, COctetString, EmptyOrFullCOctetString, OctetString};
use rusmpp::values::{MessagePayload, Npi, ServiceType, Ton};

use super::address_rules::AddressRule;
use super::codes::{esm_class, npi, registered_delivery, ton};
use super::settings::{LongMessageMethod, Settings, ValidityFormat};
use super::vendor_tlvs;
use crate::model::messaging::delivery::SmscAssignment;
use crate::model::messaging::job::Job;
use crate::model::partner::PartnerId;
use crate::model::sms::address::Address;
use crate::model::sms::segment::Segments;
use crate::model::sms::udh::Concatenation;
use crate::model::time::Timestamp;

/// One recipient's MT message (a job), encoded and split into parts as one SMSC requires.
///
/// Encoding a part gives the same bytes every time, so a retry repeats the first attempt exactly.
pub struct PreparedJob {
    pub job: Job,
    pub partner: PartnerId,
    /// The SMSC that carries the message, and the number of parts. They are stored with the result
    /// of each submit.
    pub assignment: SmscAssignment,
    segments: Segments,
    /// Whether the whole message goes in the `message_payload` TLV of one `submit_sm`.
    uses_payload: bool,
    fits_one_sms: bool,
    validity_period: String,
    /// The encoded TLVs that the `tlvs` setting adds to each part.
    vendor_tlvs: Vec<u8>,
}

/// The fields of a `submit_sm` that carry one part's content.
struct PartContent {
    esm_class: u8,
    short_message: OctetString<0, 255>,
    tlvs: Vec<Tlv>,
}

impl PreparedJob {
    pub fn new(job: Job, partner: PartnerId, settings: &Settings, now: Timestamp) -> Self {
        let framing = job.delivery.framing.as_deref();
        let mut segments = job.message.content.segments(framing, settings.encoding());
        let fits_one_sms = segments.count() == 1;
        let uses_payload = settings.long_messages == LongMessageMethod::Payload && !fits_one_sms;
        if uses_payload {
            segments = segments.merged();
        }

        let query_after_millis = if settings.query_rate > 0 {
            Some(settings.query_after.as_millis() as u64)
        } else {
            None
        };
        let assignment = SmscAssignment {
            smsc: settings.name.clone(),
            // `messaging.max_parts` keeps the count within a byte in any alphabet.
            part_count: u8::try_from(segments.count()).unwrap_or(u8::MAX),
            has_single_receipt: settings.one_receipt_for_all_parts,
            query_after_millis,
        };

        let expires_at = job.delivery.expires_at;
        Self {
            vendor_tlvs: vendor_tlvs::encode(&settings.tlvs, &partner, &job.message),
            job,
            partner,
            assignment,
            segments,
            uses_payload,
            fits_one_sms,
            validity_period: validity_period(settings.validity_format, expires_at, now),
        }
    }

    /// Encodes the `submit_sm` body of one part. Parts are numbered from 1.
    pub fn encode_submit_sm(
        &self,
        part_number: u8,
        settings: &Settings,
    ) -> anyhow::Result<Vec<u8>> {
        let content = self.part_content(part_number, settings)?;
        let source = SmppAddress::new(&self.job.message.sender, &settings.source_rules, settings)?;
        let destination = SmppAddress::new(&self.job.to, &settings.destination_rules, settings)?;

        // A visual voicemail SMS may be silent (by its `protocol_id`), and may replace an earlier
        // SMS that has the same `service_type`. Both apply only to a message that fits one SMS.
        let mut protocol_id = self.job.message.content.protocol_id();
        let mut service_type = &settings.service_type;
        let mut replace_if_present: u8 = 0;
        if self.fits_one_sms
            && let Some(framing) = &self.job.delivery.framing
        {
            protocol_id = framing.protocol_id;
            if let Some(replaced_service_type) = &framing.replace_service_type {
                service_type = replaced_service_type;
                replace_if_present = 1;
            }
        }

        let registered_delivery = if settings.receipts {
            registered_delivery::FINAL_RECEIPT
        } else {
            registered_delivery::NO_RECEIPT
        };

        let submit_sm = SubmitSm::builder()
            .protocol_id(protocol_id)
            .replace_if_present_flag(replace_if_present.into())
            .service_type(ServiceType::new(service_type.parse()?))
            .source_addr_ton(source.ton)
            .source_addr_npi(source.npi)
            .source_addr(source.address)
            .dest_addr_ton(destination.ton)
            .dest_addr_npi(destination.npi)
            .destination_addr(destination.address)
            .esm_class(content.esm_class.into())
            .validity_period(
                self.validity_period
                    .parse::<EmptyOrFullCOctetString<17>>()?,
            )
            .registered_delivery(registered_delivery.into())
            .data_coding(self.segments.data_coding.into())
            .short_message(content.short_message)
            .tlvs(content.tlvs)
            .build();

        let mut body = encode(&submit_sm);
        body.extend(&self.vendor_tlvs);
        Ok(body)
    }

    /// Encodes the `query_sm` body for the part to which the SMSC gave `message_id`.
    pub fn encode_query_sm(
        &self,
        message_id: &str,
        settings: &Settings,
    ) -> anyhow::Result<Vec<u8>> {
        let source = SmppAddress::new(&self.job.message.sender, &settings.source_rules, settings)?;
        let query_sm = QuerySm::new(message_id.parse()?, source.ton, source.npi, source.address);
        Ok(encode(&query_sm))
    }

    /// Lays out one part's user data and concatenation as the `long_messages` setting says.
    fn part_content(&self, part_number: u8, settings: &Settings) -> anyhow::Result<PartContent> {
        let reference = self.job.delivery.concat_reference.into();
        let concatenation = Concatenation::new(reference, self.assignment.part_count, part_number);

        let mut tlvs = Vec::new();
        let mut udh_concatenation = None;
        if settings.long_messages != LongMessageMethod::Sar {
            udh_concatenation = concatenation;
        } else if let Some(sar) = concatenation {
            tlvs.extend([
                Tlv::SarMsgRefNum(sar.reference),
                Tlv::SarTotalSegments(sar.total),
                Tlv::SarSegmentSeqnum(sar.number),
            ]);
        }

        let index = usize::from(part_number) - 1;
        let (user_data, has_udh) = self.segments.user_data(index, udh_concatenation);
        let short_message = if self.uses_payload {
            let payload = MessagePayload::new(AnyOctetString::from_vec(user_data));
            tlvs.push(Tlv::MessagePayload(payload));
            OctetString::empty()
        } else {
            OctetString::from_vec(user_data)?
        };

        Ok(PartContent {
            esm_class: if has_udh { esm_class::UDHI } else { 0 },
            short_message,
            tlvs,
        })
    }
}

fn encode(body: &impl Encode) -> Vec<u8> {
    let mut bytes = vec![0; body.length()];
    body.encode(&mut bytes);
    bytes
}

/// An MSISDN, a short code or an alphanumeric sender, as the three fields of an SMPP address.
struct SmppAddress {
    ton: Ton,
    npi: Npi,
    address: COctetString<1, 21>,
}

impl SmppAddress {
    /// Writes an address as the SMSC wants it. `rules` are the link's rules for this side of the
    /// message: its source or its destination.
    fn new(address: &Address, rules: &[AddressRule], settings: &Settings) -> anyhow::Result<Self> {
        if rules.is_empty() {
            return Self::by_kind(address, settings);
        }
        let stored = address.to_string();
        let Some(rule) = AddressRule::find(rules, &stored) else {
            return Self::by_kind(address, settings);
        };

        let mut written = match rule.rewrite(&stored) {
            Some(rewritten) => Self::by_kind(&Address::from(rewritten), settings)?,
            None => Self::by_kind(address, settings)?,
        };
        if let Some(ton) = rule.ton {
            written.ton = ton.into();
        }
        if let Some(npi) = rule.npi {
            written.npi = npi.into();
        }
        Ok(written)
    }

    /// Writes an address with the type of number and the numbering plan of its kind.
    fn by_kind(address: &Address, settings: &Settings) -> anyhow::Result<Self> {
        let (ton, npi) = match address {
            Address::International(_) => (ton::INTERNATIONAL, npi::ISDN),
            Address::Short(_) => (settings.short_code_ton, settings.short_code_npi),
            Address::Name(_) => (settings.name_ton, settings.name_npi),
        };
        Ok(Self {
            ton: ton.into(),
            npi: npi.into(),
            address: address.bare().parse()?,
        })
    }
}

/// Formats `validity_period` as `YYMMDDhhmmsstnnp` (SMPP 3.4, 7.1.1).
fn validity_period(format: ValidityFormat, expires_at: Timestamp, now: Timestamp) -> String {
    match format {
        ValidityFormat::Omit => String::new(),
        ValidityFormat::Absolute => expires_at.utc().format("%y%m%d%H%M%S000+").to_string(),
        ValidityFormat::Relative => relative_validity_period(expires_at, now),
    }
}

fn relative_validity_period(expires_at: Timestamp, now: Timestamp) -> String {
    const MINUTE: u128 = 60;
    const HOUR: u128 = 60 * MINUTE;
    const DAY: u128 = 24 * HOUR;
    /// A relative `validity_period` has only two digits for the days.
    const MAX_DAYS: u128 = 99;

    let mut seconds_left = expires_at.since(now).as_millis().div_ceil(1000).max(1);
    // A validity of over an hour is rounded up to whole minutes, so that a retry soon afterwards
    // encodes the same PDU.
    if seconds_left > HOUR {
        seconds_left = seconds_left.next_multiple_of(MINUTE);
    }

    let days = (seconds_left / DAY).min(MAX_DAYS);
    let hours = seconds_left % DAY / HOUR;
    let minutes = seconds_left % HOUR / MINUTE;
    let seconds = seconds_left % MINUTE;
    format!("0000{days:02}{hours:02}{minutes:02}{seconds:02}000R")
}
