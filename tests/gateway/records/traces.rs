//! PDU traces: what they record, what they mask, and how they end.

use crate::support::*;

/// The PDUs of one delivered message, in the order in which the simulator exchanges them.
const ONE_DELIVERY: [&str; 4] = [
    "submit_sm",
    "submit_sm_resp",
    "deliver_sm",
    "deliver_sm_resp",
];

/// Starts a trace, and returns its id.
async fn start_trace(gateway: &TestGateway, fields: Value) -> String {
    let reply = gateway.admin("POST", "/traces", fields).await;
    assert_eq!(reply.status, 201, "{}", reply.body);
    reply.json()["id"].as_str().unwrap().to_owned()
}

async fn pdus(gateway: &TestGateway, trace: &str) -> Vec<Value> {
    let page = gateway.admin_get(&format!("/traces/{trace}/pdus")).await;
    page["pdus"].as_array().unwrap().clone()
}

async fn commands(gateway: &TestGateway, trace: &str) -> Vec<String> {
    field_of_each(&json!(pdus(gateway, trace).await), "command")
}

/// Waits until a trace has a PDU with this command, and returns the first such PDU.
async fn wait_for_pdu(gateway: &TestGateway, trace: &str, command: &str) -> Value {
    wait_for(command, async || {
        let pdus = pdus(gateway, trace).await;
        pdus.into_iter().find(|pdu| pdu["command"] == command)
    })
    .await
}

async fn state(gateway: &TestGateway, trace: &str) -> Value {
    gateway.admin_get(&format!("/traces/{trace}")).await["state"].clone()
}

/// Sends a message, and waits until its receipt has been acknowledged.
async fn deliver(gateway: &TestGateway, number: &str, text: &str) {
    gateway
        .app()
        .send_and_wait_for(number, text, DELIVERED)
        .await;
    gateway.smsc.wait_until_acknowledged().await;
}

#[tokio::test]
async fn a_links_trace_shows_each_pdu_field_by_field_without_passwords_or_codes() {
    let other_smsc = Simulator::start(json!({})).await;
    let gateway = setup()
        .extra_smsc("other", &other_smsc, "")
        .config("route = [{ smscs = { main = 1 } }]")
        .start()
        .await;
    gateway.wait_for_link_states(&["up", "up"]).await;
    let trace = start_trace(&gateway, json!({"smsc": "main"})).await;

    other_smsc.deliver_mo_text("on the other link").await;
    gateway.smsc.drop_binds().await;
    wait_for_pdu(&gateway, &trace, "bind_transceiver_resp").await;
    deliver(&gateway, PHONE, "Log in with 482913 today").await;

    let bind = wait_for_pdu(&gateway, &trace, "bind_transceiver").await;
    assert_eq!(bind["fields"]["system_id"], "test");
    assert_eq!(bind["fields"]["password"], "***");
    assert_eq!(bind["fields"]["interface_version"], "0x34");

    let submit = wait_for_pdu(&gateway, &trace, "submit_sm").await;
    assert_eq!(submit["direction"], "to_smsc");
    assert_eq!(submit["fields"]["dest_addr_ton"], 1);
    assert_eq!(submit["fields"]["destination_addr"], "15555550101");
    assert_eq!(
        submit["fields"]["short_message"],
        "Log in with ****** today"
    );

    let response = wait_for_pdu(&gateway, &trace, "submit_sm_resp").await;
    assert_eq!(response["sequence"], submit["sequence"]);
    assert_eq!(response["status"], "0x00000000 ESME_ROK");

    let receipt = wait_for_pdu(&gateway, &trace, "deliver_sm").await;
    let receipt_text = receipt["fields"]["short_message"].as_str().unwrap();
    assert_contains(receipt_text, "stat:DELIVRD");
    let tlvs = receipt["tlvs"].as_array().unwrap();
    let id_tlv = tlvs
        .iter()
        .find(|tlv| tlv["name"] == "receipted_message_id");
    assert_eq!(id_tlv.unwrap()["value"], response["fields"]["message_id"]);

    let stored = gateway
        .database
        .query_texts("SELECT pdu FROM traced_pdus")
        .await
        .concat();
    for hidden in ["482913", "long-smsc-secret", "other"] {
        assert!(!stored.contains(hidden), "{hidden} is in {stored}");
    }
    assert!(!gateway.log().contains("Log in with"));
}

#[tokio::test]
async fn a_numbers_trace_has_its_pdus_in_any_spelling_with_their_responses_and_no_others() {
    let gateway = setup().start().await;
    let trace = start_trace(&gateway, json!({"number": "(555) 555-0101"})).await;

    deliver(&gateway, CALLER, "to another phone").await;
    deliver(&gateway, PHONE, "to the traced phone").await;
    assert_eq!(commands(&gateway, &trace).await, ONE_DELIVERY);

    let spellings = ["5555550101", "0015555550101", "+15555550101"];
    for from in spellings.into_iter().chain(["5555550102"]) {
        let message = json!({"from": from, "from_ton": 0, "text": "hi"});
        gateway.smsc.deliver_mo(message).await;
    }

    let inbound = pdus(&gateway, &trace).await.split_off(ONE_DELIVERY.len());
    assert_eq!(inbound.len(), 2 * spellings.len());
    for (exchange, spelling) in inbound.chunks(2).zip(spellings) {
        assert_eq!(exchange[0]["fields"]["source_addr"], spelling);
        assert_eq!(exchange[1]["command"], "deliver_sm_resp");
    }
}

#[tokio::test]
async fn a_numbers_trace_has_the_queries_about_its_messages_which_name_no_number() {
    let gateway = setup().smsc("query_after = '1s'").start().await;
    let trace = start_trace(&gateway, json!({"number": DELIVERED_WITHOUT_DLR_PHONE})).await;

    deliver(&gateway, DELIVERED_WITHOUT_DLR_PHONE, "hello").await;

    let response = wait_for_pdu(&gateway, &trace, "query_sm_resp").await;
    assert_eq!(response["fields"]["message_state"], 2);
}

#[tokio::test]
async fn a_voicemail_password_is_masked_as_text_to_a_port_and_in_every_form_of_long_message() {
    for (long_messages, alphabet) in [("udh", "gsm_packed"), ("sar", "gsm"), ("payload", "gsm")] {
        let gateway = setup()
            .voicemail("")
            .smsc(&format!(
                "long_messages = '{long_messages}'\nalphabet = '{alphabet}'"
            ))
            .quirks(json!({"alphabet": alphabet}))
            .start()
            .await;
        let trace = start_trace(&gateway, json!({"number": PHONE})).await;

        let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
        let to_port = format!("{ANDROID_ACTIVATE};pt=5499;//VVM");
        phone.send_vvm_command(&to_port).await;

        let shown = json!(pdus(&gateway, &trace).await).to_string();
        assert_contains(&shown, "port 5499");
        assert_eq!(shown.matches("STATUS:st=").count(), 2, "{shown}");
        assert_contains(&shown, "pw=**");
        for piece in phone.password.as_bytes().windows(6) {
            let piece = str::from_utf8(piece).unwrap();
            assert!(!shown.contains(piece), "{piece} is in {shown}");
        }
    }
}

#[tokio::test]
async fn a_trace_ends_at_its_time_at_its_count_or_when_stopped_and_outlasts_a_restart() {
    let gateway = setup().start().await;
    let timed = start_trace(&gateway, json!({"number": PHONE, "duration": "1s"})).await;
    let counted = start_trace(&gateway, json!({"number": PHONE, "max_pdus": 3})).await;
    let stopped = start_trace(&gateway, json!({"number": PHONE})).await;
    let running = start_trace(&gateway, json!({"number": PHONE})).await;
    wait_until("the trace's time to pass", async || {
        state(&gateway, &timed).await == "ended"
    })
    .await;

    deliver(&gateway, PHONE, "first").await;
    let stop = format!("/traces/{stopped}/stop");
    let reply = gateway.admin("POST", &stop, Value::Null).await;
    assert_eq!(reply.assert_ok().json()["state"], "ended");
    deliver(&gateway, PHONE, "second").await;
    gateway.terminate().await;
    gateway.restart().await;
    deliver(&gateway, PHONE, "third").await;

    assert!(commands(&gateway, &timed).await.is_empty());
    assert_eq!(commands(&gateway, &counted).await, ONE_DELIVERY[..3]);
    assert_eq!(state(&gateway, &counted).await, "full");
    assert_eq!(commands(&gateway, &stopped).await, ONE_DELIVERY);
    assert_eq!(commands(&gateway, &running).await, ONE_DELIVERY.repeat(3));
    assert_eq!(state(&gateway, &running).await, "running");
}

#[tokio::test]
async fn a_wrong_trace_is_refused_with_the_cause_and_a_started_one_is_audited() {
    const MAX_RUNNING: usize = 10;
    let gateway = setup().start().await;

    for (fields, cause) in [
        (json!({}), "either smsc or number"),
        (
            json!({"smsc": "main", "number": PHONE}),
            "either smsc or number",
        ),
        (json!({"smsc": "mian"}), "main"),
        (json!({"number": "abc"}), "not a telephone number"),
        (json!({"smsc": "main", "duration": "soon"}), "such as 10m"),
        (
            json!({"smsc": "main", "duration": "25h"}),
            "duration must be",
        ),
        (json!({"smsc": "main", "max_pdus": 10_001}), "1 to 10000"),
    ] {
        let reply = gateway.admin("POST", "/traces", fields).await;
        reply.assert_problem(400, cause);
    }
    let unknown = gateway.admin("GET", "/traces/7/pdus", Value::Null).await;
    unknown.assert_problem(404, "trace");

    start_trace(&gateway, json!({"number": PHONE})).await;
    let entry = &gateway.admin_get("/audit").await["entries"][0];
    assert_eq!(entry["action"], "POST /admin/v1/traces");
    assert_eq!(entry["result"]["number"], PHONE);

    for _ in 1..MAX_RUNNING {
        start_trace(&gateway, json!({"smsc": "main"})).await;
    }
    let one_too_many = gateway
        .admin("POST", "/traces", json!({"smsc": "main"}))
        .await;
    one_too_many.assert_problem(400, "stop one first");
}

#[tokio::test]
async fn erasing_a_number_deletes_its_traces_and_its_pdus_in_a_links_trace() {
    let gateway = setup().start().await;
    let of_link = start_trace(&gateway, json!({"smsc": "main"})).await;
    start_trace(&gateway, json!({"number": PHONE})).await;
    deliver(&gateway, CALLER, "kept").await;
    deliver(&gateway, PHONE, "private").await;
    let national = json!({"from": "5555550101", "from_ton": 2, "text": "private"});
    gateway.smsc.deliver_mo(national).await;

    let erasure = json!({"number": PHONE});
    gateway
        .admin("POST", "/erasures", erasure)
        .await
        .assert_ok();

    let traces = gateway.admin_get("/traces").await;
    assert_eq!(field_of_each(&traces["traces"], "id"), [of_link]);
    let stored = gateway
        .database
        .query_texts("SELECT pdu FROM traced_pdus")
        .await
        .concat();
    assert_contains(&stored, "kept");
    assert!(!stored.contains("private"));
    assert!(!stored.contains("5555550101"));
    assert!(
        !gateway
            .admin_get("/audit")
            .await
            .to_string()
            .contains("5555550101")
    );
}

#[tokio::test]
async fn the_command_starts_shows_stops_and_removes_a_trace() {
    let gateway = setup().start().await;
    let started = gateway
        .run_command(&format!("trace start --number {PHONE} --duration 1h"))
        .await;
    started.assert_prints("parlayd trace show");
    let trace = started.stdout.split_whitespace().last().unwrap();
    let run = async |verb: &str| gateway.run_command(&format!("trace {verb} {trace}")).await;
    deliver(&gateway, PHONE, "two\nlines").await;

    let shown = run("show").await;
    for text in [
        "-> main #1  submit_sm",
        "two lines",
        "0x001E receipted_message_id",
    ] {
        shown.assert_prints(text);
    }
    run("show --json")
        .await
        .assert_prints("\"dest_addr_ton\": 1");
    gateway
        .run_command("trace list")
        .await
        .assert_prints("running");
    run("stop").await.assert_prints("ended");
    run("remove").await.assert_success();
    run("show").await.assert_fails_with("is not known");
    gateway
        .run_command("trace start")
        .await
        .assert_fails_with("--smsc");
}

#[tokio::test]
async fn the_console_starts_shows_stops_and_deletes_a_trace_and_markup_stays_text() {
    let gateway = setup().start().await;
    let console = gateway.log_in_to_console().await;
    let refused = console
        .post("/traces", &[("smsc", "main"), ("max_pdus", "many")])
        .await;
    assert_contains(&refused.body, "whole number");

    let started = console
        .post("/traces", &[("smsc", "main"), ("number", "")])
        .await;
    let path = started.header("location").strip_prefix("/console").unwrap();
    deliver(&gateway, PHONE, MARKUP).await;

    let page = console.page(path).await;
    for text in [
        "submit_sm_resp",
        "<dt>destination_addr</dt>",
        "&lt;img src=x",
    ] {
        assert_contains(&page, text);
    }
    assert!(!page.contains("<img src=x"));

    console.submit(path, &[("action", "stop")]).await;
    assert_contains(&console.page("/traces").await, ">ended<");
    console.submit(path, &[("action", "delete")]).await;
    assert_contains(&console.page("/traces").await, "No traces");
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn a_trace_is_started_read_and_stopped_at_a_node_that_does_not_carry_the_pdus() {
    let postgres = Postgres::start().await;
    let database = postgres.create_database().await;
    let sender = setup().database(&database).start().await;
    let unbound = sender.start_peer().await;
    let dead_smsc = Simulator::start(refuse_binds()).await;
    unbound.edit_config(|config| {
        *smsc_sections(config) = vec![smsc_section("main", &dead_smsc, "")];
    });
    unbound.terminate().await;
    unbound.restart().await;

    let trace = start_trace(&unbound, json!({"number": PHONE})).await;
    deliver(&sender, PHONE, "traced").await;
    wait_for_pdu(&unbound, &trace, "deliver_sm_resp").await;

    let stop = format!("/traces/{trace}/stop");
    unbound.admin("POST", &stop, Value::Null).await.assert_ok();
    deliver(&sender, PHONE, "not traced").await;
    assert_eq!(commands(&sender, &trace).await, ONE_DELIVERY);
}
