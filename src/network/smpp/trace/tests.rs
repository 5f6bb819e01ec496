//! Tests of how a trace decodes, selects and masks PDUs.

use proptest::prelude::*;
use serde_json::{Value, json};

use super::layout::Pdu;
use super::mask::{self, Position};
use super::{Direction, describe, select};
use crate::model::sms::address::{Address, Country};
use crate::model::sms::encoding::Encoding;
use crate::network::smpp::codes::command;
use crate::network::smpp::frame::Frame;

const RECEIPT: u8 = 0x04;
const UDHI: u8 = 0x40;
const BINARY: u8 = 0x04;
const UCS2: u8 = 0x08;

/// A `deliver_sm` from 15555550101 to 55501.
fn deliver_sm(esm_class: u8, data_coding: u8, message: &[u8], tlvs: &[u8]) -> Frame {
    let addresses = b"\0\x01\x0115555550101\0\0\x0155501\0";
    let length = u8::try_from(message.len()).unwrap();
    let options = [esm_class, 0, 0, 0, 0, 0, 0, data_coding, 0, length];
    let body = [&addresses[..], &options, message, tlvs].concat();
    Frame::request(command::DELIVER_SM, 1, body)
}

fn described(frame: &Frame) -> Value {
    let pdu = Pdu::split(frame);
    let body = describe::body(&pdu, Direction::FromSmsc, Encoding::default());
    json!({"fields": body.fields, "tlvs": body.tlvs})
}

fn shown_text(esm_class: u8, data_coding: u8, message: &[u8]) -> Value {
    let frame = deliver_sm(esm_class, data_coding, message, &[]);
    described(&frame)["fields"]["short_message"].clone()
}

fn ucs2(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_be_bytes).collect()
}

#[test]
fn commands_and_statuses_have_their_smpp_names_or_else_their_numbers() {
    assert_eq!(describe::command(0x8000_0004), "submit_sm_resp");
    assert_eq!(describe::command(0x8000_0000), "generic_nack");
    assert_eq!(describe::command(0x0001_02AB), "0x000102AB");
    assert_eq!(describe::status(0x58), "0x00000058 ESME_RTHROTTLED");
    assert_eq!(describe::status(0x64), "0x00000064 ESME_RX_T_APPN");
    assert_eq!(describe::status(0x40A), "0x0000040A");
}

#[test]
fn codes_are_masked_however_a_text_writes_them_and_ordinary_words_stay() {
    for (text, shown) in [
        ("Hello, your bread is ready", "Hello, your bread is ready"),
        ("STOP", "STOP"),
        ("Use 482913 to log in", "Use ****** to log in"),
        ("4 8 2 9 or 48-29", "* * * * or **-**"),
        ("G-a7k2pq.", "G-******."),
        ("XKCDQW or xKcdqw", "****** or ******"),
        (
            "Your code is: swordfish. Bye",
            "Your code is: ********** Bye",
        ),
        ("Password:\nsw#rd!", "Password:\n******"),
        ("PIN=abcd;lang=en", "PIN=****;lang=en"),
        (
            "https://a.example/login/abc x",
            "https://a.example/********* x",
        ),
        ("请输入４８２９，谢谢", "请输入****，谢谢"),
        ("رمز ٤٨٢٩", "رمز ****"),
    ] {
        assert_eq!(mask::text(text, Position::WHOLE), shown);
    }
}

#[test]
fn the_name_of_a_secret_masks_the_rest_of_its_sentence_or_line() {
    for (text, shown) in [
        (
            "Your code for Acme is qwerty",
            "Your code *** **** ** ******",
        ),
        ("Password for bob is hunter", "Password *** *** ** ******"),
        ("Your code is abcd efgh. Bye", "Your code is **** ***** Bye"),
        ("PIN:abcd efgh\nthanks", "PIN:**** ****\nthanks"),
        ("Code for A Inc. is qwerty", "Code *** * **** ** ******"),
        (
            "Code for Acme:\r\nqwerty\r\nBye",
            "Code *** *****\r\n******\r\nBye",
        ),
        ("Password ab;cd", "Password **;**"),
        ("Ihr Kennwort: sonnenblume", "Ihr Kennwort: ***********"),
        ("Bestätigungscode abcd", "Bestätigungscode ****"),
        ("Mot de passe : soleil", "Mot de passe : ******"),
        ("Ваш ПАРОЛЬ qwerty", "Ваш ПАРОЛЬ ******"),
        ("Şifreniz qwerty", "Şifreniz ******"),
        ("您的密码是qwerty", "您的密码*******"),
        ("A spinning keyboard passes", "A spinning keyboard passes"),
    ] {
        assert_eq!(mask::text(text, Position::WHOLE), shown);
    }
}

#[test]
fn a_later_part_has_its_first_sentence_masked() {
    let last_part = Position {
        is_first: false,
        is_last: true,
    };
    assert_eq!(
        mask::text("me is qwerty. Bye", last_part),
        "** ** ******* Bye"
    );
}

#[test]
fn a_code_is_masked_in_every_coding_and_not_shown_under_a_wrong_one() {
    let text = "say 482913";
    assert_eq!(shown_text(0, 0, text.as_bytes()), "say ******");
    assert_eq!(shown_text(0, BINARY, text.as_bytes()), "say ******");
    assert_eq!(shown_text(0, UCS2, &ucs2(text)), "say ******");

    assert_eq!(
        shown_text(0, UCS2, text.as_bytes()),
        "(10 bytes, not shown)"
    );
    assert_eq!(
        shown_text(0, 0, &ucs2("pw=abcdef")),
        "(18 bytes, not shown)"
    );
    assert_eq!(shown_text(0, BINARY, &ucs2(text)), "(20 bytes, not shown)");
    assert_eq!(
        shown_text(0, BINARY, &[0x48, 0x29, 0x13]),
        "(3 bytes, not shown)"
    );
}

#[test]
fn a_receipt_shows_its_standard_fields_and_never_its_quote() {
    let fields = "id:7A sub:001 submit date:2612200000 stat: DELIVRD err:000";
    for (rest, shown) in [
        (" Text:abc id:482913", " Text:***"),
        (" imsi:310150 abcdef", " imsi:****** ******"),
    ] {
        let text = format!("{fields}{rest}");
        let shown = format!("{fields}{shown}");

        assert_eq!(shown_text(RECEIPT, 0, text.as_bytes()), shown);
        assert_eq!(shown_text(RECEIPT, UCS2, text.as_bytes()), shown);
        assert_eq!(shown_text(RECEIPT, UCS2, &ucs2(&text)), shown);
    }
}

#[test]
fn text_that_a_wrong_length_or_an_unknown_tlv_carries_is_masked_or_only_counted() {
    let tlvs = b"\x04\x27\0\x01\x02\x15\x01\0\x06482913\x15\x02\0\x04\x48\x29\x13\x01482913";
    let pdu = described(&deliver_sm(0, 0, b"hi", tlvs));

    assert_eq!(
        pdu["tlvs"],
        json!([
            {"tag": "0x0427", "name": "message_state", "length": 1, "value": "2"},
            {"tag": "0x1501", "name": null, "length": 6, "value": "******"},
            {"tag": "0x1502", "name": null, "length": 4, "value": "(4 bytes, not shown)"},
        ])
    );
    assert_eq!(pdu["fields"]["undecoded"], "(6 bytes, not shown)");
}

#[test]
fn a_number_is_recognised_in_each_spelling_and_its_neighbours_are_not() {
    let is_spelling = |country: &str, number: &str, written: &str| {
        let country = Country::try_from(country.to_owned()).unwrap();
        let number = Address::from(number.to_owned());
        select::is_spelling_of(written.as_bytes(), &number, country)
    };

    for written in [
        "447700900123",
        "+447700900123",
        "00447700900123",
        "07700900123",
        "7700900123",
        "99#447700900123",
    ] {
        assert!(is_spelling("US", "+447700900123", written), "{written}");
    }
    assert!(is_spelling("RU", "+79123456789", "89123456789"));
    assert!(is_spelling("US", "55501", "+55501"));

    for written in ["447700900124", "337700900123", "00123", ""] {
        assert!(!is_spelling("GB", "+447700900123", written), "{written}");
    }
    assert!(!is_spelling("US", "55501", "155501"));
}

#[test]
fn a_receipt_is_tied_to_its_submit_by_an_id_in_the_other_base() {
    let response = Frame::request(command::SUBMIT_SM, 1, "").response(0, "00FF\0");
    let id = select::new_message_id(Direction::FromSmsc, &Pdu::split(&response)).unwrap();

    let receipt = deliver_sm(RECEIPT, 0, b"id:0000000255 stat:DELIVRD", &[]);
    let ids = select::reported_message_ids(&Pdu::split(&receipt), Encoding::default());

    assert!(ids.contains(&id), "{id} is not in {ids:?}");
}

proptest! {
    #![proptest_config(crate::model::seeded())]

    /// The passwords use only characters that the rest of the PDU's description lacks.
    #[test]
    fn no_character_of_a_status_password_is_shown_wherever_the_parts_are_cut(
        password in "[jqz~!%]{1,24}",
        part_length in 1usize..60,
        is_to_port: bool,
        is_ucs2: bool,
    ) {
        let status = format!("//VVM:STATUS:st=R;pw={password};lang=en;smtp_pw={password}");
        let chunks: Vec<&[u8]> = status.as_bytes().chunks(part_length).collect();
        let total = u8::try_from(chunks.len()).unwrap();

        for (number, chunk) in (1..).zip(chunks) {
            let mut elements = vec![0x00, 3, 7, total, number];
            let mut data_coding = 0x03;
            let mut data = chunk.to_vec();
            if is_to_port {
                elements.extend([0x05, 4, 0x15, 0x7B, 0, 0]);
                data_coding = BINARY;
            } else if is_ucs2 {
                data_coding = UCS2;
                data = ucs2(str::from_utf8(chunk).unwrap());
            }
            let message = [vec![u8::try_from(elements.len()).unwrap()], elements, data].concat();

            let shown = described(&deliver_sm(UDHI, data_coding, &message, &[])).to_string();

            prop_assert!(!shown.contains(['j', 'q', 'z', '~', '!', '%']), "{}", shown);
            let place = format!("part {number} of {total}");
            prop_assert!(shown.contains(&place), "{}", shown);
        }
    }

    #[test]
    fn masking_any_text_keeps_its_length_and_leaves_no_digit(
        text in "(\\PC|[ ;:=./0-9]|pw|code| is ){0,40}",
        is_first: bool,
        is_last: bool,
    ) {
        let masked = mask::text(&text, Position { is_first, is_last });

        prop_assert_eq!(masked.chars().count(), text.chars().count());
        prop_assert!(!masked.contains(char::is_numeric));
    }

    #[test]
    fn any_pdu_is_described_within_bounds(
        command in prop::sample::select(vec![1u32, 3, 4, 5, 9, 11, 0x102, 0x103, 0x999]),
        is_response: bool,
        esm_class: u8,
        data_coding: u8,
        message in prop::collection::vec(any::<u8>(), 0..255),
        rubbish: Vec<u8>,
    ) {
        let response_bit = if is_response { command::RESPONSE } else { 0 };
        let with_any_body = Frame::request(command | response_bit, 1, rubbish.clone());
        let with_any_message = deliver_sm(esm_class, data_coding, &message, &rubbish);

        for frame in [with_any_body, with_any_message] {
            let ids = select::reported_message_ids(&Pdu::split(&frame), Encoding::default());
            prop_assert!(ids.len() <= 6);
            prop_assert!(described(&frame).to_string().len() < 10_000);
        }
    }
}
