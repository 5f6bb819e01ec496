"""Generates a client with openapi-python-client from the served description, and calls every operation."""

import base64
import importlib
import json
import subprocess
import sys
import time
from pathlib import Path

import requests
from common import GATEWAY, PASSWORD, PHONE, Receiver, text_from_phone

DESCRIPTION_URL = f"{GATEWAY}/openapi/partner.json"
PACKAGE = "partner_client"
SENDER = "tel:55501"

generate = ["generate", "--url", DESCRIPTION_URL, "--meta", "none", "--output-path", PACKAGE, "--fail-on-warning"]
subprocess.run([sys.executable, "-m", "openapi_python_client", *generate], check=True)
sys.path.insert(0, str(Path.cwd()))
AuthenticatedClient = importlib.import_module(PACKAGE).AuthenticatedClient
models = importlib.import_module(f"{PACKAGE}.models")

# The tag of each operation, which is the name of its generated package.
TAGS = {
    operation["operationId"]: operation["tags"][0].lower()
    for path in requests.get(DESCRIPTION_URL).json()["paths"].values()
    for operation in path.values()
}
called = set()
client = AuthenticatedClient(GATEWAY, prefix="Basic", token=base64.b64encode(f"app:{PASSWORD}".encode()).decode())


def call(operation, *arguments, status=200, **options):
    """Calls a generated operation, checks its status, and returns the parsed response."""
    module = importlib.import_module(f"{PACKAGE}.api.{TAGS[operation]}.{operation}")
    response = module.sync_detailed(*arguments, client=client, **options)
    assert response.status_code == status, (operation, response.content)
    called.add(operation)
    return response.parsed


def id_of(resource):
    return resource.resource_url.rsplit("/", 1)[1]


def wait_for(fetch):
    """Calls fetch until it returns something true, and returns that."""
    deadline = time.monotonic() + 60
    while not (result := fetch()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return result


def send(request, **headers):
    body = models.RequestDocument(models.OutboundRequest(address=[PHONE], **request))
    return id_of(call("send", SENDER, body=body, status=201, **headers).outbound_sms_message_request)


def status_in(document):
    return document.delivery_info_list.delivery_info[0].delivery_status


def check_sending_and_receipts(endpoint):
    reference = models.CallbackReference(notify_url=endpoint.url, callback_data="receipts")
    body = models.ReceiptSubscriptionDocument(models.ReceiptSubscription(callback_reference=reference))
    subscription = id_of(call("subscribe_to_receipts", SENDER, body=body, status=201).delivery_receipt_subscription)
    listed = call("list_receipt_subscriptions", SENDER).delivery_receipt_subscription_list
    assert [id_of(item) for item in listed.delivery_receipt_subscription] == [subscription]
    stored = call("get_receipt_subscription", SENDER, subscription).delivery_receipt_subscription
    assert stored.callback_reference.notify_url == endpoint.url

    text = {"outbound_sms_text_message": models.Text("Crème brûlée")}
    request = send(text, idempotency_key="k", parlayd_priority="high", parlayd_validity="10m")
    receipt = models.ReceiptNotice.from_dict(json.loads(endpoint.next()[1])).delivery_info_notification
    assert receipt.callback_data == "receipts"
    assert status_in(call("get_delivery_infos", SENDER, request)) == "DeliveredToTerminal"
    stored = call("get_request", SENDER, request).outbound_sms_message_request
    assert stored.outbound_sms_text_message.message == "Crème brûlée"
    call("end_receipt_subscription", SENDER, subscription, status=204)

    send({"outbound_sms_binary_message": models.Text("yv4=")}, parlayd_destination_port=2948, parlayd_data_coding=245)
    tomorrow = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() + 24 * 3600))
    scheduled = send(text, parlayd_send_at=tomorrow)
    assert status_in(call("cancel_request", SENDER, scheduled)) == "DeliveryImpossible"
    page = call("list_requests", SENDER, max_batch_size=1).outbound_sms_message_request_list
    assert [id_of(item) for item in page.outbound_sms_message_request] == [scheduled]

    error = call("get_request", SENDER, "none", status=404).request_error
    assert error.service_exception.message_id == "SVC0002"


def check_inbound_subscriptions(endpoint):
    reference = models.CallbackReference(notify_url=endpoint.url)
    wanted = models.Subscription(callback_reference=reference, destination_address=[SENDER], criteria="CAKE")
    subscription = id_of(call("subscribe", body=models.SubscriptionDocument(wanted), status=201).subscription)
    assert [id_of(item) for item in call("list_subscriptions").subscription_list.subscription] == [subscription]
    assert call("get_subscription", subscription).subscription.criteria == "CAKE"

    text_from_phone("cake please")
    notice = models.ReceptionNotice.from_dict(json.loads(endpoint.next()[1])).inbound_sms_message_notification
    assert notice.inbound_sms_message.message == "cake please"
    call("end_subscription", subscription, status=204)


def check_polling():
    text_from_phone("order rye")
    [waiting] = wait_for(lambda: call("list_received", "orders").inbound_sms_message_list.inbound_sms_message)
    assert call("get_received", "orders", waiting.message_id).inbound_sms_message.message == "order rye"
    call("delete_received", "orders", waiting.message_id, status=204)

    text_from_phone("order spelt")
    body = models.RetrievalDocument(models.Retrieval(max_batch_size=5))
    [taken] = wait_for(
        lambda: call("retrieve_and_delete", "orders", body=body).inbound_sms_message_list.inbound_sms_message
    )
    assert taken.message == "order spelt"


def check_mailbox():
    assert "Inbox" in [folder.name for folder in call("list_folders").folders]
    newest = call("list_messages", "Inbox").messages[0].message_id
    assert call("get_message", newest).message == "order spelt"
    assert call("change_message", newest, body=models.MessageChange(folder="Done")).folder == "Done"
    call("delete_message", newest, status=204)


def check_voicemail():
    call("report_counts", body=models.MailboxCounts(address=PHONE, voice=models.MessageCount(new=2)), status=204)

    fields = {"ev": "NM", "id": "7", "c": "1", "t": "v", "s": "15555550102", "dt": "02/08/2026 12:53 +0200", "l": "30"}
    signal = models.VoicemailSignal(
        address=[PHONE], type_="SYNC", fields=models.VoicemailSignalFields.from_dict(fields)
    )
    assert id_of(call("send_signal", body=signal, status=201).resource_reference).isdigit()


grant = call("issue_token", body=models.TokenRequest(grant_type="client_credentials"))
client = AuthenticatedClient(GATEWAY, token=grant.access_token)

check_sending_and_receipts(Receiver())
check_inbound_subscriptions(Receiver())
check_polling()
check_mailbox()
check_voicemail()
assert called == set(TAGS), set(TAGS) - called
print("every operation worked")
