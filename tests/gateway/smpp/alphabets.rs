//! National language tables, flash codings, inbound codings and the replacing of punctuation.

use crate::support::*;

/// The bit of `esm_class` that announces a user data header.
const UDHI: u8 = 0x40;

/// A word of each language and its septets, in the order of the national language identifiers.
/// Each word needs its language's single shift table and, except in Spanish, its locking shift
/// table. The septets come from the Python package gsmcodecs.
const NATIONAL_WORDS: [(&str, &str); 13] = [
    ("kış{", "6b071d1b28"),
    ("Ángel", "1b416e67656c"),
    ("ãoΦ", "7b6f1b12"),
    ("বাংলা১", "40500146501b1a"),
    ("ગુજરાત૧", "17531d4450271b1d"),
    ("हिंदी१", "4d51012b521b1d"),
    ("ಕರ೧", "15441b1d"),
    ("മലയാളം൧", "4246435047011b1d"),
    ("ଓଡିଆ୧", "132451041b1d"),
    ("ਪੰਜਾਬ੧", "3d7b1d50401b1d"),
    ("தமிழ்௧", "274251485f1b1d"),
    ("తెలుగు౧", "2758465317531b1d"),
    ("اردو۱", "00251a531b1d"),
];

/// Starts a gateway whose link and whose simulated SMSC have this alphabet, with further lines of
/// the `[[smsc]]` section. The registration `all` takes every inbound message.
async fn start(alphabet: &str, lines: &str) -> TestGateway {
    let gateway = setup()
        .smsc(&format!("alphabet = '{alphabet}'\n{lines}"))
        .quirks(json!({"alphabet": alphabet}))
        .start()
        .await;
    gateway.register("all", json!({})).await.assert_ok();
    gateway
}

/// Delivers one `deliver_sm` for each item of `pdus`, and returns the texts that the partner gets.
async fn receive(gateway: &TestGateway, pdus: &[&str], esm_class: u8, coding: u8) -> Vec<String> {
    for pdu in pdus {
        let mo = json!({"hex": [pdu], "esm_class": esm_class, "data_coding": coding});
        gateway.smsc.deliver_mo(mo).await;
    }
    gateway.app().take_received_texts("all").await
}

/// Sends a REST request with these fields, and returns its submits once it is delivered.
async fn submits_of(gateway: &TestGateway, fields: Value) -> Vec<Value> {
    let rest = gateway.app().rest();
    rest.submits_of(rest.send(fields)).await
}

async fn send_text(gateway: &TestGateway, text: &str) -> Vec<Value> {
    submits_of(
        gateway,
        json!({"outboundSMSTextMessage": {"message": text}}),
    )
    .await
}

async fn send_flash(gateway: &TestGateway, text: &str) -> Value {
    let fields = json!({
        "outboundSMSTextMessage": null,
        "outboundSMSFlashMessage": {"flashMessage": text},
    });
    submits_of(gateway, fields).await.remove(0)
}

async fn last_text_on_phone(gateway: &TestGateway) -> String {
    gateway.smsc.handset(PHONE).await.pop().unwrap()
}

/// Packs septets after `fill_bits` zero bits, pads them with zero bits, and returns hexadecimal.
fn packed(septets: &[u8], fill_bits: usize) -> String {
    let mut bytes = vec![0u8; (fill_bits + septets.len() * 7).div_ceil(8)];
    for (index, septet) in septets.iter().enumerate() {
        for bit in 0..7 {
            let position = fill_bits + index * 7 + bit;
            bytes[position / 8] |= ((septet >> bit) & 1) << (position % 8);
        }
    }
    hex::encode(bytes)
}

#[tokio::test]
async fn inbound_text_is_read_in_the_shift_tables_that_its_header_names() {
    let gateway = start("gsm", "").await;

    assert_eq!(
        receive(&gateway, &["032401016b1b691b73"], UDHI, 0).await,
        ["kış"]
    );
    assert_eq!(
        receive(&gateway, &["032501016b071d1b65"], UDHI, 0).await,
        ["kış€"]
    );

    for ((word, septets), language) in NATIONAL_WORDS.into_iter().zip(1u8..) {
        let pdu = format!("062401{language:02x}2501{language:02x}{septets}");
        assert_eq!(receive(&gateway, &[&pdu], UDHI, 0).await, [word]);
    }

    // A reserved language is ignored, and UCS-2 has no shift tables.
    assert_eq!(
        receive(&gateway, &["0324017f6b1b691b65"], UDHI, 0).await,
        ["ki€"]
    );
    assert_eq!(receive(&gateway, &["032501010416"], UDHI, 8).await, ["Ж"]);
}

#[tokio::test]
async fn each_inbound_part_is_read_in_its_own_shift_tables() {
    let gateway = start("gsm", "").await;

    // Part 1 has the Turkish locking shift table, and ends in an escape. Part 2 has the Turkish
    // single shift table, and part 3 has the default tables.
    let parts = [
        "05000307030307",
        "0800030703012501016b071b",
        "0800030703022401017307",
    ];

    assert_eq!(receive(&gateway, &parts, UDHI, 0).await, ["kışìì"]);
}

#[tokio::test]
async fn a_packed_inbound_text_is_read_in_its_shift_table() {
    let gateway = start("gsm_packed", "").await;
    let pdu = format!("03240101{}", packed(b"k\x1bi\x1bs", 3));

    assert_eq!(receive(&gateway, &[&pdu], UDHI, 0).await, ["kış"]);
}

#[tokio::test]
async fn a_shift_table_is_used_only_when_it_saves_parts() {
    let gateway = start("gsm", "shift_tables = ['hindi', 'turkish']").await;
    let turkish = |letters: usize| format!("ş{}", "a".repeat(letters));

    // Each case has a text, its number of parts, its `data_coding`, and the start of its user data.
    for (text, parts, coding, start) in [
        (turkish(69), 1, 8, "015f"),
        (turkish(70), 1, 0, "032401011b73"),
        // After a header of four bytes, an SMS holds 155 septets.
        (turkish(153), 1, 0, "032401011b73"),
        (turkish(154), 1, 0, "032501011d"),
        (turkish(155), 2, 0, "082401010003"),
        // With a concatenation element too, a part holds 149 septets.
        (turkish(297), 2, 0, "082501010003"),
        (turkish(298), 3, 0, "082401010003"),
        ("हिंदी१".repeat(20), 1, 0, "06240106250106"),
        ("a".repeat(200), 2, 0, "050003"),
        // The link does not name Portuguese.
        ("ã".repeat(100), 2, 8, "050003"),
    ] {
        let submits = send_text(&gateway, &text).await;

        assert_eq!(submits.len(), parts, "{text}");
        assert_eq!(submits[0]["data_coding"], coding, "{text}");
        let sent = submits[0]["user_data"].as_str().unwrap();
        assert!(sent.starts_with(start), "{text}: {sent}");
        assert_eq!(last_text_on_phone(&gateway).await, text);
    }
}

#[tokio::test]
async fn shift_tables_are_named_in_every_part_however_the_smsc_takes_long_messages() {
    let text = "Kış güneşi doğdu. ".repeat(12);

    for alphabet in ["gsm", "gsm_packed"] {
        for (method, submit_count, header) in [
            ("udh", 2, "082401010003"),
            ("sar", 2, "03240101"),
            ("payload", 1, "03240101"),
        ] {
            let lines = format!("shift_tables = ['turkish']\nlong_messages = '{method}'");
            let gateway = start(alphabet, &lines).await;

            let submits = send_text(&gateway, &text).await;

            assert_eq!(submits.len(), submit_count, "{alphabet} {method}");
            for submit in &submits {
                assert_eq!(submit["esm_class"], UDHI);
                assert!(submit["user_data"].as_str().unwrap().starts_with(header));
            }
            assert_eq!(last_text_on_phone(&gateway).await, text);
        }
    }
}

#[tokio::test]
async fn packed_septets_start_at_a_septet_boundary_after_the_shift_table_element() {
    let gateway = start("gsm_packed", "shift_tables = ['turkish']").await;

    let submits = send_text(&gateway, &"kış".repeat(30)).await;

    let septets = packed(&b"k\x1bi\x1bs".repeat(30), 3);
    assert_eq!(submits[0]["user_data"], format!("03240101{septets}"));
}

#[tokio::test]
async fn a_shift_table_never_turns_a_text_into_voicemail_signalling() {
    let gateway = start("gsm", "shift_tables = ['hindi']").await;
    // In the Hindi locking shift table, these letters have the septets of "//VVM".
    let disguised = format!("\u{928}\u{928}\u{944}\u{944}\u{939}:{}", "a".repeat(80));

    assert_eq!(send_text(&gateway, &disguised).await[0]["data_coding"], 8);
    assert_eq!(
        send_text(&gateway, &format!("a {disguised}")).await[0]["data_coding"],
        0
    );
}

#[tokio::test]
async fn the_bytes_of_a_flash_message_fit_its_coding() {
    for (alphabet, lines, coding, bytes) in [
        ("latin1", "", 0x10, "0005111b65"),
        ("ascii", "flash_coding = 0xF0", 0xF0, "0005111b65"),
        ("gsm", "flash_coding = 0x10", 0x10, "0005111b65"),
        (
            "gsm_packed",
            "flash_coding = 0xF0",
            0xF0,
            &packed(b"\0\x05\x11\x1be", 0),
        ),
    ] {
        let gateway = start(alphabet, lines).await;

        let gsm = send_flash(&gateway, "@é_€").await;
        let ucs2 = send_flash(&gateway, "ж").await;

        assert_eq!(gsm["data_coding"], coding, "{alphabet}");
        assert_eq!(gsm["user_data"], bytes, "{alphabet}");
        assert_eq!(ucs2["data_coding"], 0x18);
        assert_eq!(gateway.smsc.handset(PHONE).await, ["@é_€", "ж"]);
    }
}

#[tokio::test]
async fn every_inbound_data_coding_is_read_and_a_reserved_one_is_gsm() {
    // Only `data_coding` 0 depends on the link's alphabet.
    let gateway = start("latin1", "").await;

    for (coding, bytes, text) in [
        (0x00, "40e9", "@é"),
        (0x01, "405f", "@_"),
        (0x02, "c3a9", "é"),
        (0x03, "e9", "é"),
        (0x04, "e9", "é"),
        (0x05, "93fa967b", "日本"),
        (0x05, "1b2442467c4b5c1b2842", "日本"),
        (0x06, "b6", "Ж"),
        (0x07, "e0", "א"),
        (0x08, "0416", "Ж"),
        (0x09, "e29880", "☀"),
        (0x0A, "1b2442467c4b5c1b2842", "日本"),
        (0x0D, "c6fc8fb0a1", "日丂"),
        (0x0E, "c7d1b1db", "한글"),
        (0x18, "0416", "Ж"),
        (0xE0, "0416", "Ж"),
        (0xF5, "c3a9", "é"),
    ] {
        assert_eq!(
            receive(&gateway, &[bytes], 0, coding).await,
            [text],
            "{coding:#x}"
        );
    }
    for coding in [
        0x0B, 0x0C, 0x0F, 0x10, 0x1C, 0x4C, 0x80, 0xBF, 0xC8, 0xD0, 0xF1,
    ] {
        assert_eq!(
            receive(&gateway, &["000511"], 0, coding).await,
            ["@é_"],
            "{coding:#x}"
        );
    }

    // A Korean character is divided between two parts.
    let parts = ["050003010201c7d1b1", "050003010202db"];
    assert_eq!(receive(&gateway, &parts, UDHI, 0x0E).await, ["한글"]);
}

#[tokio::test]
async fn inbound_codings_corrects_an_smsc_that_mislabels_its_text() {
    let overrides = "inbound_codings = [{ data_coding = 0, charset = 'utf8' }, \
                     { data_coding = 3, charset = 'gsm' }]";
    let gateway = start("gsm", overrides).await;

    assert_eq!(receive(&gateway, &["40c3a9"], 0, 0).await, ["@é"]);
    assert_eq!(receive(&gateway, &["0005"], 0, 3).await, ["@é"]);
    assert_eq!(receive(&gateway, &["0416"], 0, 8).await, ["Ж"]);
    assert_eq!(send_text(&gateway, "@é").await[0]["user_data"], "0005");
}

#[tokio::test]
async fn a_full_packed_part_keeps_its_final_at_sign_unless_it_is_the_last() {
    let gateway = start("gsm_packed", "").await;
    let letters = "a".repeat(152);

    // A part of 152 septets with zero padding has the same bytes as one that goes on with "@".
    let full = packed(letters.as_bytes(), 1);
    for (reference, second_part, text) in [
        (1, packed(b"b.example", 1), format!("{letters}@b.example")),
        // The last part is as long as the first, and its zero bits are padding.
        (2, full.clone(), format!("{letters}@{letters}")),
        // The phone has left the last septet empty, so as not to divide the euro sign.
        (3, packed(b"\x1be", 1), format!("{letters}€")),
    ] {
        let first = format!("0500030{reference}0201{full}");
        let second = format!("0500030{reference}0202{second_part}");
        assert_eq!(receive(&gateway, &[&first, &second], UDHI, 0).await, [text]);
    }

    assert_eq!(
        receive(&gateway, &[&packed(b"1234567", 0)], 0, 0).await,
        ["1234567"]
    );
}

#[tokio::test]
async fn punctuation_is_replaced_only_when_that_keeps_the_text_out_of_ucs2() {
    let gateway = start(
        "gsm",
        "replace_punctuation = true\nshift_tables = ['turkish']",
    )
    .await;
    let filler = "a".repeat(140);

    for (text, on_phone, coding) in [
        (format!("It’s {filler}"), format!("It's {filler}"), 0),
        ("“A” –\u{A0}b…".to_owned(), "\"A\" - b...".to_owned(), 0),
        (format!("ş’{filler}"), format!("ş'{filler}"), 0),
        ("ж’".to_owned(), "ж’".to_owned(), 8),
        // Three dots for each ellipsis would need a second part.
        ("…".repeat(60), "…".repeat(60), 8),
    ] {
        let submits = send_text(&gateway, &text).await;

        assert_eq!(submits.len(), 1, "{text}");
        assert_eq!(submits[0]["data_coding"], coding, "{text}");
        assert_eq!(last_text_on_phone(&gateway).await, on_phone);
    }

    let unchanged = start("gsm", "").await;
    assert_eq!(
        send_text(&unchanged, &format!("It’s {filler}")).await.len(),
        3
    );
}

#[tokio::test]
async fn replacing_punctuation_never_turns_a_text_into_voicemail_signalling() {
    let gateway = start("gsm", "replace_punctuation = true").await;

    for text in [
        "\u{2215}\u{2215}VVM:SYNC:x",
        "//V\u{200B}VM:STA\u{AD}TUS:st=R;rc=0",
    ] {
        assert_eq!(send_text(&gateway, text).await[0]["data_coding"], 8);
        assert_eq!(last_text_on_phone(&gateway).await, text);
    }
}

#[tokio::test]
async fn voicemail_signalling_is_sent_exactly_as_the_phone_asked() {
    let gateway = setup()
        .voicemail("")
        .smsc("replace_punctuation = true\nshift_tables = ['turkish']")
        .start()
        .await;
    let grant = json!({"voicemail": true});
    gateway.put_partner("app", grant).await.assert_ok();
    // The GSM alphabet lacks the backtick in this client prefix.
    let activate = "Activate:pv=12;ct=X;//`X";
    let phone = gateway.activated_phone(PHONE, activate).await;

    let submits = send_text(&gateway, "//VVM:SYNC:ev=MBU;c=4").await;

    assert_eq!(phone.next_sms().await, "//`X:SYNC:ev=MBU;c=4");
    assert_eq!(submits.last().unwrap()["esm_class"], 0, "no shift table");
}
