//! SOAP requests that break the schema as real clients do, and those too ambiguous to accept.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::support::*;

/// Returns a correct `sendSms` envelope.
fn send_envelope(text: &str) -> String {
    envelope("sendSms", "", &send_sms_parts(&[PHONE], text))
}

async fn assert_phone_received(gateway: &TestGateway, expected: &[&str]) {
    let count = expected.len() as u64;
    gateway.smsc.wait_for_count("submits", count).await;
    assert_eq!(gateway.smsc.handset(PHONE).await, expected);
}

#[tokio::test]
async fn sloppy_shapes_send_the_same_sms() {
    let gateway = setup().start().await;
    let parts = send_sms_parts(&[PHONE], "hi");
    let nil = "xmlns:i='http://www.w3.org/2001/XMLSchema-instance' i:nil='true'";

    let without_namespaces_or_order = format!(
        "<Envelope><Body><sendSms><message>hi</message><addresses>{PHONE}</addresses>\
         </sendSms></Body></Envelope>"
    );
    let with_body_inside_header = format!(
        "\n <?xml version='1.0'?><x:Envelope><x:Header><x:Body><y:sendSMS>\
         <y:addresses>\n{PHONE}\n</y:addresses><y:message>hi</y:message>\
         </y:sendSMS></x:Body></x:Header></x:Envelope>\n"
    );
    let unknown_header = "<session><id>1</id></session>";
    let unknown_parts = format!(
        "<p:priority>5</p:priority><!-- c -->{parts}<extra><senderName>Bank</senderName></extra>"
    );
    let empty_parts = format!(
        "<p:senderName> </p:senderName><p:charging/>\
         <p:receiptRequest><endpoint/></p:receiptRequest>{parts}"
    );
    let nil_parts =
        format!("<p:senderName {nil}/><p:charging {nil}/><p:receiptRequest {nil}/>{parts}");
    let wrapped_array =
        format!("<p:addresses><item>{PHONE}</item></p:addresses><p:message>hi</p:message>");
    let ignorable_headers =
        "<other s:mustUnderstand='0'/><other s:mustUnderstand='1' s:actor='urn:someone-else'/>";

    for request in [
        without_namespaces_or_order,
        with_body_inside_header,
        envelope("sendSms", unknown_header, &unknown_parts),
        envelope("sendSms", "", &empty_parts),
        envelope("sendSms", "", &nil_parts),
        envelope("sendSms", "", &wrapped_array),
        envelope("sendSms", ignorable_headers, &parts),
    ] {
        let reply = gateway.app().post(request).await;
        assert_contains(&reply.assert_ok().body, "/sms/send/v2_2/local");
    }
    assert_phone_received(&gateway, &["hi"; 7]).await;
}

#[tokio::test]
async fn message_text_is_kept_exactly() {
    let gateway = setup().start().await;
    let content = "  a &amp;lt; &#x20AC;<![CDATA[ <b>&amp; ]]><!-- no -->&#13;\n c ";
    let parts = format!("<p:addresses>{PHONE}</p:addresses><p:message>{content}</p:message>");

    gateway.app().call("sendSms", &parts).await.assert_ok();
    assert_phone_received(&gateway, &["  a &lt; € <b>&amp; \r\n c "]).await;
}

fn encode(text: &str, encoding: &'static encoding_rs::Encoding) -> Vec<u8> {
    let (bytes, ..) = encoding.encode(text);
    bytes.into_owned()
}

fn encode_utf16(text: &str, byte_order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(byte_order).collect()
}

#[tokio::test]
async fn other_encodings_marks_and_line_ends_give_the_same_sms() {
    use encoding_rs::{GB18030, WINDOWS_1252};

    let gateway = setup().start().await;
    let undeclared = send_envelope("Café €5\nto go");
    let declared_as =
        |encoding: &str| format!("<?xml version=\"1.0\" encoding=\"{encoding}\"?>\n{undeclared}");
    let with_mark = |text: &str| format!("\u{FEFF}{text}");

    let utf8_with_mark = with_mark(&undeclared).into_bytes();
    let utf16_with_mark = encode_utf16(&with_mark(&declared_as("utf-8")), u16::to_le_bytes);
    let utf16_without_mark = encode_utf16(&declared_as("utf-16"), u16::to_be_bytes);
    let utf8_declared_as_utf16 = declared_as("utf-16").into_bytes();
    let undeclared_1252 = encode(&undeclared, WINDOWS_1252);
    let declared_1252 = encode(&declared_as("windows-1252"), WINDOWS_1252);
    let declared_gb18030 = encode(&declared_as("GB18030"), GB18030);
    let with_crlf = declared_as("utf-8").replace('\n', "\r\n").into_bytes();
    let with_cr = declared_as("utf-8").replace('\n', "\r").into_bytes();

    for (body, media_type) in [
        (utf8_with_mark, "text/xml; charset=iso-8859-1"),
        (utf16_with_mark, "text/xml"),
        (utf16_without_mark, "application/x-www-form-urlencoded"),
        (utf8_declared_as_utf16, "text/plain"),
        (undeclared_1252.clone(), "text/xml;charset=\"Windows-1252\""),
        (declared_1252, "application/json"),
        (declared_gb18030, "text/xml; charset=utf-8"),
        (with_crlf, "text/xml"),
        (with_cr, "text/xml"),
    ] {
        let request = gateway.app().request().header("content-type", media_type);
        let request = request.header("soapaction", "wrong").body(body);
        Reply::fetch_soap(request).await.assert_ok();
    }

    let without_charset = gateway.app().post(undeclared_1252).await;
    without_charset.assert_fault("SVC0002", &["Envelope"], "not valid UTF-8");
    assert_phone_received(&gateway, &["Café €5\nto go"; 9]).await;
}

#[tokio::test]
async fn every_path_in_use_and_http_1_0_work() {
    let gateway = setup().start().await;
    let body = send_envelope("hi");
    for path in [
        "/SendSmsService",
        "/ParlayXSmsAccess/services/SendSms",
        "/parlayx21/sms/SendSms",
        "/SendSmsService/services/SendSms/",
        "/SendSmsService/services/SendSms/v3",
        "/SendSmsService/services/SendSms?wsdl",
    ] {
        let request = gateway.http.post(gateway.url(path)).body(body.clone());
        let reply = Reply::fetch_soap(request.basic_auth("app", Some(PASSWORD))).await;
        reply.assert_ok();
    }

    // The HTTP/1.0 client sends no Host header, and closes its side before it reads.
    let usual_request = gateway.app().request().build().unwrap();
    let authorization = usual_request.headers()["authorization"].to_str().unwrap();
    let request = format!(
        "POST {SEND_PATH} HTTP/1.0\r\n\
         Authorization: {authorization}\r\n\
         Content-Length: {}\r\n\r\n{body}",
        body.len()
    );
    let mut socket = TcpStream::connect(gateway.address("http")).await.unwrap();
    socket.write_all(request.as_bytes()).await.unwrap();
    socket.shutdown().await.unwrap();

    let mut response = String::new();
    socket.read_to_string(&mut response).await.unwrap();
    assert!(response.starts_with("HTTP/1.0 200"), "{response}");
    assert_contains(&response, "<ns1:result>");
    assert_phone_received(&gateway, &["hi"; 7]).await;
}

#[tokio::test]
async fn what_cannot_be_read_safely_is_refused_and_sends_nothing() {
    let gateway = setup().start().await;
    let valid = send_envelope("hi");
    let body = &valid[valid.find("<s:Body>").unwrap()..valid.find("</s:Envelope>").unwrap()];
    let with_header = |header: &str| valid.replace("<s:Header>", &format!("<s:Header>{header}"));

    let truncated = valid.replace("</s:Envelope>", "");
    let bare_ampersand = valid.replace(">hi<", ">fish & chips<");
    let with_doctype = format!("<!DOCTYPE x [<!ENTITY e 'x'>]>{valid}");
    let not_xml = "{\"json\": true}".to_owned();
    let two_operations = read_fixture("soap-requests/two-operations.xml");
    let mandatory_header = with_header("<Billing s:mustUnderstand='1'/>");

    for (request, part, cause) in [
        (truncated, "Envelope", "ends inside"),
        (bare_ampersand, "Envelope", "line 1"),
        (with_doctype, "Envelope", "DOCTYPE"),
        (valid.repeat(2), "Envelope", "outside its root"),
        (not_xml, "Envelope", "no element"),
        (two_operations, "Body", "more than one operation"),
        (with_header(body), "Body", "more than one Body"),
        (valid.replace(body, ""), "Body", "no Body"),
        (mandatory_header, "mustUnderstand", "Billing"),
    ] {
        let reply = gateway.app().post(request).await;
        reply.assert_fault("SVC0002", &[part], cause);
    }
    gateway.assert_nothing_was_sent().await;
}
