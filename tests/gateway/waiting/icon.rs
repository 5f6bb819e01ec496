//! The MWI SMS, which sets a phone's voicemail icon, and the counts that a partner reports.

use crate::support::*;

const COUNTS_PATH: &str = "/smsmessaging/v1/voicemail/counts";

/// The `data_coding` values that turn a phone's voicemail-waiting icon on and off.
const DCS_ICON_ON: u64 = 0xC8;
const DCS_ICON_OFF: u64 = 0xC0;
/// The user data header of an MWI SMS, up to the count of voice messages that follows it.
const MWI_UDH_PREFIX: [u8; 4] = [4, 1, 2, 0];

#[derive(Debug, PartialEq)]
struct MwiSms {
    data_coding: u64,
    count: u8,
}

impl MwiSms {
    const OFF: Self = Self {
        data_coding: DCS_ICON_OFF,
        count: 0,
    };

    fn on(count: u8) -> Self {
        Self {
            data_coding: DCS_ICON_ON,
            count,
        }
    }

    /// Reads the data coding and the count from a `submit_sm`. Returns `None` if it is not an MWI
    /// SMS.
    fn from_submit(submit: &Value) -> Option<Self> {
        let data = user_data(submit);
        if !data.starts_with(&MWI_UDH_PREFIX) || submit["protocol_id"] != 0 {
            return None;
        }
        Some(Self {
            data_coding: submit["data_coding"].as_u64().unwrap(),
            count: data[MWI_UDH_PREFIX.len()],
        })
    }
}

/// Waits until the SMSC has received at least `minimum` MWI SMS, and returns all of them.
async fn wait_for_mwi_sms(gateway: &TestGateway, minimum: usize) -> Vec<MwiSms> {
    wait_for("the MWI SMS", async || {
        let submits = gateway.smsc.submits().await;
        let found: Vec<MwiSms> = submits.iter().filter_map(MwiSms::from_submit).collect();
        (found.len() >= minimum).then_some(found)
    })
    .await
}

#[tokio::test]
async fn the_icon_follows_the_count_while_visual_voicemail_is_not_active() {
    let gateway = setup().voicemail("").start().await;
    let phone = gateway.add_subscriber(PHONE, json!({})).await;

    // A subscriber whose MWI SMS is turned off gets no such SMS for a deposit.
    let turned_off = json!({"waiting_sms": "never"});
    gateway
        .add_subscriber(CALLER, turned_off)
        .await
        .deposit()
        .await;

    // Deleting a message that has been heard does not change the count.
    phone.deposit().await;
    phone.deposit().await;
    let heard = json!({"heard": true});
    phone.admin("PATCH", "/messages/1", heard).await.assert_ok();
    phone
        .admin("DELETE", "/messages/1", Value::Null)
        .await
        .assert_ok();
    let sent = wait_for_mwi_sms(&gateway, 3).await;
    assert_eq!(sent, [MwiSms::on(1), MwiSms::on(2), MwiSms::on(1)]);

    // Activating visual voicemail clears the phone's voicemail icon and stops the MWI SMS, until
    // the operator sets `waiting_sms` to `always`.
    let activate = json!({"to": "9990", "text": ANDROID_ACTIVATE});
    gateway.smsc.deliver_mo(activate).await;
    phone.deposit().await;
    phone.deposit().await;
    phone
        .put_subscriber(json!({"waiting_sms": "always"}))
        .await
        .assert_ok();
    let sent = wait_for_mwi_sms(&gateway, 5).await;
    assert_eq!(sent[3..], [MwiSms::OFF, MwiSms::on(3)]);
}

#[tokio::test]
async fn counts_from_a_hosting_partner_cause_a_notify_and_an_mwi_sms() {
    let gateway = setup().sip(TRUST_LOOPBACK).start().await;
    let report_counts = async |partner: &str, voice: Value| {
        let body = json!({"address": "tel:+15555550101", "voice": voice});
        gateway
            .partner(partner)
            .rest()
            .post(COUNTS_PATH, body)
            .await
    };

    // To report message counts, a partner needs the `voicemail` permission and must host the
    // mailbox.
    let reply = report_counts("app", json!({})).await;
    reply.assert_rest_error(403, "POL0001", &["voicemail"], "may not");

    for partner in ["app", "rival"] {
        let permission = json!({"voicemail": true});
        gateway.put_partner(partner, permission).await.assert_ok();
    }
    gateway
        .add_subscriber(PHONE, json!({"hosted_by": "app"}))
        .await;
    let mut desk_phone = gateway.subscribed_agent().await;

    let reply = report_counts("rival", json!({"new": 1})).await;
    reply.assert_rest_error(403, "POL0001", &["voicemail"], "does not host");

    // Invalid counts are refused.
    for (voice, explanation) in [
        (json!({"new": -1}), "not a count"),
        (json!({"urgentNew": 1}), "more urgent"),
        (json!({"unread": 1}), "unread"),
    ] {
        let reply = report_counts("app", voice).await;
        reply.assert_rest_error(400, "SVC0002", &["voice"], explanation);
    }
    let misspelt = json!({"address": PHONE, "voice": {}, "Fax": {"new": 2}});
    let reply = gateway.app().rest().post(COUNTS_PATH, misspelt).await;
    reply.assert_rest_error(400, "SVC0002", &["Fax"], "is not voice");

    // Valid counts reach the phones. The count in the SMS is one byte, and so stops at 255.
    let reply = report_counts("app", json!({"new": 300, "old": 2, "urgentNew": 1})).await;
    assert_eq!(reply.status, 204);
    assert_eq!(
        desk_phone.accept_request().await.voice_counts(),
        "300/2 (1/0)"
    );

    report_counts("app", json!({"new": 0})).await.assert_ok();
    assert_contains(
        desk_phone.accept_request().await.body(),
        "Messages-Waiting: no",
    );
    let sent = wait_for_mwi_sms(&gateway, 2).await;
    assert_eq!(sent, [MwiSms::on(255), MwiSms::OFF]);

    // The gateway takes no calls for a mailbox that a partner hosts.
    let mut caller = Caller::new(gateway.sip_agent().await, 0).await;
    caller.invite(SIP_ACCOUNT, &[]).await.assert_status(404);
}
