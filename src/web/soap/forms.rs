//! What differs between generations, dialects and SOAP versions, as data.

use crate::model::fault::FaultKind;
use crate::model::messaging::callback_style::{CallbackStyle, ParlayGeneration, SoapVersion};
use crate::model::partner::Dialect;
use crate::model::sms::address::Address;

const PARLAY_X: &str = "http://www.csapi.org/schema/parlayx";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Service {
    Send,
    Receive,
    NotificationManager,
    /// The one that partners serve.
    Notification,
}

impl Service {
    pub const SERVED: [Self; 3] = [Self::Send, Self::Receive, Self::NotificationManager];

    /// Its name in namespaces and file names.
    pub fn name(self) -> &'static str {
        ["send", "receive", "notification_manager", "notification"][self as usize]
    }

    pub fn path(self) -> &'static str {
        [
            "/SendSmsService/services/SendSms",
            "/ReceiveSmsService/services/ReceiveSms",
            "/SmsNotificationManagerService/services/SmsNotificationManager",
            "/SmsNotificationService/services/SmsNotification",
        ][self as usize]
    }

    /// The service whose port is named last in a path.
    pub fn at(path: &str) -> Option<Self> {
        let path = path.to_ascii_lowercase();
        let ports = [
            ("sendsms", Self::Send),
            ("receivesms", Self::Receive),
            ("notificationmanager", Self::NotificationManager),
        ];
        ports
            .into_iter()
            .filter_map(|(port, service)| Some((path.rfind(port)?, service)))
            .max_by_key(|(at, _)| *at)
            .map(|(_, service)| service)
    }
}

#[derive(Debug)]
pub struct Generation {
    id: ParlayGeneration,
    /// The namespace version of each [`Service`].
    versions: [&'static str; 4],
    common: &'static str,
    has_date_time: bool,
}

static GENERATIONS: [Generation; 4] = [
    Generation {
        id: ParlayGeneration::V2_0,
        versions: ["v2_1", "v2_1", "v2_2", "v2_1"],
        common: "v2_1",
        has_date_time: false,
    },
    Generation {
        id: ParlayGeneration::V2_1,
        versions: ["v2_2", "v2_2", "v2_3", "v2_2"],
        common: "v2_1",
        has_date_time: true,
    },
    Generation {
        id: ParlayGeneration::V3_0,
        versions: ["v3_1", "v3_1", "v3_2", "v3_1"],
        common: "v3_1",
        has_date_time: true,
    },
    Generation {
        id: ParlayGeneration::V4_0,
        versions: ["v4_0", "v4_0", "v4_0", "v4_0"],
        common: "v4_0",
        has_date_time: true,
    },
];
static USUAL: &Generation = &GENERATIONS[1];

impl Generation {
    /// The generation of a namespace: the first of its major version that is not older, or else the last of them.
    pub fn of(service: Service, namespace: &str) -> &'static Self {
        let is_version =
            |segment: &&str| matches!(segment.as_bytes(), [b'v', b'0'..=b'9', b'_', ..]);
        let Some(version) = namespace.rsplit('/').find(is_version) else {
            return USUAL;
        };
        let own = |generation: &Self| generation.versions[service as usize];
        let mut kin = GENERATIONS
            .iter()
            .filter(|generation| own(generation)[..2] == version[..2]);
        kin.clone()
            .find(|generation| own(generation) >= version)
            .or(kin.next_back())
            .unwrap_or(USUAL)
    }
}

impl SoapVersion {
    pub fn namespace(self) -> &'static str {
        match self {
            Self::Soap11 => "http://schemas.xmlsoap.org/soap/envelope/",
            Self::Soap12 => "http://www.w3.org/2003/05/soap-envelope",
        }
    }

    pub fn media_type(self) -> &'static str {
        match self {
            Self::Soap11 => "text/xml; charset=utf-8",
            Self::Soap12 => "application/soap+xml; charset=utf-8",
        }
    }
}

pub struct Habits {
    /// Where it has namespaces of its own: their root, and the one version that they all have.
    namespaces: Option<(&'static str, &'static str)>,
    /// The fault's id is the `faultcode`, and its `text` has the variables filled in.
    pub bare_faults: bool,
    /// Faults that it knows under another id and text.
    pub own_faults: &'static [(FaultKind, &'static str, &'static str)],
    writes_plus: bool,
    /// The namespace of `NotifySOAPHeader`, where notifications carry one.
    pub notify_header: Option<&'static str>,
    /// The first part of `notifySmsReception`.
    pub reception_correlator: &'static str,
}

const STANDARD: Habits = Habits {
    namespaces: None,
    bare_faults: false,
    own_faults: &[],
    writes_plus: true,
    notify_header: None,
    reception_correlator: "ns2:correlator",
};
const HUAWEI: Habits = Habits {
    bare_faults: true,
    own_faults: &[
        (
            FaultKind::Unauthenticated,
            "SVC0901",
            "Access authentication or authorization error",
        ),
        (FaultKind::RateExceeded, "POL0904", "Request rate exceeded"),
    ],
    writes_plus: false,
    notify_header: Some("http://www.huawei.com.cn/schema/common/v2_1"),
    ..STANDARD
};
const CTCC: Habits = Habits {
    namespaces: Some(("http://www.chinatelecom.com.cn/schema/ctcc", "v2_1")),
    reception_correlator: "ns2:registrationIdentifier",
    ..STANDARD
};

/// How to write to one caller.
#[derive(Debug)]
pub struct Form {
    pub version: SoapVersion,
    pub generation: &'static Generation,
    pub dialect: Dialect,
    /// The namespace of the request's operation, if it had one.
    pub namespace: Option<String>,
    /// From the request's `RequestSOAPHeader`.
    pub service_id: Option<String>,
}

impl Default for Form {
    fn default() -> Self {
        Self {
            version: SoapVersion::Soap11,
            generation: USUAL,
            dialect: Dialect::Standard,
            namespace: None,
            service_id: None,
        }
    }
}

impl Form {
    /// The style in which to write the callbacks that this request asks for.
    pub fn style(&self) -> CallbackStyle {
        CallbackStyle::Soap {
            version: self.version,
            generation: self.generation.id,
            service_id: self.service_id.clone().filter(|id| !id.is_empty()),
        }
    }

    /// The form of a SOAP callback in `style`.
    pub fn from_style(style: &CallbackStyle, dialect: Dialect) -> Self {
        let CallbackStyle::Soap {
            version,
            generation,
            service_id,
        } = style
        else {
            return Self {
                dialect,
                ..Self::default()
            };
        };
        let generation = GENERATIONS.iter().find(|known| known.id == *generation);
        Self {
            version: *version,
            generation: generation.unwrap_or(USUAL),
            dialect,
            namespace: None,
            service_id: service_id.clone(),
        }
    }

    pub fn habits(&self) -> &'static Habits {
        match self.dialect {
            Dialect::Standard => &STANDARD,
            Dialect::Huawei => &HUAWEI,
            Dialect::Ctcc => &CTCC,
        }
    }

    /// The namespace of a service's operations: the request's own, where there is one.
    pub fn operations(&self, service: Service) -> String {
        let (root, version) = self
            .habits()
            .namespaces
            .unwrap_or((PARLAY_X, self.generation.versions[service as usize]));
        self.namespace
            .clone()
            .unwrap_or_else(|| format!("{root}/sms/{}/{version}/local", service.name()))
    }

    /// The namespace of exceptions.
    pub fn common(&self) -> String {
        let (root, version) = self
            .habits()
            .namespaces
            .unwrap_or((PARLAY_X, self.generation.common));
        format!("{root}/common/{version}")
    }

    /// Generation 2.0 has none, and nor have the namespaces that copy it.
    pub fn has_date_time(&self) -> bool {
        self.generation.has_date_time && self.habits().namespaces.is_none()
    }

    pub fn uri(&self, address: &Address) -> String {
        if self.habits().writes_plus {
            address.uri()
        } else {
            address.uri().replacen("tel:+", "tel:", 1)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_version_belongs_to_the_generation_of_its_service() {
        let name = |service, version| {
            Generation::of(service, &format!("{PARLAY_X}/sms/x/{version}/local"))
                .id
                .name()
        };
        let versions = [
            "v2_0", "v2_1", "v2_2", "v2_3", "v2_4", "v3_0", "v3_2", "v4_0", "v9_9", "other",
        ];
        assert_eq!(
            versions.map(|v| name(Service::Send, v)),
            [
                "2.0", "2.0", "2.1", "2.1", "2.1", "3.0", "3.0", "4.0", "2.1", "2.1"
            ]
        );
        assert_eq!(
            ["v2_2", "v2_3"].map(|version| name(Service::NotificationManager, version)),
            ["2.0", "2.1"]
        );
    }
}
