//! The Parlay X operations that the gateway implements.

use super::service::Service;
use crate::web::xml::Element;

/// An operation that a partner can call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    SendSms,
    SendSmsLogo,
    SendSmsRingtone,
    GetSmsDeliveryStatus,
    GetReceivedSms,
    StartSmsNotification,
    StopSmsNotification,
    StartDeliveryReceiptNotification,
    StopDeliveryReceiptNotification,
}

impl Operation {
    const ALL: [Self; 9] = [
        Self::SendSms,
        Self::SendSmsLogo,
        Self::SendSmsRingtone,
        Self::GetSmsDeliveryStatus,
        Self::GetReceivedSms,
        Self::StartSmsNotification,
        Self::StopSmsNotification,
        Self::StartDeliveryReceiptNotification,
        Self::StopDeliveryReceiptNotification,
    ];

    /// Returns the operation that a child of the SOAP `Body` calls, if it is a known one.
    pub fn from_element(element: &Element) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|operation| element.is_named(operation.name()))
    }

    /// Returns the name of the operation's element.
    pub fn name(self) -> &'static str {
        match self {
            Self::SendSms => "sendSms",
            Self::SendSmsLogo => "sendSmsLogo",
            Self::SendSmsRingtone => "sendSmsRingtone",
            Self::GetSmsDeliveryStatus => "getSmsDeliveryStatus",
            Self::GetReceivedSms => "getReceivedSms",
            Self::StartSmsNotification => "startSmsNotification",
            Self::StopSmsNotification => "stopSmsNotification",
            Self::StartDeliveryReceiptNotification => "startDeliveryReceiptNotification",
            Self::StopDeliveryReceiptNotification => "stopDeliveryReceiptNotification",
        }
    }

    /// Returns the names of the operation's parts, and of the fields of its `SimpleReference`. The
    /// gateway reads them all, except `interfaceName`, which needs no action.
    pub fn parts(self) -> &'static [&'static str] {
        match self {
            Self::SendSms => &[
                "addresses",
                "senderName",
                "charging",
                "message",
                "endpoint",
                "interfaceName",
                "correlator",
                "encode",
                "sourceport",
                "destinationport",
                "esm_class",
                "data_coding",
            ],
            Self::SendSmsLogo => &[
                "addresses",
                "senderName",
                "charging",
                "image",
                "smsFormat",
                "endpoint",
                "interfaceName",
                "correlator",
            ],
            Self::SendSmsRingtone => &[
                "addresses",
                "senderName",
                "charging",
                "ringtone",
                "smsFormat",
                "endpoint",
                "interfaceName",
                "correlator",
            ],
            Self::GetSmsDeliveryStatus => &["requestIdentifier"],
            Self::GetReceivedSms => &["registrationIdentifier"],
            Self::StartSmsNotification => &[
                "smsServiceActivationNumber",
                "criteria",
                "endpoint",
                "interfaceName",
                "correlator",
            ],
            Self::StartDeliveryReceiptNotification => {
                &["filterCriteria", "endpoint", "interfaceName", "correlator"]
            }
            Self::StopSmsNotification | Self::StopDeliveryReceiptNotification => &["correlator"],
        }
    }

    /// Returns the service that the operation belongs to.
    pub fn service(self) -> Service {
        match self {
            Self::SendSms
            | Self::SendSmsLogo
            | Self::SendSmsRingtone
            | Self::GetSmsDeliveryStatus => Service::Send,
            Self::GetReceivedSms => Service::Receive,
            Self::StartSmsNotification
            | Self::StopSmsNotification
            | Self::StartDeliveryReceiptNotification
            | Self::StopDeliveryReceiptNotification => Service::NotificationManager,
        }
    }
}
