//! The constants of SMPP 3.4 that the client and the simulator use.

/// Values of `command_id`.
pub mod command {
    /// The bit that turns a request's `command_id` into that of its response.
    pub const RESPONSE: u32 = 0x8000_0000;
    pub const GENERIC_NACK: u32 = RESPONSE;
    pub const BIND_RECEIVER: u32 = 0x01;
    pub const BIND_TRANSMITTER: u32 = 0x02;
    pub const QUERY_SM: u32 = 0x03;
    pub const SUBMIT_SM: u32 = 0x04;
    pub const DELIVER_SM: u32 = 0x05;
    pub const UNBIND: u32 = 0x06;
    pub const UNBIND_RESP: u32 = UNBIND | RESPONSE;
    pub const BIND_TRANSCEIVER: u32 = 0x09;
    pub const ENQUIRE_LINK: u32 = 0x15;
    pub const ENQUIRE_LINK_RESP: u32 = ENQUIRE_LINK | RESPONSE;
    pub const ALERT_NOTIFICATION: u32 = 0x102;
    pub const DATA_SM: u32 = 0x103;

    /// The name of a PDU in SMPP 3.4, or its `command_id` if the gateway does not know it.
    pub fn name(command: u32) -> String {
        if command == GENERIC_NACK {
            return "generic_nack".to_owned();
        }

        let request = match command & !RESPONSE {
            BIND_RECEIVER => "bind_receiver",
            BIND_TRANSMITTER => "bind_transmitter",
            BIND_TRANSCEIVER => "bind_transceiver",
            QUERY_SM => "query_sm",
            SUBMIT_SM => "submit_sm",
            DELIVER_SM => "deliver_sm",
            DATA_SM => "data_sm",
            UNBIND => "unbind",
            ENQUIRE_LINK => "enquire_link",
            ALERT_NOTIFICATION => "alert_notification",
            _ => return format!("PDU with command_id {command:#010x}"),
        };
        if command & RESPONSE == 0 {
            request.to_owned()
        } else {
            format!("{request}_resp")
        }
    }
}

/// Values of `command_status`.
pub mod status {
    /// No error.
    pub const ESME_ROK: u32 = 0x00;
    /// Invalid message length.
    pub const ESME_RINVMSGLEN: u32 = 0x01;
    /// Invalid `command_id`.
    pub const ESME_RINVCMDID: u32 = 0x03;
    /// The connection is not bound, or not bound in a role that allows this command.
    pub const ESME_RINVBNDSTS: u32 = 0x04;
    /// The ESME is already bound.
    pub const ESME_RALYBND: u32 = 0x05;
    /// System error.
    pub const ESME_RSYSERR: u32 = 0x08;
    /// Invalid source address.
    pub const ESME_RINVSRCADR: u32 = 0x0A;
    /// Invalid destination address.
    pub const ESME_RINVDSTADR: u32 = 0x0B;
    /// The bind has failed, for a reason that the SMSC does not give.
    pub const ESME_RBINDFAIL: u32 = 0x0D;
    /// Invalid password.
    pub const ESME_RINVPASWD: u32 = 0x0E;
    /// Invalid `system_id`.
    pub const ESME_RINVSYSID: u32 = 0x0F;
    /// The message queue is full.
    pub const ESME_RMSGQFUL: u32 = 0x14;
    /// Invalid `esm_class`.
    pub const ESME_RINVESMCLASS: u32 = 0x43;
    /// Invalid source type of number.
    pub const ESME_RINVSRCTON: u32 = 0x48;
    /// Invalid source numbering plan.
    pub const ESME_RINVSRCNPI: u32 = 0x49;
    /// Invalid destination type of number.
    pub const ESME_RINVDSTTON: u32 = 0x50;
    /// Invalid `system_type`.
    pub const ESME_RINVSYSTYP: u32 = 0x53;
    /// The ESME is sending faster than it is allowed to.
    pub const ESME_RTHROTTLED: u32 = 0x58;
    /// Invalid validity period.
    pub const ESME_RINVEXPIRY: u32 = 0x62;
    /// Temporary application error: the sender should try again later.
    pub const ESME_RX_T_APPN: u32 = 0x64;
    /// Permanent application error: the sender should not try again.
    pub const ESME_RX_P_APPN: u32 = 0x65;
    /// `query_sm` failed.
    pub const ESME_RQUERYFAIL: u32 = 0x67;
    /// The PDU has a TLV, and the SMSC allows none.
    pub const ESME_ROPTPARNOTALLWD: u32 = 0xC1;
    /// The PDU lacks a TLV that the SMSC requires.
    pub const ESME_RMISSINGOPTPARAM: u32 = 0xC3;

    /// Describes a status for an operator, and names the setting that may fix it.
    pub fn describe(status: u32) -> String {
        let meaning = match status {
            ESME_RINVMSGLEN | ESME_RINVESMCLASS => {
                ", invalid length or esm_class; see long_messages"
            }
            ESME_RINVCMDID => ", command not supported",
            ESME_RALYBND => ", already bound",
            ESME_RINVSRCADR => ", invalid source address",
            ESME_RINVDSTADR => ", invalid destination address",
            ESME_RBINDFAIL => ", bind failed; see system_id, password, mode and version",
            ESME_RINVSYSTYP => ", invalid system_type",
            ESME_RINVDSTTON => ", invalid destination type; see destination_rules",
            ESME_RMSGQFUL => ", message queue full",
            ESME_RTHROTTLED => ", throttled",
            ESME_ROPTPARNOTALLWD => ", TLVs not allowed; see tlvs and long_messages",
            ESME_RMISSINGOPTPARAM => ", a required TLV is missing; see tlvs",
            ESME_RINVPASWD => ", invalid password",
            ESME_RINVSYSID => ", invalid system_id",
            ESME_RINVSRCTON | ESME_RINVSRCNPI => {
                ", invalid source type; see short_code_ton, name_ton and source_rules"
            }
            ESME_RINVEXPIRY => ", invalid validity period; see validity_format",
            _ => "",
        };
        format!("status {status:#04x}{meaning}")
    }
}

/// The tags of optional parameters (TLVs).
pub mod tag {
    pub const RECEIPTED_MESSAGE_ID: u16 = 0x001E;
    pub const SAR_MSG_REF_NUM: u16 = 0x020C;
    pub const SAR_TOTAL_SEGMENTS: u16 = 0x020E;
    pub const SAR_SEGMENT_SEQNUM: u16 = 0x020F;
    pub const NETWORK_ERROR_CODE: u16 = 0x0423;
    pub const MESSAGE_PAYLOAD: u16 = 0x0424;
    pub const MESSAGE_STATE: u16 = 0x0427;
}

/// The bits of `esm_class`.
pub mod esm_class {
    /// The user data starts with a user data header (UDH).
    pub const UDHI: u8 = 0x40;
    /// The bits of `esm_class` that hold the message type, such as `DELIVERY_RECEIPT`.
    pub const MESSAGE_TYPE_MASK: u8 = 0x3C;
    /// The PDU is a delivery receipt (DLR).
    pub const DELIVERY_RECEIPT: u8 = 0x04;
    /// The PDU reports a state that need not be final.
    pub const INTERMEDIATE_NOTIFICATION: u8 = 0x20;
}

/// The bits of `registered_delivery`.
pub mod registered_delivery {
    pub const NO_RECEIPT: u8 = 0;
    /// Asks for a DLR when the message is delivered or has failed.
    pub const FINAL_RECEIPT: u8 = 1;
}

/// Types of number.
pub mod ton {
    pub const UNKNOWN: u8 = 0;
    pub const INTERNATIONAL: u8 = 1;
    pub const ALPHANUMERIC: u8 = 5;
}

/// Numbering plan indicators.
pub mod npi {
    pub const UNKNOWN: u8 = 0;
    /// E.164, the plan of MSISDNs.
    pub const ISDN: u8 = 1;
}

/// Values of `message_state`, in a DLR or a `query_sm_resp`.
pub mod message_state {
    pub const ENROUTE: u8 = 1;
    pub const DELIVERED: u8 = 2;
    pub const EXPIRED: u8 = 3;
    pub const DELETED: u8 = 4;
    pub const UNDELIVERABLE: u8 = 5;
    pub const ACCEPTED: u8 = 6;
    pub const UNKNOWN: u8 = 7;
    pub const REJECTED: u8 = 8;

    /// The word that stands for `state` in the `stat` field of a DLR's text.
    pub fn name(state: u8) -> &'static str {
        match state {
            // SMPP 3.4 has no state 0. It is taken to mean that the message is still on its way.
            0 | ENROUTE => "ENROUTE",
            DELIVERED => "DELIVRD",
            EXPIRED => "EXPIRED",
            DELETED => "DELETED",
            UNDELIVERABLE => "UNDELIV",
            ACCEPTED => "ACCEPTD",
            REJECTED => "REJECTD",
            _ => "UNKNOWN",
        }
    }
}
