//! The settings of an `[[smsc]]` section that adapt binds, addresses and TLVs to a carrier.

use crate::support::*;

const UK_PHONE: &str = "+447700900123";

/// Sends a text from one of the partner's senders, and returns its last `submit_sm`.
async fn submit_of(
    gateway: &TestGateway,
    partner: &str,
    sender: &str,
    to: &str,
    text: &str,
) -> Value {
    let client = gateway.partner(partner);
    let parts = send_sms_parts(&[to], text) + &format!("<p:senderName>{sender}</p:senderName>");
    let id = client.call("sendSms", &parts).await.request_id();
    client.wait_for_status(&id, &[DELIVERED]).await;
    gateway.smsc.submits().await.pop().unwrap()
}

/// Delivers an MO message, and returns its sender as the partner is given it.
async fn sender_of_mo(gateway: &TestGateway, from: &str, from_ton: u8) -> String {
    let message = json!({"from": from, "from_ton": from_ton, "text": "hi"});
    gateway.smsc.deliver_mo(message).await;
    let reply = gateway.app().get_received_sms("all").await;
    reply.xml_texts("senderAddress").remove(0)
}

#[tokio::test]
async fn tlvs_are_added_for_the_link_a_partner_a_sender_and_a_template() {
    let tlvs = "tlvs = [
        { tag = 0x1400, text = '110200' },
        { tag = 0x1400, text = '110299', partner = 'bank' },
        { tag = 0x1401, hex = '00ff', sender = 'Bakery' },
        { tag = 0x1401, text = '7', sender = 'Bakery', template = 'Order {#var#} is ready' },
    ]";
    let quirks = json!({"required_tlvs": [0x1400]});
    let gateway = setup().smsc(tlvs).quirks(quirks).start().await;
    gateway.put_partner("bank", json!({})).await.assert_ok();
    let entity = hex::encode("110200");
    let long_text = "a".repeat(200);

    for (partner, sender, text, expected) in [
        ("app", "55501", "hello", json!({"0x1400": entity})),
        ("app", "55501", &long_text, json!({"0x1400": entity})),
        (
            "bank",
            "55501",
            "hello",
            json!({"0x1400": hex::encode("110299")}),
        ),
        (
            "app",
            "Bakery",
            "hello",
            json!({"0x1400": entity, "0x1401": "00ff"}),
        ),
        (
            "app",
            "Bakery",
            "Order 12 is ready",
            json!({"0x1400": entity, "0x1401": "37"}),
        ),
    ] {
        let submit = submit_of(&gateway, partner, sender, PHONE, text).await;
        assert_eq!(submit["tlvs"], expected, "{partner} {sender} {text}");
    }
}

#[tokio::test]
async fn a_carrier_that_wants_national_numbers_gets_them_and_its_receipts_match() {
    let settings = "destination_rules = [{ prefix = '+44', replace_with = '0', ton = 2, npi = 1 }]";
    let gateway = setup()
        .smsc(settings)
        .quirks(json!({"number_ton": 2}))
        .start()
        .await;

    let submit = submit_of(&gateway, "app", "55501", UK_PHONE, "hello").await;

    assert_eq!(
        submit["to"],
        json!({"ton": 2, "npi": 1, "address": "07700900123"})
    );
}

#[tokio::test]
async fn senders_can_be_rewritten_and_given_a_type_of_number() {
    let settings = "source_rules = [
        { prefix = '555', ton = 3, npi = 9 },
        { address = '80001' },
    ]";
    let gateway = setup().smsc(settings).start().await;

    let submit = submit_of(&gateway, "app", "55501", PHONE, "hello").await;
    assert_eq!(
        submit["from"],
        json!({"ton": 3, "npi": 9, "address": "55501"})
    );
    assert_eq!(
        submit["to"],
        json!({"ton": 1, "npi": 1, "address": "15555550101"})
    );

    let submit = submit_of(&gateway, "app", "Bakery", PHONE, "hello").await;
    assert_eq!(
        submit["from"],
        json!({"ton": 0, "npi": 1, "address": "80001"})
    );
}

#[tokio::test]
async fn a_name_has_the_configured_type_of_number() {
    let gateway = setup().smsc("name_ton = 0\nname_npi = 1").start().await;
    let parts = send_sms_parts(&[PHONE], "hello") + "<p:senderName>Bakery</p:senderName>";

    gateway.app().call("sendSms", &parts).await.assert_ok();

    gateway.smsc.wait_for_count("submits", 1).await;
    let submits = gateway.smsc.submits().await;
    assert_eq!(
        submits[0]["from"],
        json!({"ton": 0, "npi": 1, "address": "Bakery"})
    );
}

#[tokio::test]
async fn inbound_numbers_of_unknown_type_are_read_as_the_link_is_set() {
    for (setting, from, expected) in [
        (
            "unknown_numbers = 'auto'",
            "447700900123",
            "tel:+43447700900123",
        ),
        (
            "unknown_numbers = 'international'",
            "447700900123",
            "tel:+447700900123",
        ),
        (
            "unknown_numbers = 'international'",
            "00447700900123",
            "tel:+447700900123",
        ),
        (
            "unknown_numbers = 'national'",
            "4355501234",
            "tel:+434355501234",
        ),
        (
            "unknown_numbers = 'national'",
            "06645550101",
            "tel:+436645550101",
        ),
        (
            "inbound_rules = [{ prefix = '07', replace_with = '+447' }]",
            "07700900123",
            "tel:+447700900123",
        ),
    ] {
        let gateway = setup().config("country = 'AT'").smsc(setting).start().await;
        gateway.register("all", json!({})).await.assert_ok();

        assert_eq!(sender_of_mo(&gateway, from, 0).await, expected, "{setting}");
    }
}

#[tokio::test]
async fn an_inbound_message_reaches_a_long_short_code_and_a_national_service_number() {
    for unknown_numbers in ["auto", "international"] {
        let settings = format!("unknown_numbers = '{unknown_numbers}'");
        let gateway = setup().smsc(&settings).start().await;
        let numbers = json!({"numbers": ["short:5550112345", "+15550112346"]});
        gateway.put_partner("app", numbers).await.assert_ok();

        for (number, digits) in [
            ("short:5550112345", "5550112345"),
            ("+15550112346", "5550112346"),
        ] {
            gateway
                .register(digits, json!({"number": number}))
                .await
                .assert_ok();
            gateway
                .smsc
                .deliver_mo(json!({"to": digits, "text": "hi"}))
                .await;

            assert_eq!(
                gateway.app().take_received_texts(digits).await,
                ["hi"],
                "{number}"
            );
        }
    }
}

#[tokio::test]
async fn the_bind_has_the_configured_range_and_comes_from_the_configured_address() {
    let settings =
        "address_range = '^555'\nbind_ton = 2\nbind_npi = 1\nlocal_address = '127.0.0.2'";
    let gateway = setup().smsc(settings).start().await;
    gateway.smsc.wait_for_count("binds", 1).await;

    let expected = json!({
        "pdu": "bind_transceiver",
        "interface_version": 0x34,
        "ton": 2,
        "npi": 1,
        "address_range": "^555",
        "peer": "127.0.0.2",
    });
    assert_eq!(gateway.smsc.last_bind().await, expected);
}

#[tokio::test]
async fn one_link_can_only_transmit_while_another_only_receives() {
    let simulator = Simulator::start(json!({})).await;
    let gateway = setup()
        .smsc("mode = 'transmitter'")
        .extra_smsc(
            "receiver",
            &simulator,
            "mode = 'receiver'\naccount = 'main'",
        )
        .start_with(simulator)
        .await;

    gateway.wait_for_link_states(&["up", "up"]).await;
    let id = gateway
        .app()
        .send(&as_strs(&phone_numbers(30)), "hello")
        .await;

    gateway.app().wait_for_status(&id, &[DELIVERED; 30]).await;
    assert_eq!(gateway.smsc.count("bind_attempts").await, 2);
    assert_eq!(gateway.smsc.count("submits").await, 30);
}

#[tokio::test]
async fn an_smsc_that_knows_only_version_3_3_carries_a_long_message() {
    let quirks =
        json!({"only_version_3_3": true, "receipt_form": "text", "ids": "hex_then_decimal"});
    let gateway = setup()
        .smsc("version = '3.3'\nmode = 'separate'")
        .quirks(quirks)
        .start()
        .await;
    let text = "a".repeat(200);

    gateway
        .app()
        .send_and_wait_for(PHONE, &text, DELIVERED)
        .await;

    assert_eq!(gateway.smsc.handset(PHONE).await, [text]);
}

#[tokio::test]
async fn a_setting_that_cannot_work_is_named() {
    let gateway = setup().start().await;

    for (lines, cause) in [
        ("version = '3.3'", "has no transceiver"),
        ("mode = 'receiver'", "a mode that can send"),
        ("tlvs = [{ tag = 0x1400 }]", "either text or hex"),
        (
            "tlvs = [{ tag = 0x1400, hex = 'f' }]",
            "pairs of hexadecimal digits",
        ),
        (
            "tlvs = [{ tag = 0x0424, text = 'x' }]",
            "writes the tag 0x0424 itself",
        ),
        ("destination_rules = [{ prefix = '+44' }]", "give each rule"),
        (
            "destination_rules = [{ address = '123' }]",
            "every message to one number",
        ),
        ("inbound_rules = [{ ton = 1 }]", "remove ton and npi"),
        ("receipt_states = { SPAM = 'bad' }", "impossible"),
        ("account = 'a b'", "smsc[0].account"),
        (
            "alphabet = 'ascii'\nshift_tables = ['turkish']",
            "smsc[0].shift_tables",
        ),
    ] {
        gateway.edit_config(|config| {
            *smsc_sections(config) = vec![smsc_section("main", &gateway.smsc, lines)];
        });
        gateway.run_command("check").await.assert_fails_with(cause);
    }
}
