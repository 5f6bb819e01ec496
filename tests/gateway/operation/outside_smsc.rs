//! An SMSC that we did not write: the SMPP server of the Python libraries `smpp.twisted3` and
//! `smpp.pdu3`, which Jasmin is built on. `tests/clients/smpp_server.py` starts that server.

use std::process::Command;

use tempfile::TempDir;

use crate::support::*;

const SYSTEM_ID: &str = "parlayd";
/// The bind's password. The library refuses one of more than 8 characters (SMPP 3.4, 4.1.5).
const BIND_PASSWORD: &str = "8-chars!";

/// The running SMPP server. Dropping it kills the server.
struct OutsideSmsc {
    process: Process,
    _folder: TempDir,
}

impl OutsideSmsc {
    async fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut command = Command::new("python3");
        command
            .arg(client_script("smpp_server.py"))
            .args([SYSTEM_ID, BIND_PASSWORD]);
        Self {
            process: Process::spawn(folder.path(), &mut command).await,
            _folder: folder,
        }
    }

    /// Starts a daemon with further `[[smsc]]` keys, and waits until it is bound to this server.
    async fn bind_gateway(&self, lines: &str) -> TestGateway {
        let address = &self.process.addresses["smpp"];
        let gateway = setup()
            .smsc(&format!("address = '{address}'"))
            .smsc(&format!("system_id = '{SYSTEM_ID}'"))
            .smsc(&format!("password = '{BIND_PASSWORD}'"))
            .smsc(lines)
            .start()
            .await;
        gateway.wait_for_link_states(&["up"]).await;
        gateway
    }

    fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.process.addresses["control"])
    }

    /// What the server has seen so far. Asserts that the libraries have logged no error.
    async fn seen(&self) -> Value {
        let seen = Reply::fetch(http_client().get(self.url("/"))).await.json();
        assert_eq!(seen["errors"], json!([]));
        seen
    }

    /// Waits until the server has decoded at least `count` submits, and returns all of them.
    async fn wait_for_submits(&self, count: usize) -> Vec<Value> {
        wait_for(&format!("{count} submits"), async || {
            let submits = self.seen().await["submits"].as_array().unwrap().clone();
            (submits.len() >= count).then_some(submits)
        })
        .await
    }

    /// Makes the server send a `deliver_sm` from [`PHONE`] to 55501, which the daemon must accept.
    async fn deliver(&self, path: &str, fields: Value) {
        let order = merged(json!({"from": PHONE, "to": "55501"}), fields);
        let reply = Reply::fetch(http_client().post(self.url(path)).json(&order)).await;
        assert_eq!(reply.body, "ESME_ROK");
    }

    /// Sends the receipt for a submit. `form` is `text` or `tlvs`.
    async fn report(&self, submit: &Value, state: &str, form: &str) {
        let fields = json!({"id": submit["id"], "state": state, "form": form});
        self.deliver("/receipt", fields).await;
    }

    /// Stops the daemon, and asserts that it unbound and had sent only `submit_count` submits.
    async fn assert_clean_end(&self, gateway: &TestGateway, submit_count: usize) {
        assert!(gateway.terminate().await.success());

        let seen = self.seen().await;
        assert_eq!(seen["unbinds"], 1);
        assert_eq!(seen["submits"].as_array().unwrap().len(), submit_count);
    }
}

#[tokio::test]
#[ignore = "needs Python with tests/clients/requirements.txt"]
async fn an_outside_smsc_takes_a_message_and_its_receipt_reaches_the_partner() {
    let smsc = OutsideSmsc::start().await;
    let gateway = smsc.bind_gateway("").await;
    let app = gateway.app();
    let cases = [
        ("DELIVERED", "text", DELIVERED),
        ("DELIVERED", "tlvs", DELIVERED),
        ("UNDELIVERABLE", "text", IMPOSSIBLE),
        ("UNDELIVERABLE", "tlvs", IMPOSSIBLE),
    ];

    for (index, (state, form, status)) in cases.into_iter().enumerate() {
        let text = format!("Loaf {index} is ready.");
        let id = app.send(&[PHONE], &text).await;

        let submit = smsc.wait_for_submits(index + 1).await.remove(index);
        assert_eq!(submit["text"], text);
        assert_eq!(submit["from"], "UNKNOWN ISDN 55501");
        assert_eq!(submit["to"], "INTERNATIONAL ISDN 15555550101");
        assert_eq!(submit["coding"], "SMSC_DEFAULT_ALPHABET");
        assert_eq!(submit["part"], Value::Null);
        assert_eq!(submit["receipt"], "SMSC_DELIVERY_RECEIPT_REQUESTED");
        app.wait_for_status(&id, &[DELIVERED_TO_NETWORK]).await;

        smsc.report(&submit, state, form).await;
        app.wait_for_status(&id, &[status]).await;
        let endpoint = &gateway.endpoint;
        let receipts = endpoint.wait_for_requests("/receipts", index + 1).await;
        assert_eq!(receipts[index].text("deliveryStatus"), status);
    }

    smsc.assert_clean_end(&gateway, cases.len()).await;
}

#[tokio::test]
#[ignore = "needs Python with tests/clients/requirements.txt"]
async fn an_outside_smsc_joins_a_long_message_in_each_way_of_splitting_it() {
    let gsm_text = "Rye, spelt and wheat. ".repeat(15);
    let ucs2_text = "Хлеб готов 🥐 ".repeat(11);
    let cases = [
        ("udh", &gsm_text, 3),
        ("udh", &ucs2_text, 3),
        ("sar", &gsm_text, 3),
        ("payload", &ucs2_text, 1),
    ];

    for (method, text, part_count) in cases {
        let smsc = OutsideSmsc::start().await;
        let gateway = smsc
            .bind_gateway(&format!("long_messages = '{method}'"))
            .await;
        let id = gateway.app().send(&[PHONE], text).await;

        let mut parts = smsc.wait_for_submits(part_count).await;
        parts.sort_by_key(|part| part["part"][1].as_u64());
        assert_eq!(field_of_each(&json!(parts), "text").concat(), *text);
        if part_count > 1 {
            let reference = &parts[0]["part"][0];
            for (index, part) in parts.iter().enumerate() {
                assert_eq!(part["part"], json!([reference, index + 1, part_count]));
            }
        }

        for part in &parts {
            assert_ne!(gateway.app().statuses(&id).await, [DELIVERED]);
            smsc.report(part, "DELIVERED", "text").await;
        }
        gateway.app().wait_for_status(&id, &[DELIVERED]).await;
        let receipts = gateway.endpoint.wait_for_requests("/receipts", 1).await;
        assert_eq!(receipts[0].text("deliveryStatus"), DELIVERED);

        smsc.assert_clean_end(&gateway, part_count).await;
    }
}

#[tokio::test]
#[ignore = "needs Python with tests/clients/requirements.txt"]
async fn short_and_long_inbound_messages_from_an_outside_smsc_reach_the_partner() {
    let smsc = OutsideSmsc::start().await;
    let gateway = smsc.bind_gateway("").await;
    let app = gateway.app();
    app.subscribe("inbound", "55501", "JOIN").await.assert_ok();

    smsc.deliver("/inbound", json!({"text": "JOIN crème 🥐"}))
        .await;
    let callbacks = gateway.endpoint.wait_for_requests("/inbound", 1).await;
    assert_eq!(callbacks[0].text("message"), "JOIN crème 🥐");
    assert_eq!(callbacks[0].text("senderAddress"), format!("tel:{PHONE}"));
    assert_eq!(callbacks[0].text("smsServiceActivationNumber"), "tel:55501");

    smsc.deliver("/inbound", json!({"text": "два", "part": [7, 2, 2]}))
        .await;
    smsc.deliver("/inbound", json!({"text": "JOIN раз ", "part": [7, 1, 2]}))
        .await;
    let callbacks = gateway.endpoint.wait_for_requests("/inbound", 2).await;
    assert_eq!(callbacks[1].text("message"), "JOIN раз два");

    smsc.assert_clean_end(&gateway, 0).await;
}
