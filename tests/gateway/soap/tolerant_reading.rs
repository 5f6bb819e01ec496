use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::support::*;

fn usual(text: &str) -> String {
    envelope("sendSms", "", &sms(&[PHONE], text))
}

async fn assert_shown(world: &World, expected: &[&str]) {
    world
        .smsc
        .wait_for_count("submits", expected.len() as u64)
        .await;
    assert_eq!(world.smsc.handset(PHONE).await, expected);
}

#[tokio::test]
async fn sloppy_shapes_send_the_same_sms() {
    let world = setup().start().await;
    let nil = "xmlns:i='http://www.w3.org/2001/XMLSchema-instance' i:nil='true'";
    let shapes = [
        format!(
            "<Envelope><Body><sendSms><message>hi</message><addresses>{PHONE}</addresses></sendSms></Body></Envelope>"
        ),
        format!(
            "\n <?xml version='1.0'?><x:Envelope><x:Header><x:Body><y:sendSMS><y:addresses>\n{PHONE}\n</y:addresses><y:message>hi</y:message></y:sendSMS></x:Body></x:Header></x:Envelope>\n"
        ),
        envelope(
            "sendSms",
            "<session><id>1</id></session>",
            &format!(
                "<p:priority>5</p:priority><!-- c -->{}<extra><senderName>Bank</senderName></extra>",
                sms(&[PHONE], "hi")
            ),
        ),
        envelope(
            "sendSms",
            "",
            &format!(
                "<p:senderName> </p:senderName><p:charging/><p:receiptRequest><endpoint/></p:receiptRequest>{}",
                sms(&[PHONE], "hi")
            ),
        ),
        envelope(
            "sendSms",
            "",
            &format!(
                "<p:senderName {nil}/><p:charging {nil}/><p:receiptRequest {nil}/>{}",
                sms(&[PHONE], "hi")
            ),
        ),
        envelope(
            "sendSms",
            "",
            &format!("<p:addresses><item>{PHONE}</item></p:addresses><p:message>hi</p:message>"),
        ),
        envelope(
            "sendSms",
            "<other s:mustUnderstand='0'/><other s:mustUnderstand='1' s:actor='urn:someone-else'/>",
            &sms(&[PHONE], "hi"),
        ),
    ];
    for shape in &shapes {
        assert_contains(
            &world.app().post(shape.clone()).await.ok().body,
            "/sms/send/v2_2/local",
        );
    }
    assert_shown(&world, &["hi"; 7]).await;
}

#[tokio::test]
async fn message_text_is_kept_exactly() {
    let world = setup().start().await;
    let parts = format!(
        "<p:addresses>{PHONE}</p:addresses><p:message>  a &amp;lt; &#x20AC;<![CDATA[ <b>&amp; ]]><!-- no -->&#13;\n c </p:message>"
    );
    world.app().call("sendSms", &parts).await.ok();
    assert_shown(&world, &["  a &lt; € <b>&amp; \r\n c "]).await;
}

#[tokio::test]
async fn other_encodings_marks_and_line_ends_give_the_same_sms() {
    let world = setup().start().await;
    let plain = usual("Café €5\nto go");
    let declared = |name: &str| format!("<?xml version=\"1.0\" encoding=\"{name}\"?>\n{plain}");
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>()
    };
    let windows = |text: &str| encoding_rs::WINDOWS_1252.encode(text).0.into_owned();
    let bodies = [
        (
            format!("\u{FEFF}{plain}").into_bytes(),
            "text/xml; charset=iso-8859-1",
        ),
        (
            utf16(&format!("\u{FEFF}{}", declared("utf-8")), u16::to_le_bytes),
            "text/xml",
        ),
        (
            utf16(&declared("utf-16"), u16::to_be_bytes),
            "application/x-www-form-urlencoded",
        ),
        (declared("utf-16").into_bytes(), "text/plain"),
        (windows(&plain), "text/xml;charset=\"Windows-1252\""),
        (windows(&declared("windows-1252")), "application/json"),
        (
            encoding_rs::GB18030
                .encode(&declared("GB18030"))
                .0
                .into_owned(),
            "text/xml; charset=utf-8",
        ),
        (
            declared("utf-8").replace('\n', "\r\n").into_bytes(),
            "text/xml",
        ),
        (
            declared("utf-8").replace('\n', "\r").into_bytes(),
            "text/xml",
        ),
    ];
    for (body, media_type) in bodies {
        Reply::soap(
            world
                .app()
                .request()
                .header("content-type", media_type)
                .header("soapaction", "wrong")
                .body(body),
        )
        .await
        .ok();
    }
    world
        .app()
        .post(windows(&plain))
        .await
        .is_fault("SVC0002", &["Envelope"], "not valid UTF-8");
    assert_shown(&world, &["Café €5\nto go"; 9]).await;
}

#[tokio::test]
async fn every_path_in_use_and_http_1_0_work() {
    let world = setup().start().await;
    for path in [
        "/SendSmsService",
        "/ParlayXSmsAccess/services/SendSms",
        "/parlayx21/sms/SendSms",
        "/SendSmsService/services/SendSms/",
        "/SendSmsService/services/SendSms/v3",
        "/SendSmsService/services/SendSms?wsdl",
    ] {
        Reply::soap(
            world
                .http
                .post(world.url(path))
                .basic_auth("app", Some(PASSWORD))
                .body(usual("hi")),
        )
        .await
        .ok();
    }
    let (mut socket, body) = (
        tokio::net::TcpStream::connect(world.address("http"))
            .await
            .unwrap(),
        usual("hi"),
    );
    let credentials = world.app().request().build().unwrap().headers()["authorization"]
        .to_str()
        .unwrap()
        .to_owned();
    let request = format!(
        "POST {SEND_PATH} HTTP/1.0\r\nAuthorization: {credentials}\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    );
    socket.write_all(request.as_bytes()).await.unwrap();
    socket.shutdown().await.unwrap();
    let mut response = String::new();
    socket.read_to_string(&mut response).await.unwrap();
    assert!(
        response.starts_with("HTTP/1.0 200") && response.contains("<ns1:result>"),
        "{response}"
    );
    assert_shown(&world, &["hi"; 7]).await;
}

#[tokio::test]
async fn what_cannot_be_read_safely_is_refused_and_sends_nothing() {
    let world = setup().start().await;
    let good = usual("hi");
    let body = &good[good.find("<s:Body>").unwrap()..good.find("</s:Envelope>").unwrap()];
    for (request, part, cause) in [
        (good.replace("</s:Envelope>", ""), "Envelope", "ends inside"),
        (good.replace(">hi<", ">fish & chips<"), "Envelope", "line 1"),
        (
            format!("<!DOCTYPE x [<!ENTITY e 'x'>]>{good}"),
            "Envelope",
            "DOCTYPE",
        ),
        (good.repeat(2), "Envelope", "outside its root"),
        ("{\"json\": true}".to_owned(), "Envelope", "no element"),
        (
            fixture("soap-requests/two-operations.xml"),
            "Body",
            "more than one operation",
        ),
        (
            good.replace("<s:Header>", &format!("<s:Header>{body}")),
            "Body",
            "more than one Body",
        ),
        (good.replace(body, ""), "Body", "no Body"),
        (
            good.replace("<s:Header>", "<s:Header><Billing s:mustUnderstand='1'/>"),
            "mustUnderstand",
            "Billing",
        ),
    ] {
        world
            .app()
            .post(request)
            .await
            .is_fault("SVC0002", &[part], cause);
    }
    world.assert_nothing_was_sent().await;
}
