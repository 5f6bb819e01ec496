//! The reasons for which a call ends.

/// Why a call ended. The recording is saved in every case.
#[derive(Clone, Copy)]
pub enum EndReason {
    CallerHungUp,
    /// The caller pressed # after the beep.
    HashPressed,
    /// The recording reached its maximum length.
    TimeLimit,
    /// The caller sent no RTP for `sip.rtp_timeout`.
    RtpTimeout,
    /// The caller never acknowledged our 200 to an INVITE.
    NoAck,
    Shutdown,
}

impl EndReason {
    /// Returns the value of the `end` label in the metric `sip_calls_total`.
    pub fn metric_label(self) -> &'static str {
        match self {
            Self::CallerHungUp => "bye",
            Self::HashPressed => "key",
            Self::TimeLimit => "time_limit",
            Self::RtpTimeout => "dead_stream",
            Self::NoAck => "no_ack",
            Self::Shutdown => "shutdown",
        }
    }
}
