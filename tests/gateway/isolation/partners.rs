//! A partner can neither see nor change another partner's data, nor use the admin API.

use crate::support::*;

/// One method of one path in an OpenAPI description.
struct Operation {
    method: String,
    /// The path, with its `{parameters}` unfilled.
    path: String,
}

fn operations_of(openapi: &str) -> Vec<Operation> {
    let description: Value = serde_json::from_str(openapi).unwrap();
    let mut operations = Vec::new();
    for (path, methods) in description["paths"].as_object().unwrap() {
        for method in methods.as_object().unwrap().keys() {
            operations.push(Operation {
                method: method.to_uppercase(),
                path: path.clone(),
            });
        }
    }
    operations
}

impl Operation {
    /// The path with the owner's sender and registration, and `name` for every other parameter.
    fn path_for(&self, name: &str) -> String {
        let fill = |segment| match segment {
            "{sender}" => "55501",
            "{registrationId}" => "owned-box",
            _ if segment.starts_with('{') => name,
            _ => segment,
        };
        self.path.split('/').map(fill).collect::<Vec<_>>().join("/")
    }

    /// A body that would change the owner's data, if the operation were allowed to reach it.
    fn harmful_body(&self) -> Value {
        let last_segment = self.path.rsplit('/').next().unwrap();
        match (self.method.as_str(), last_segment) {
            ("PATCH", _) => json!({"folder": "Trash", "read": false}),
            ("POST", "signals") => {
                json!({"address": PHONE, "type": "STATUS", "fields": {"st": "R", "rc": "0"}})
            }
            ("POST", "counts") => json!({"address": PHONE, "voice": {"new": 9}}),
            _ => json!({}),
        }
    }

    /// Whether the operation lists a collection, which succeeds for any partner.
    fn is_list(&self) -> bool {
        self.method == "GET" && !self.path.contains("Id}")
    }
}

/// The ids that the gateway gave to the owner's messages.
struct OwnedIds {
    request: String,
    mo_message: String,
}

/// The partners `app`, which is the owner, and `rival` have the same senders, numbers and grants.
/// All of the owner's texts and names contain "owned", so that a leak is easy to find.
#[tokio::test]
async fn no_route_or_operation_shows_or_changes_what_is_another_partners() {
    let gateway = setup().voicemail("").start().await;
    for id in ["app", "rival"] {
        let grants = json!({"paradigm": "mailbox", "voicemail": true});
        gateway.put_partner(id, grants).await.assert_ok();
    }
    let owned = create_owners_data(&gateway).await;
    let before = read_owners_data(&gateway).await;
    for list in &before.lists {
        assert_contains(list, "owned");
    }

    let rival = gateway.partner("rival");
    try_every_rest_operation(&rival.rest(), &owned).await;
    try_soap_operations(&rival, &owned).await;

    // The owner's idempotency key is a new key when the rival uses it.
    let same_key = json!({"clientCorrelator": "owned-key"});
    assert_ne!(
        rival.rest().send(same_key).await.assert_created(),
        owned.request
    );
    wait_until("the rival's message", async || {
        gateway.smsc.handset(PHONE).await == ["hello"]
    })
    .await;

    assert_eq!(read_owners_data(&gateway).await, before);
    assert_eq!(gateway.endpoint.requests_to("/owned").len(), 0);
}

/// Gives the partner `app` one of everything that a partner can have.
async fn create_owners_data(gateway: &TestGateway) -> OwnedIds {
    let owner = gateway.app();
    gateway
        .add_subscriber(PHONE, json!({"hosted_by": "app"}))
        .await;

    let keyword = json!({"criteria": "ORDER"});
    gateway.register("owned-box", keyword).await.assert_ok();
    owner
        .subscribe("owned-words", "55501", "OWNED")
        .await
        .assert_ok();
    let receipts_url = gateway.endpoint.url("/owned");
    let parts = simple_reference("reference", &receipts_url, "owned-receipts");
    let operation = "startDeliveryReceiptNotification";
    owner.call(operation, &parts).await.assert_ok();
    gateway.smsc.deliver_mo_text("order owned").await;

    let in_an_hour = seconds_from_now(3600).to_rfc3339();
    let fields = json!({
        "clientCorrelator": "owned-key",
        "outboundSMSTextMessage": {"message": "owned"},
    });
    let scheduled = owner
        .rest()
        .send_with_headers(&[("parlayd-send-at", &in_an_hour)], fields)
        .await;

    let mo_messages = gateway.admin_get("/messages?direction=in").await;
    OwnedIds {
        request: scheduled.assert_created(),
        mo_message: field_of_each(&mo_messages["messages"], "id").remove(0),
    }
}

/// The owner's data, as the bodies of the replies that show it.
#[derive(Debug, PartialEq)]
struct OwnersData {
    hosted_subscriber: String,
    lists: Vec<String>,
}

async fn read_owners_data(gateway: &TestGateway) -> OwnersData {
    let subscriber = gateway.phone(PHONE).admin("GET", "", Value::Null).await;

    let rest = gateway.app().rest();
    let mut lists = Vec::new();
    for path in [
        "outbound/55501/requests",
        "outbound/55501/subscriptions",
        "inbound/subscriptions",
        "inbound/registrations/owned-box/messages",
        "mailbox/folders/Inbox/messages",
    ] {
        let list = rest.get(&format!("/smsmessaging/v1/{path}")).await;
        list.assert_ok();
        lists.push(list.body);
    }
    OwnersData {
        hosted_subscriber: subscriber.body,
        lists,
    }
}

/// Calls each operation of the partners' OpenAPI description with each of the owner's names.
async fn try_every_rest_operation(rival: &RestClient<'_>, owned: &OwnedIds) {
    let operations = operations_of(include_str!("../../../openapi/partner.json"));
    assert!(operations.len() >= 24);
    let names = [
        &owned.request,
        &owned.mo_message,
        "owned-key",
        "owned-box",
        "owned-words",
        "owned-receipts",
        "Inbox",
        "Outbox",
    ];

    for operation in &operations {
        for name in names {
            let method = &operation.method;
            let path = operation.path_for(name);
            let request = rival.request(method, &path).json(&operation.harmful_body());
            let Reply { status, body, .. } = Reply::fetch(request).await;

            let is_refused = (400..500).contains(&status);
            assert!(
                is_refused || operation.is_list(),
                "{method} {path}: {status}"
            );

            // A reply may echo the names in the request's path, but must reveal nothing more.
            let revealed = body.replace(name, "").replace("owned-box", "");
            for private in ["owned", &owned.request, &owned.mo_message] {
                assert!(!revealed.contains(private), "{method} {path}: {revealed}");
            }
        }
    }
}

/// As the rival partner, calls each SOAP operation that takes an identifier, passing the identifier
/// of something that the other partner owns.
async fn try_soap_operations(rival: &SoapClient<'_>, owned: &OwnedIds) {
    let assert_unknown = async |operation: &str, part: &str, name: &str| {
        let parts = format!("<p:{part}>{name}</p:{part}>");
        let reply = rival.call(operation, &parts).await;
        reply.assert_fault("SVC0002", &[part], "not known");
    };
    assert_unknown("getSmsDeliveryStatus", "requestIdentifier", &owned.request).await;
    assert_unknown("getSmsDeliveryStatus", "requestIdentifier", "owned-key").await;
    assert_unknown("getReceivedSms", "registrationIdentifier", "owned-box").await;
    assert_unknown("stopSmsNotification", "correlator", "owned-words").await;
    assert_unknown(
        "stopDeliveryReceiptNotification",
        "correlator",
        "owned-receipts",
    )
    .await;

    let same_keyword = rival.subscribe("mine", "55501", "owned").await;
    same_keyword.assert_fault("SVC0008", &["criteria"], "by another partner");
}

#[tokio::test]
async fn no_partners_credentials_open_any_admin_route() {
    let gateway = setup().voicemail("").start().await;
    let partner_token = gateway.app().rest().access_token().await;
    let operations = operations_of(include_str!("../../../openapi/admin.json"));
    assert!(operations.len() > 40);

    for Operation { method, path } in operations {
        if path == "/healthz" || path == "/readyz" {
            continue;
        }
        let path = path
            .replace("{id}", "app")
            .replace("{folder}", "messages")
            .replace(['{', '}'], "");
        let request_to = |url: &str| gateway.http.request(method.parse().unwrap(), url);

        let admin_url = gateway.admin_url(&path);
        for request in [
            request_to(&admin_url),
            request_to(&admin_url).basic_auth("app", Some(PASSWORD)),
            request_to(&admin_url).bearer_auth(&partner_token),
        ] {
            assert_eq!(Reply::fetch(request).await.status, 401, "{method} {path}");
        }

        // The partners' listener does not serve the route, even with the admin token.
        let misdirected = request_to(&gateway.url(&path)).bearer_auth(ADMIN_TOKEN);
        assert_eq!(Reply::fetch(misdirected).await.status, 404);
    }
}
