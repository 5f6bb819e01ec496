//! The `[sip]` section.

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
    pub listen: SocketAddr,
    /// What `Via`, `Contact` and SDP name, where that is not the address listened on.
    pub address: Option<IpAddr>,
    pub domain: String,
    pub trusted_networks: Vec<IpNet>,
    /// A SUBSCRIBE to one of these is for the subscriber's own account.
    pub pilot_numbers: Vec<String>,
    #[serde(with = "humantime_serde")]
    pub min_expires: Duration,
    #[serde(with = "humantime_serde")]
    pub max_expires: Duration,
    /// The least time from one notice to the next one about a change.
    #[serde(with = "humantime_serde")]
    pub notify_interval: Duration,
    /// RFC 3261's estimate of a round trip. A request is given up after 64 of them.
    #[serde(with = "humantime_serde")]
    pub t1: Duration,
    pub max_connections: usize,
    pub max_calls: usize,
    /// The first and the last.
    pub rtp_ports: [u16; 2],
    #[serde(with = "humantime_serde")]
    pub max_recording: Duration,
    #[serde(with = "humantime_serde")]
    pub rtp_timeout: Duration,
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
    pub fn own_address(&self) -> IpAddr {
        self.address.unwrap_or(self.listen.ip())
    }

    pub fn trusts(&self, peer: SocketAddr) -> bool {
        self.trusted_networks
            .iter()
            .any(|network| network.contains(&peer.ip()))
    }

    /// The operator's greeting. Without one, a caller hears only the beep.
    pub fn greeting(&self) -> anyhow::Result<Vec<i16>> {
        let Some(path) = &self.greeting_file else {
            return Ok(Vec::new());
        };
        let file =
            std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
        let sound = Sound::probe(&file)
            .map_err(anyhow::Error::msg)?
            .filter(|sound| sound.codec.can_transcode());
        Ok(sound
            .with_context(|| format!("{} is not WAV, AMR or GSM audio", path.display()))?
            .decode(&file))
    }
}
