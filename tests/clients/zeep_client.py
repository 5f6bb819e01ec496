"""Calls every operation of one generation of Parlay X with zeep.

GENERATION names the generation; without it, the daemon's default is used. zeep is lenient, so
libxml2 also validates every reply, fault and notification against that generation's served schemas.

zeep reads the WSDLs that the daemon serves. If PUBLISHED_WSDL names a folder with the published
Parlay X WSDLs, zeep reads those instead.
"""

import base64
import os
import time
from decimal import Decimal
from pathlib import Path
from urllib.parse import unquote

import requests
import zeep
from common import GATEWAY, PASSWORD, PHONE, SIMULATOR, Receiver, text_from_phone
from lxml import etree
from zeep.wsse.username import UsernameToken

PUBLISHED = os.environ.get("PUBLISHED_WSDL")
GENERATION = os.environ.get("GENERATION", "2.1")
QUERY = f"wsdl&generation={GENERATION}" if "GENERATION" in os.environ else "wsdl"


class Downloader(etree.Resolver):
    """Fetches the imports of a schema, because libxml2 may be built without HTTP."""

    def resolve(self, url, _public_id, context):
        return self.resolve_string(requests.get(url).content, context, base_url=url)


def validate(name, envelope):
    """Validates an envelope's message, or its fault's detail, against the served schema `name`."""
    content = envelope.find("{*}Body")[0]
    if etree.QName(content).localname == "Fault":
        name = "common"
        content = content.find("detail")[0]

    parser = etree.XMLParser()
    parser.resolvers.add(Downloader())
    schema = etree.fromstring(requests.get(f"{GATEWAY}/wsdl/{name}.xsd?{QUERY}").content, parser)
    etree.XMLSchema(schema).assertValid(content)


class Validator(zeep.Plugin):
    """Validates the requests to one service, and its replies."""

    def __init__(self, name):
        self.name = name

    def egress(self, envelope, http_headers, *_):
        validate(self.name, envelope)
        return envelope, http_headers

    ingress = egress


def load(name, served, **options):
    """Returns a client for the published WSDL called `name`, or for the WSDL at `served`."""
    return zeep.Client(str(next(Path(PUBLISHED).glob(f"*sms_{name}_service*"))) if PUBLISHED else served, **options)


def service(name, port, **options):
    """Returns a proxy for one of the daemon's SOAP services."""
    address = f"{GATEWAY}/{port}Service/services/{port}"
    client = load(name, f"{address}?{QUERY}", plugins=[Validator(name)], **options)
    return client.create_service(next(iter(client.wsdl.bindings)), address) if PUBLISHED else client.service


def notification():
    """Waits for the next notification, and parses it with the SmsNotification schema."""
    envelope = etree.fromstring(endpoint.next()[1])
    validate("notification", envelope)
    element = envelope.find("{*}Body")[0]
    return receiver.get_element(element.tag).parse(element, receiver.wsdl.types)


def fault_of(operation, **parts):
    """Calls an operation that must fail, and returns the exception type and the fault id."""
    try:
        operation(**parts)
    except zeep.exceptions.Fault as fault:
        return etree.QName(fault.detail[0]).localname, fault.detail[0].findtext("messageId")
    raise AssertionError("no fault")


def assert_delivered(request):
    """Checks that both the receipt and a status query report the request as delivered."""
    receipt = notification()
    assert (receipt.correlator, receipt.deliveryStatus.deliveryStatus) == ("c-1", "DeliveredToTerminal"), receipt
    statuses = send.getSmsDeliveryStatus(requestIdentifier=request)
    assert [(one.address, one.deliveryStatus) for one in statuses] == [(PHONE, "DeliveredToTerminal")], statuses


endpoint = Receiver()
reference = {"endpoint": endpoint.url, "interfaceName": "Sms", "correlator": "c-1"}
session = requests.Session()
session.auth = ("app", PASSWORD)

# Each service uses a different authentication scheme: PasswordDigest, PasswordText and HTTP Basic.
send = service("send", "SendSms", wsse=UsernameToken("app", PASSWORD, use_digest=True))
manager = service("notification_manager", "SmsNotificationManager", wsse=UsernameToken("app", PASSWORD))
receive = service("receive", "ReceiveSms", transport=zeep.Transport(session=session))
receiver = load("notification", f"{GATEWAY}/SmsNotificationService/services/SmsNotification?{QUERY}")

# Sending: a text, a logo and a ringtone, and then one fault of each type.
charging = {"description": "Rye", "currency": "EUR", "amount": Decimal("0.50")}
text = "Crème <brûlée> & 🥐"
assert_delivered(
    send.sendSms(addresses=[PHONE], senderName="Bakery", charging=charging, message=text, receiptRequest=reference)
)
assert requests.get(f"{SIMULATOR}/handsets/{PHONE[4:]}").json()[0]["text"] == text
pixel = base64.b64decode("R0lGODlhAQABAIAAAAAAAP///ywAAAAAAQABAAACAkQBADs=")
assert_delivered(send.sendSmsLogo(addresses=[PHONE], image=pixel, smsFormat="Ems", receiptRequest=reference))
tune = {"ringtone": "Chime:d=4,o=5,b=120:c,e,g", "smsFormat": "SmartMessaging"}
assert_delivered(send.sendSmsRingtone(addresses=[PHONE], receiptRequest=reference, **tune))
assert fault_of(send.getSmsDeliveryStatus, requestIdentifier="1") == ("ServiceException", "SVC0002")
assert fault_of(send.sendSms, addresses=[PHONE], senderName="Bank", message="x") == ("PolicyException", "POL0001")

# Receiving by subscription.
manager.startSmsNotification(reference=reference, smsServiceActivationNumber="tel:55501", criteria="JOIN")
text_from_phone("join us")
message = notification().message
assert (message.message, message.senderAddress) == ("join us", PHONE), message
if GENERATION == "2.0":
    assert "dateTime" not in message, message
else:
    assert message.dateTime.tzinfo, message
manager.stopSmsNotification(correlator="c-1")
assert fault_of(manager.stopSmsNotification, correlator="c-1") == ("ServiceException", "SVC0002")

# Subscribing to receipts, which Parlay X has from 3.0 on.
if GENERATION >= "3.0":
    manager.startDeliveryReceiptNotification(reference=reference, filterCriteria="1555")
    assert_delivered(send.sendSms(addresses=[PHONE], message="asks for no receipt"))
    manager.stopDeliveryReceiptNotification(correlator="c-1")
    assert fault_of(manager.stopDeliveryReceiptNotification, correlator="c-1") == ("ServiceException", "SVC0002")
else:
    assert not hasattr(manager, "startDeliveryReceiptNotification")

# Receiving by polling a registration.
text_from_phone("order rye")
deadline = time.monotonic() + 30
while not (polled := receive.getReceivedSms(registrationIdentifier="orders")) and time.monotonic() < deadline:
    time.sleep(0.02)
assert [(one.message, one.smsServiceActivationNumber) for one in polled] == [("order rye", "tel:55501")], polled

# The status of recipients that are not URIs must be valid too. The request itself is invalid, so
# a client without the Validator sends it.
recipients = [PHONE, "tel:100%", "[phone]", "tel:#31#1", "12:30", "no one"]
lenient = zeep.Client(f"{GATEWAY}/SendSmsService/services/SendSms?{QUERY}", transport=zeep.Transport(session=session))
request = lenient.service.sendSms(addresses=recipients, message="x")
assert [unquote(one.address) for one in send.getSmsDeliveryStatus(requestIdentifier=request)] == recipients
print(f"every operation worked in {GENERATION}")
