//! SIPp and Wireshark's SMS decoder. `.ci/run` installs them.

use crate::support::*;

#[tokio::test]
#[ignore = "needs SIPp and sox"]
async fn sipp_subscribes_and_leaves_a_message_with_digest_authentication() {
    for transport in ["u1", "t1"] {
        let world = setup().sip("").start().await;
        let phone = world
            .subscriber(PHONE, json!({"sip_password": "desk-secret"}))
            .await;
        world
            .subscriber(CALLER, json!({"sip_password": "desk-secret"}))
            .await;
        assert!(
            shell(
                &world,
                "sox -n -r 8000 -c 1 speech.al synth 3 sine 440 vol 0.3"
            )
            .await
            .ok
        );
        let sipp = async |scenario: &str, user: &str| {
            let (server, folder) = (world.address("sip"), env!("CARGO_MANIFEST_DIR"));
            let line = format!(
                "sipp {server} -sf '{folder}/tests/clients/{scenario}' -t {transport} -i 127.0.0.1 -ci 127.0.0.1 -m 1 -nostdin \
                 -timeout 60 -timeout_error -s {user} -au {user} -ap desk-secret"
            );
            let finished = shell(&world, &line).await;
            assert!(finished.ok, "{}{}", finished.out, finished.err);
        };
        tokio::join!(sipp("sipp_subscribe.xml", PHONE), async {
            world
                .wait_for_metric("sip_notices_total{outcome=\"delivered\"}", 1)
                .await;
            sipp("sipp_call.xml", CALLER).await;
        });
        std::fs::write(
            world.folder.path().join("message.wav"),
            phone.media("/messages/1/media").await,
        )
        .unwrap();
        let (seconds, pitch) = sox_measures(&world, "message.wav").await;
        assert!(
            (seconds - 3.0).abs() < 0.1 && (pitch - 440.0).abs() < 10.0,
            "{seconds} s, {pitch} Hz"
        );
        assert_eq!(phone.messages().await[0]["from"], CALLER);
    }
}

#[tokio::test]
#[ignore = "needs tshark"]
async fn tshark_reads_the_icon_and_its_count() {
    let world = setup()
        .voicemail("")
        .smsc("alphabet = 'gsm_packed'")
        .quirks(json!({"alphabet": "gsm_packed"}))
        .start()
        .await;
    let phone = world.subscriber(PHONE, json!({})).await;
    phone.deposit().await;
    phone.admin("DELETE", "/messages/1", Value::Null).await.ok();
    world.smsc.wait_for_count("submits", 2).await;
    for (submit, (sense, count)) in world
        .smsc
        .submits()
        .await
        .iter()
        .zip([("Set Indication Active", 1), ("Set Indication Inactive", 0)])
    {
        // The SMS-DELIVER that an SMSC makes of it, of seven septets.
        let (coding, data) = (
            submit["data_coding"].as_u64().unwrap() as u8,
            user_data(submit),
        );
        let tpdu = [
            &[
                0x44, 4, 0x81, 0x99, 0x09, 0, coding, 0x62, 0x21, 0x02, 0, 0, 0, 0, 7,
            ][..],
            &data,
        ]
        .concat();
        let dump: String = tpdu.iter().map(|byte| format!(" {byte:02x}")).collect();
        let line = format!(
            "echo 'O 0000{dump}' | text2pcap -q -D -l 147 - sms.pcapng && \
             tshark -n -V -r sms.pcapng -o 'uat:user_dlts:\"User 0 (DLT=147)\",\"gsm_sms\",\"0\",\"\",\"0\",\"\"'"
        );
        let decoded = shell(&world, &line).await.out;
        for wanted in [
            sense,
            "Message Waiting: Voicemail",
            "Special SMS Message Indication",
            &format!("Message Count: {count}"),
        ] {
            assert_contains(&decoded, wanted);
        }
    }
}
