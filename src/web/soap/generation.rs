//! The generations (releases) of Parlay X, and the namespace versions that show which generation a
//! request uses.

use super::service::Service;
use crate::model::messaging::callback_style::ParlayGeneration;

/// One release of Parlay X. Each service's namespace has a version of its own, so `v2_2` is
/// generation 2.1 of the send service but generation 2.0 of the notification manager.
#[derive(Debug)]
pub struct Generation {
    pub id: ParlayGeneration,
    send_version: &'static str,
    receive_version: &'static str,
    notification_manager_version: &'static str,
    notification_version: &'static str,
    /// The version of the namespace of `ServiceException` and `PolicyException`.
    pub common_version: &'static str,
    /// The version of the namespace of types such as `SmsMessage`. Only schemas name it.
    pub sms_types_version: &'static str,
    /// The version of the namespace of the WSDL's fault messages. Only WSDLs name it.
    pub faults_version: &'static str,
    /// Whether an `SmsMessage` has a `dateTime`.
    pub has_date_time: bool,
}

const PARLAY_X_2_0: Generation = Generation {
    id: ParlayGeneration::V2_0,
    send_version: "v2_1",
    receive_version: "v2_1",
    notification_manager_version: "v2_2",
    notification_version: "v2_1",
    common_version: "v2_1",
    sms_types_version: "v2_1",
    faults_version: "v2_0",
    has_date_time: false,
};

const PARLAY_X_2_1: Generation = Generation {
    id: ParlayGeneration::V2_1,
    send_version: "v2_2",
    receive_version: "v2_2",
    notification_manager_version: "v2_3",
    notification_version: "v2_2",
    common_version: "v2_1",
    sms_types_version: "v2_2",
    faults_version: "v2_0",
    has_date_time: true,
};

const PARLAY_X_3_0: Generation = Generation {
    id: ParlayGeneration::V3_0,
    send_version: "v3_1",
    receive_version: "v3_1",
    notification_manager_version: "v3_2",
    notification_version: "v3_1",
    common_version: "v3_1",
    sms_types_version: "v3_0",
    faults_version: "v3_0",
    has_date_time: true,
};

const PARLAY_X_4_0: Generation = Generation {
    id: ParlayGeneration::V4_0,
    send_version: "v4_0",
    receive_version: "v4_0",
    notification_manager_version: "v4_0",
    notification_version: "v4_0",
    common_version: "v4_0",
    sms_types_version: "v4_0",
    faults_version: "v4_0",
    has_date_time: true,
};

const OLDEST_FIRST: [&Generation; 4] = [&PARLAY_X_2_0, &PARLAY_X_2_1, &PARLAY_X_3_0, &PARLAY_X_4_0];

impl Generation {
    /// The Parlay X generation that most clients use. It is assumed when a request's namespace
    /// names no known version.
    pub const DEFAULT: &Self = &PARLAY_X_2_1;

    pub fn from_id(id: ParlayGeneration) -> &'static Self {
        match id {
            ParlayGeneration::V2_0 => &PARLAY_X_2_0,
            ParlayGeneration::V2_1 => &PARLAY_X_2_1,
            ParlayGeneration::V3_0 => &PARLAY_X_3_0,
            ParlayGeneration::V4_0 => &PARLAY_X_4_0,
        }
    }

    /// Returns the Parlay X generation of a request that calls `service` in `namespace`.
    ///
    /// Clients also use namespace versions that no generation has. Among the generations with the
    /// same major version, this picks the first that is not older than the namespace, or else the
    /// newest.
    pub fn from_namespace(service: Service, namespace: &str) -> &'static Self {
        let is_version =
            |segment: &&str| matches!(segment.as_bytes(), [b'v', b'0'..=b'9', b'_', ..]);
        let Some(requested) = namespace.rsplit('/').find(is_version) else {
            return Self::DEFAULT;
        };
        let major_version = &requested[.."v2".len()];

        let mut closest = Self::DEFAULT;
        for generation in OLDEST_FIRST {
            let version = generation.version_of(service);
            if version.starts_with(major_version) {
                closest = generation;
                if version >= requested {
                    break;
                }
            }
        }
        closest
    }

    /// Returns the version in the namespace of a service's operations.
    pub fn version_of(&self, service: Service) -> &'static str {
        match service {
            Service::Send => self.send_version,
            Service::Receive => self.receive_version,
            Service::NotificationManager => self.notification_manager_version,
            Service::Notification => self.notification_version,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_version_belongs_to_the_generation_of_its_service() {
        let generation_of = |service, version| {
            let namespace = format!("http://www.csapi.org/schema/parlayx/sms/x/{version}/local");
            Generation::from_namespace(service, &namespace).id.name()
        };

        for (version, expected) in [
            ("v2_0", "2.0"),
            ("v2_1", "2.0"),
            ("v2_2", "2.1"),
            ("v2_3", "2.1"),
            ("v2_4", "2.1"),
            ("v3_0", "3.0"),
            ("v3_2", "3.0"),
            ("v4_0", "4.0"),
            ("v9_9", "2.1"),
            ("other", "2.1"),
        ] {
            assert_eq!(generation_of(Service::Send, version), expected, "{version}");
        }
        assert_eq!(generation_of(Service::NotificationManager, "v2_2"), "2.0");
        assert_eq!(generation_of(Service::NotificationManager, "v2_3"), "2.1");
    }
}
