//! The `[sip]` section of the configuration.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use ipnet::IpNet;
use serde::Deserialize;

use crate::model::audio::Sound;

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The address to listen on, for both UDP and TCP.
    pub listen: SocketAddr,
    /// The address to write in `Via`, `Contact` and SDP, if it is not the address of `listen`.
    pub address: Option<IpAddr>,
    /// The domain of subscribers' SIP addresses, and the realm of digest authentication.
    pub domain: String,
    /// The networks of the IMS core or PBX, whose `P-Asserted-Identity` and routes are believed.
    pub trusted_networks: Vec<IpNet>,
    /// Voicemail access numbers. A SUBSCRIBE to such a number is for the sender's own mailbox.
    pub pilot_numbers: Vec<String>,
    /// The shortest subscription or registration that is accepted.
    #[serde(with = "humantime_serde")]
    pub min_expires: Duration,
    /// The longest subscription or registration that a phone is granted.
    #[serde(with = "humantime_serde")]
    pub max_expires: Duration,
    /// How long after a notification the same phone may be notified of a further change.
    #[serde(with = "humantime_serde")]
    pub notify_interval: Duration,
    /// RFC 3261's T1, the estimate of a round trip from which all other SIP timers are derived.
    #[serde(with = "humantime_serde")]
    pub t1: Duration,
    /// The limit of open TCP connections.
    pub max_connections: usize,
    pub max_calls: usize,
    /// The first and the last port of the range for RTP.
    pub rtp_ports: [u16; 2],
    #[serde(with = "humantime_serde")]
    pub max_recording: Duration,
    /// A recording ends when the caller has sent no RTP for this long.
    #[serde(with = "humantime_serde")]
    pub rtp_timeout: Duration,
    /// The greeting to play for subscribers who have no greeting of their own.
    pub greeting_file: Option<PathBuf>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            listen: ([127, 0, 0, 1], 5060).into(),
            address: None,
            domain: String::new(),
            trusted_networks: Vec::new(),
            pilot_numbers: vec!["*97".to_owned()],
            min_expires: Duration::from_mins(1),
            max_expires: Duration::from_hours(2),
            notify_interval: Duration::from_secs(1),
            t1: Duration::from_millis(500),
            max_connections: 10_000,
            max_calls: 200,
            rtp_ports: [16_384, 32_767],
            max_recording: Duration::from_mins(3),
            rtp_timeout: Duration::from_secs(15),
            greeting_file: None,
        }
    }
}

impl Settings {
    /// Returns the IP address at which peers reach this server.
    pub fn advertised_ip(&self) -> IpAddr {
        self.address.unwrap_or(self.listen.ip())
    }

    /// Reads and decodes `greeting_file`. Without that file, there are no samples, and a caller
    /// hears only the beep.
    pub fn load_greeting(&self) -> anyhow::Result<Vec<i16>> {
        let Some(path) = &self.greeting_file else {
            return Ok(Vec::new());
        };

        let bytes =
            std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
        match Sound::probe(&bytes).map_err(anyhow::Error::msg)? {
            Some(sound) if sound.codec.can_transcode() => Ok(sound.decode(&bytes)),
            _ => anyhow::bail!("{} is not WAV, AMR or GSM audio", path.display()),
        }
    }

    pub(super) fn is_trusted(&self, peer: SocketAddr) -> bool {
        self.trusted_networks
            .iter()
            .any(|network| network.contains(&peer.ip()))
    }

    /// RFC 3261's T2, the longest interval between retransmissions: 4 s with the default T1.
    pub(super) fn t2(&self) -> Duration {
        self.t1 * 8
    }

    /// How long a message is retransmitted before it is given up: 32 s with the default T1.
    pub(super) fn transaction_timeout(&self) -> Duration {
        self.t1 * 64
    }
}
