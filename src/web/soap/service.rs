//! The four web services of Parlay X Short Messaging.

/// A Parlay X Short Messaging service. Each has its own WSDL file and namespace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Service {
    /// `SendSms`: outbound (MT) messages and their delivery status.
    Send,
    /// `ReceiveSms`: polling for inbound (MO) messages.
    Receive,
    /// `SmsNotificationManager`: starting and stopping notifications.
    NotificationManager,
    /// `SmsNotification`, which partners implement and the gateway calls.
    Notification,
}

impl Service {
    pub const ALL: [Self; 4] = [
        Self::Send,
        Self::Receive,
        Self::NotificationManager,
        Self::Notification,
    ];

    /// The services that the gateway implements.
    pub const SERVED: [Self; 3] = [Self::Send, Self::Receive, Self::NotificationManager];

    /// Returns the service's name as it appears in namespaces and WSDL file names.
    pub fn name(self) -> &'static str {
        match self {
            Self::Send => "send",
            Self::Receive => "receive",
            Self::NotificationManager => "notification_manager",
            Self::Notification => "notification",
        }
    }

    /// Returns the service's usual path, which is the one in its WSDL file.
    pub fn path(self) -> &'static str {
        match self {
            Self::Send => "/SendSmsService/services/SendSms",
            Self::Receive => "/ReceiveSmsService/services/ReceiveSms",
            Self::NotificationManager => {
                "/SmsNotificationManagerService/services/SmsNotificationManager"
            }
            Self::Notification => "/SmsNotificationService/services/SmsNotification",
        }
    }

    /// Returns the service whose port name occurs in a request's path, in any letter case. If
    /// several occur, the last one counts.
    pub fn from_path(path: &str) -> Option<Self> {
        const PORT_NAMES: [(&str, Service); 3] = [
            ("sendsms", Service::Send),
            ("receivesms", Service::Receive),
            ("notificationmanager", Service::NotificationManager),
        ];

        let path = path.to_ascii_lowercase();
        let occurrences = PORT_NAMES
            .into_iter()
            .filter_map(|(port_name, service)| Some((path.rfind(port_name)?, service)));
        let (_, service) = occurrences.max_by_key(|(position, _)| *position)?;
        Some(service)
    }
}
