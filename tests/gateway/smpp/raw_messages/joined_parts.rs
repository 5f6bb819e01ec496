//! A phone joins any parts that have the same concatenation reference, even if they come from
//! different requests. No such parts may add up to a SYNC or STATUS.

use super::*;

/// A STATUS for a phone whose client prefix looks like an ordinary word.
const OWN_PREFIX_STATUS: &str = "XVVM:STATUS:st=R;srv=elsewhere.example";

/// A kind of message that the gateway or the SMSC splits.
#[derive(Clone, Copy, Debug)]
enum LongMessage {
    /// A text that also has this character, which decides its coding.
    Text(char),
    Flash,
    Binary,
    /// 8-bit data to an application port.
    Raw,
}

/// Each kind of long message, with the characters in one of its parts. The smaller size of each
/// pair is that of an SMSC that splits the message itself, and uses 16-bit references.
const PART_SIZES: [(LongMessage, usize); 11] = [
    (LongMessage::Text('a'), 153),
    (LongMessage::Text('a'), 152),
    (LongMessage::Text('ж'), 67),
    (LongMessage::Text('ж'), 66),
    // An SMSC whose alphabet is ASCII gets this text as UCS-2.
    (LongMessage::Text('é'), 67),
    (LongMessage::Text('é'), 66),
    (LongMessage::Flash, 153),
    (LongMessage::Binary, 134),
    (LongMessage::Binary, 133),
    (LongMessage::Raw, 128),
    (LongMessage::Raw, 127),
];

impl LongMessage {
    async fn send(self, gateway: &TestGateway, text: &str) -> Reply {
        let rest = gateway.app().rest();
        match self {
            Self::Text(last) => rest.send(text_fields(&format!("{text};{last}"))).await,
            Self::Flash => {
                let fields = json!({
                    "outboundSMSTextMessage": null,
                    "outboundSMSFlashMessage": {"flashMessage": text},
                });
                rest.send(fields).await
            }
            Self::Binary => rest.send_binary(&[], text.as_bytes()).await,
            Self::Raw => {
                let port = [(DESTINATION_PORT, "5499")];
                rest.send_binary(&port, text.as_bytes()).await
            }
        }
    }
}

fn text_fields(text: &str) -> Value {
    json!({"outboundSMSTextMessage": {"message": text}})
}

/// Harmless words of `length` characters in all, the last of which is a space.
fn words(length: usize) -> String {
    let mut text = "to ".repeat(length);
    text.truncate(length - 1);
    text + " "
}

/// Returns whether a send was accepted. A send that was not must be refused as signalling.
fn is_accepted(reply: &Reply) -> bool {
    if reply.status != 201 {
        reply.assert_rest_error(403, "POL0001", &["voicemail"], "signalling");
    }
    reply.status == 201
}

#[tokio::test]
async fn wherever_a_status_is_cut_no_message_may_carry_one_of_its_two_halves() {
    let gateway = setup().voicemail("").start().await;
    let end_of_prefix = "XVVM".len();
    let end_of_separator = "XVVM:STATUS:".len();

    for cut in [0, 2, end_of_prefix, 5, 8, end_of_separator, 14] {
        let (start, rest) = OWN_PREFIX_STATUS.split_at(cut);

        // The half that has the separator's first colon is refused, whatever message carries it.
        let is_start_refused = cut > end_of_prefix;
        let (header, half) = if is_start_refused {
            ("050003070201", start)
        } else {
            ("050003070202", rest)
        };
        let raw_part = [(UDH, header), (CODING, "0")];
        assert_refused_as_signalling(&gateway, &raw_part, half.as_bytes()).await;

        for (kind, size) in PART_SIZES {
            let text = if is_start_refused {
                // A phone may skip the spaces before a client prefix.
                format!("{start:>size$} {}", words(20))
            } else {
                words(size) + rest
            };
            let reply = kind.send(&gateway, &text).await;
            assert!(!is_accepted(&reply), "{kind:?}: {text:?}");
        }
    }

    gateway.assert_nothing_was_sent().await;
}

#[tokio::test]
async fn a_part_that_other_parts_could_give_the_fields_of_a_status_is_refused() {
    let gateway = setup().voicemail("").start().await;

    for grant in [false, true] {
        let profile = json!({"voicemail": grant});
        gateway.put_partner("app", profile).await.assert_ok();

        for (kind, size) in PART_SIZES {
            let in_first_part = format!("XVVM:STATUS:x={}", words(200));
            let in_middle_part = format!("{}VM:sync:x={}", words(size), words(200));
            for text in [in_first_part, in_middle_part] {
                let reply = kind.send(&gateway, &text).await;
                assert!(!is_accepted(&reply), "{kind:?}: {text:?}");
            }
        }
    }

    // The bytes of this text in UCS-2 are the rest of a STATUS in ASCII.
    let (pairs, _) = b":STATUS:st=R;rc=0;".as_chunks();
    let units: Vec<u16> = pairs.iter().copied().map(u16::from_be_bytes).collect();
    let text = words(67) + &String::from_utf16_lossy(&units);
    let reply = gateway.app().rest().send(text_fields(&text)).await;
    assert!(!is_accepted(&reply));

    gateway.assert_nothing_was_sent().await;
}

#[tokio::test]
async fn prose_about_a_status_is_sent_wherever_the_parts_are_cut() {
    let gateway = setup().voicemail("").start().await;

    for (kind, size) in PART_SIZES {
        for text in [
            format!("Status: shipped. {}", words(200)),
            format!("{}Order: STATUS: sent {}", words(size), words(200)),
            format!("{}https://a.example/?st=1 {}", words(size), words(200)),
            format!("{}Order:Status: shipped", words(size)),
            format!("{}db1:status:down {}", words(20), words(200)),
        ] {
            let reply = kind.send(&gateway, &text).await;
            assert!(is_accepted(&reply), "{kind:?}: {text:?}");
        }
    }

    let one_sms = text_fields("Order:Status: shipped");
    gateway.app().rest().send(one_sms).await.assert_created();
}

#[tokio::test]
async fn a_link_uses_no_encoding_that_starts_a_part_with_the_rest_of_a_status() {
    let link = "replace_punctuation = true\nshift_tables = ['turkish']";
    let gateway = setup().smsc(link).start().await;
    let rest = gateway.app().rest();

    // Each case has a character that the link keeps out of UCS-2, and how many more characters then
    // fit into the first part.
    for (first, length) in [('’', 152), ('ş', 147)] {
        for (ending, starts_a_part) in [(":HELLO:st=R;rc=0", true), (":STATUS:st=R;rc=0", false)] {
            let text = format!("{first}{}{ending}", words(length));

            let submits = rest.submits_of(rest.send(text_fields(&text))).await;

            let last_part = user_data(submits.last().unwrap());
            let after_header = &last_part[usize::from(last_part[0]) + 1..];
            assert_eq!(after_header == ending.as_bytes(), starts_a_part, "{text}");
        }
    }
}
