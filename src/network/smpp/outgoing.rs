//! Writing the bodies of `submit_sm` and `query_sm`.

use rusmpp::encode::Encode;
use rusmpp::pdus::{QuerySm, SubmitSm};
use rusmpp::tlvs::MessageSubmissionRequestTlvValue as Tlv;
use rusmpp::types::{AnyOctetString, COctetString, EmptyOrFullCOctetString, OctetString};
use rusmpp::values::{MessagePayload, Npi, ServiceType, Ton};

use super::frame::HAS_HEADER;
use super::settings::{LongMessages, Settings, ValidityFormat};
use crate::model::messaging::delivery::SmscAssignment;
use crate::model::messaging::message::Job;
use crate::model::sms::address::Address;
use crate::model::sms::segment::Segments;
use crate::model::sms::udh::Concatenation;
use crate::model::time::Timestamp;

const FINAL_RECEIPT: u8 = 1;

/// A job in the form that one SMSC wants. Each part comes out the same however often it is asked for.
pub struct Prepared {
    pub job: Job,
    pub carrier: SmscAssignment,
    segments: Segments,
    in_payload: bool,
    /// It fits one SMS, so that a voicemail signal may be silent and may replace another.
    is_single: bool,
    validity: String,
}

impl Prepared {
    pub fn new(job: Job, settings: &Settings, now: Timestamp) -> Self {
        let segments = job
            .message
            .content
            .segments(job.delivery.framing.as_deref(), settings.alphabet);
        let is_single = segments.count() == 1;
        let in_payload = settings.long_messages == LongMessages::Payload && !is_single;
        let segments = if in_payload {
            segments.merged()
        } else {
            segments
        };
        let carrier = SmscAssignment {
            smsc: settings.name.clone(),
            // `messaging.max_parts` keeps the count within a byte in any alphabet.
            parts: u8::try_from(segments.count()).unwrap_or(u8::MAX),
            one_receipt: settings.one_receipt_for_all_parts,
            query_after: (settings.query_rate > 0)
                .then_some(settings.query_after.as_millis() as u64),
        };
        let validity = validity(settings.validity_format, job.delivery.expires_at, now);
        Self {
            job,
            carrier,
            segments,
            in_payload,
            is_single,
            validity,
        }
    }

    pub fn submit_sm(&self, number: u8, settings: &Settings) -> anyhow::Result<Vec<u8>> {
        let part = Concatenation::new(
            self.job.delivery.reference.into(),
            self.carrier.parts,
            number,
        );
        let by_sar = settings.long_messages == LongMessages::Sar;
        let (user_data, has_header) = self
            .segments
            .user_data(usize::from(number) - 1, part.filter(|_| !by_sar));
        let mut tlvs = Vec::new();
        if let Some(Concatenation {
            reference,
            total,
            number,
        }) = part.filter(|_| by_sar)
        {
            tlvs.extend([
                Tlv::SarMsgRefNum(reference),
                Tlv::SarTotalSegments(total),
                Tlv::SarSegmentSeqnum(number),
            ]);
        }
        let short_message = if self.in_payload {
            tlvs.push(Tlv::MessagePayload(MessagePayload::new(
                AnyOctetString::from_vec(user_data),
            )));
            OctetString::empty()
        } else {
            OctetString::from_vec(user_data)?
        };
        let (source_ton, source_npi, source) = address(&self.job.message.sender, settings)?;
        let (destination_ton, destination_npi, destination) = address(&self.job.to, settings)?;
        let framing = self
            .job
            .delivery
            .framing
            .as_ref()
            .filter(|_| self.is_single);
        let replaces = framing.and_then(|framing| framing.replaces.as_ref());
        let pdu = SubmitSm::builder()
            .protocol_id(framing.map_or(0, |framing| framing.protocol_id))
            .replace_if_present_flag(u8::from(replaces.is_some()).into())
            .service_type(ServiceType::new(
                replaces.unwrap_or(&settings.service_type).parse()?,
            ))
            .source_addr_ton(source_ton)
            .source_addr_npi(source_npi)
            .source_addr(source)
            .dest_addr_ton(destination_ton)
            .dest_addr_npi(destination_npi)
            .destination_addr(destination)
            .esm_class(if has_header { HAS_HEADER } else { 0 }.into())
            .validity_period(self.validity.parse::<EmptyOrFullCOctetString<17>>()?)
            .registered_delivery(if settings.receipts { FINAL_RECEIPT } else { 0 }.into())
            .data_coding(self.segments.data_coding.into())
            .short_message(short_message)
            .tlvs(tlvs);
        Ok(bytes(&pdu.build()))
    }

    pub fn query_sm(&self, id: &str, settings: &Settings) -> anyhow::Result<Vec<u8>> {
        let (ton, npi, source) = address(&self.job.message.sender, settings)?;
        Ok(bytes(&QuerySm::new(id.parse()?, ton, npi, source)))
    }
}

fn bytes(pdu: &impl Encode) -> Vec<u8> {
    let mut bytes = vec![0; pdu.length()];
    pdu.encode(&mut bytes);
    bytes
}

fn address(
    address: &Address,
    settings: &Settings,
) -> anyhow::Result<(Ton, Npi, COctetString<1, 21>)> {
    let (ton, npi): (u8, u8) = match address {
        Address::International(_) => (1, 1),
        Address::Short(_) => (settings.short_code_ton, settings.short_code_npi),
        Address::Name(_) => (5, 0),
    };
    Ok((ton.into(), npi.into(), address.bare().parse()?))
}

/// `YYMMDDhhmmsstnnp`, SMPP 3.4, 7.1.1.
fn validity(format: ValidityFormat, expires_at: Timestamp, now: Timestamp) -> String {
    match format {
        ValidityFormat::Omit => String::new(),
        ValidityFormat::Absolute => expires_at.utc().format("%y%m%d%H%M%S000+").to_string(),
        ValidityFormat::Relative => {
            // A long period is in whole minutes, so that a retry soon after is the same PDU.
            let left = expires_at.since(now).as_millis().div_ceil(1000).max(1);
            let left = if left > 3600 {
                left.next_multiple_of(60)
            } else {
                left
            };
            let (days, hours, minutes, seconds) = (
                (left / 86_400).min(99),
                left / 3600 % 24,
                left / 60 % 60,
                left % 60,
            );
            format!("0000{days:02}{hours:02}{minutes:02}{seconds:02}000R")
        }
    }
}
