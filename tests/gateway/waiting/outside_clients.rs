//! Tests against independent tools: SIPp, and Wireshark's SMS decoder. `.ci/run` installs them.

use crate::support::*;

/// Runs a scenario of `tests/clients` as `user`. `transport` is a value of SIPp's option `-t`.
async fn run_sipp(gateway: &TestGateway, scenario: &str, transport: &str, user: &str) {
    let server = gateway.address("sip");
    let repository = env!("CARGO_MANIFEST_DIR");
    let command = format!(
        "sipp {server} -sf '{repository}/tests/clients/{scenario}' -t {transport} \
         -i 127.0.0.1 -ci 127.0.0.1 -m 1 -nostdin -timeout 60 -timeout_error \
         -s {user} -au {user} -ap desk-secret"
    );

    let finished = shell(gateway, &command).await;
    assert!(finished.succeeded, "{}{}", finished.stdout, finished.stderr);
}

#[tokio::test]
#[ignore = "needs SIPp and sox"]
async fn sipp_subscribes_and_leaves_a_message_with_digest_authentication() {
    // SIPp's name for UDP is `u1`, and its name for TCP is `t1`.
    for transport in ["u1", "t1"] {
        let gateway = setup().sip("").start().await;
        let password = json!({"sip_password": "desk-secret"});
        let phone = gateway.add_subscriber(PHONE, password.clone()).await;
        gateway.add_subscriber(CALLER, password).await;

        let make_speech = "sox -n -r 8000 -c 1 speech.al synth 3 sine 440 vol 0.3";
        assert!(shell(&gateway, make_speech).await.succeeded);

        let subscribe = run_sipp(&gateway, "sipp_subscribe.xml", transport, PHONE);
        let call_after_first_notify = async {
            let delivered = "sip_notices_total{outcome=\"delivered\"}";
            gateway.wait_for_metric(delivered, 1).await;
            run_sipp(&gateway, "sipp_call.xml", transport, CALLER).await;
        };
        tokio::join!(subscribe, call_after_first_notify);

        let recording = phone.download("/messages/1/media").await;
        std::fs::write(gateway.folder.path().join("message.wav"), recording).unwrap();
        let (seconds, hertz) = measure_with_sox(&gateway, "message.wav").await;
        assert!((seconds - 3.0).abs() < 0.1, "{seconds} s");
        assert!((hertz - 440.0).abs() < 10.0, "{hertz} Hz");
        assert_eq!(phone.messages().await[0]["from"], CALLER);
    }
}

/// Returns the SMS-DELIVER that an SMSC would make of the `submit_sm` of an MWI SMS.
fn sms_deliver_tpdu(submit: &Value) -> Vec<u8> {
    let first_octet = 0x44;
    let originator = [4, 0x81, 0x99, 0x09];
    let protocol_id = 0;
    let data_coding = submit["data_coding"].as_u64().unwrap() as u8;
    let timestamp = [0x62, 0x21, 0x02, 0, 0, 0, 0];
    let length_in_septets = 7;

    let mut tpdu = vec![first_octet];
    tpdu.extend(originator);
    tpdu.push(protocol_id);
    tpdu.push(data_coding);
    tpdu.extend(timestamp);
    tpdu.push(length_in_septets);
    tpdu.extend(user_data(submit));
    tpdu
}

/// Returns tshark's description of a TPDU.
async fn decode_with_tshark(gateway: &TestGateway, tpdu: &[u8]) -> String {
    let hex_dump: String = tpdu.iter().map(|byte| format!(" {byte:02x}")).collect();
    let command = format!(
        "echo 'O 0000{hex_dump}' | text2pcap -q -D -l 147 - sms.pcapng && \
         tshark -n -V -r sms.pcapng \
         -o 'uat:user_dlts:\"User 0 (DLT=147)\",\"gsm_sms\",\"0\",\"\",\"0\",\"\"'"
    );
    shell(gateway, &command).await.stdout
}

#[tokio::test]
#[ignore = "needs tshark"]
async fn tshark_reads_the_icon_and_its_count() {
    let gateway = setup()
        .voicemail("")
        .smsc("alphabet = 'gsm_packed'")
        .quirks(json!({"alphabet": "gsm_packed"}))
        .start()
        .await;
    let phone = gateway.add_subscriber(PHONE, json!({})).await;
    phone.deposit().await;
    phone
        .admin("DELETE", "/messages/1", Value::Null)
        .await
        .assert_ok();
    gateway.smsc.wait_for_count("submits", 2).await;

    let submits = gateway.smsc.submits().await;
    let expected = [("Set Indication Active", 1), ("Set Indication Inactive", 0)];
    for (submit, (indication, count)) in submits.iter().zip(expected) {
        let decoded = decode_with_tshark(&gateway, &sms_deliver_tpdu(submit)).await;
        assert_contains(&decoded, indication);
        assert_contains(&decoded, "Message Waiting: Voicemail");
        assert_contains(&decoded, "Special SMS Message Indication");
        assert_contains(&decoded, &format!("Message Count: {count}"));
    }
}
