"""Drives every operation with zeep, from the served WSDL or from the published files in the folder PUBLISHED_WSDL."""

import os
import queue
import threading
import time
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import requests
import zeep
from lxml import etree
from zeep.wsse.username import UsernameToken

GATEWAY, SIMULATOR, PASSWORD = (os.environ[name] for name in ("GATEWAY", "SIMULATOR", "PASSWORD"))
PUBLISHED = os.environ.get("PUBLISHED_WSDL")
PHONE = "tel:+15555550101"
notifications = queue.Queue()


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        notifications.put(self.rfile.read(int(self.headers["Content-Length"])))
        self.send_response(204)
        self.end_headers()

    def log_message(self, *_):
        pass


def load(name, served, **options):
    return zeep.Client(str(next(Path(PUBLISHED).glob(f"*sms_{name}_service*"))) if PUBLISHED else served, **options)


def service(name, port, **options):
    address = f"{GATEWAY}/{port}Service/services/{port}"
    client = load(name, f"{address}?wsdl", **options)
    return client.create_service(next(iter(client.wsdl.bindings)), address) if PUBLISHED else client.service


def notification():
    """The next notification, parsed by the schema of the service that partners implement."""
    element = etree.fromstring(notifications.get(timeout=30)).find("{*}Body")[0]
    return receiver.get_element(element.tag).parse(element, receiver.wsdl.types)


def text_from_phone(text):
    requests.post(f"{SIMULATOR}/inbound", json={"from": PHONE[4:], "to": "55501", "text": text}).raise_for_status()


def fault_of(operation, **parts):
    try:
        operation(**parts)
    except zeep.exceptions.Fault as fault:
        return etree.QName(fault.detail[0]).localname, fault.detail[0].findtext("messageId")
    raise AssertionError("no fault")


def assert_delivered(request):
    receipt = notification()
    assert (receipt.correlator, receipt.deliveryStatus.deliveryStatus) == ("c-1", "DeliveredToTerminal"), receipt
    statuses = send.getSmsDeliveryStatus(requestIdentifier=request)
    assert [(one.address, one.deliveryStatus) for one in statuses] == [(PHONE, "DeliveredToTerminal")], statuses


server = ThreadingHTTPServer(("127.0.0.1", 0), Receiver)
threading.Thread(target=server.serve_forever, daemon=True).start()
reference = {"endpoint": f"http://127.0.0.1:{server.server_port}/", "interfaceName": "Sms", "correlator": "c-1"}
session = requests.Session()
session.auth = ("app", PASSWORD)

# Each service is called with another way to authenticate.
send = service("send", "SendSms", wsse=UsernameToken("app", PASSWORD, use_digest=True))
manager = service("notification_manager", "SmsNotificationManager", wsse=UsernameToken("app", PASSWORD))
receive = service("receive", "ReceiveSms", transport=zeep.Transport(session=session))
receiver = load("notification", f"{GATEWAY}/wsdl/notification.wsdl")

charging = {"description": "Rye", "currency": "EUR", "amount": Decimal("0.50")}
text = "Crème <brûlée> & 🥐"
assert_delivered(
    send.sendSms(addresses=[PHONE], senderName="Bakery", charging=charging, message=text, receiptRequest=reference)
)
assert requests.get(f"{SIMULATOR}/handsets/{PHONE[4:]}").json()[0]["text"] == text
assert fault_of(send.getSmsDeliveryStatus, requestIdentifier="1") == ("ServiceException", "SVC0002")
assert fault_of(send.sendSms, addresses=[PHONE], senderName="Bank", message="x") == ("PolicyException", "POL0001")

manager.startSmsNotification(reference=reference, smsServiceActivationNumber="tel:55501", criteria="JOIN")
text_from_phone("join us")
message = notification().message
assert (message.message, message.senderAddress) == ("join us", PHONE) and message.dateTime.tzinfo, message
manager.stopSmsNotification(correlator="c-1")
assert fault_of(manager.stopSmsNotification, correlator="c-1") == ("ServiceException", "SVC0002")

text_from_phone("order rye")
deadline = time.monotonic() + 30
while not (polled := receive.getReceivedSms(registrationIdentifier="orders")) and time.monotonic() < deadline:
    time.sleep(0.02)
assert [(one.message, one.smsServiceActivationNumber) for one in polled] == [("order rye", "tel:55501")], polled
print("every operation worked")
