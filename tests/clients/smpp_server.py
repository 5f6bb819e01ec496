"""An SMSC made of smpp.twisted3 and smpp.pdu3, the libraries under Jasmin's SMPP server.

The libraries accept the bind, keep the session, and decode and encode every PDU and user data
header. This script only chooses message ids, and gives tests/gateway/operation/outside_smsc.rs an
HTTP API:

    GET /          the submits as the libraries decoded them, the unbinds, and the logged errors
    POST /receipt  sends a delivery receipt (DLR), and answers with the deliver_sm_resp's status
    POST /inbound  sends one part of an MO message, and answers with the deliver_sm_resp's status

The arguments are the system_id and the password that a bind must have.
"""

import json
import logging
import sys

from smpp.pdu import gsm_types, operations, pdu_types
from smpp.pdu.gsm_encoding import UserDataHeaderEncoder
from smpp.pdu.sm_encoding import SMStringEncoder
from smpp.twisted.config import SMPPServerConfig
from smpp.twisted.protocol import DataHandlerResponse, SMPPServerProtocol
from smpp.twisted.server import IAuthenticatedSMPP, SMPPServerFactory
from twisted.cred.checkers import InMemoryUsernamePasswordDatabaseDontUse
from twisted.cred.portal import Portal
from twisted.internet import reactor
from twisted.logger import STDLibLogObserver, globalLogBeginner
from twisted.web.resource import Resource
from twisted.web.server import NOT_DONE_YET, Site

SYSTEM_ID, PASSWORD = sys.argv[1:]
RECEIPT_WORDS = {"DELIVERED": "DELIVRD", "UNDELIVERABLE": "UNDELIV"}

seen = {"submits": [], "unbinds": 0, "errors": []}


class ErrorRecorder(logging.Handler):
    """Keeps the errors that the libraries log, which is how they report a malformed or unexpected PDU."""

    def emit(self, record):
        seen["errors"].append(self.format(record))


class Realm:
    """Admits every account whose password Twisted has checked."""

    def requestAvatar(self, account, _mind, *_interfaces):
        return IAuthenticatedSMPP, account, lambda: None


class Session(SMPPServerProtocol):
    """The library's SMPP session, which also counts the unbinds."""

    def onPDURequest_unbind(self, pdu):
        seen["unbinds"] += 1
        super().onPDURequest_unbind(pdu)


def describe_address(params, prefix, field):
    """Returns an address as "TON NPI digits"."""
    return f"{params[f'{prefix}_addr_ton'].name} {params[f'{prefix}_addr_npi'].name} {params[field].decode()}"


def describe_part(pdu):
    """Returns a part's reference, number and total from its UDH or SAR TLVs, or None for a whole message."""
    params = pdu.params
    if "sar_msg_ref_num" in params:
        return [params["sar_msg_ref_num"], params["sar_segment_seqnum"], params["sar_total_segments"]]

    element = SMStringEncoder().getConcatenatedSMInfoElement(pdu)
    if element is None:
        return None
    return [element.data.referenceNum, element.data.sequenceNum, element.data.maximumNum]


def accept_submit(_system_id, _session, pdu):
    """Records a submit_sm, and gives it a message id."""
    params = pdu.params
    if "message_payload" in params:
        params["short_message"] = params["message_payload"]

    message_id = f"{0xA0 + len(seen['submits']):08x}"
    submit = {
        "id": message_id,
        "from": describe_address(params, "source", "source_addr"),
        "to": describe_address(params, "dest", "destination_addr"),
        "coding": params["data_coding"].schemeData.name,
        "text": SMStringEncoder().decodeSM(pdu).unicode,
        "part": describe_part(pdu),
        "receipt": params["registered_delivery"].receipt.name,
    }
    seen["submits"].append(submit)
    return DataHandlerResponse(pdu_types.CommandStatus.ESME_ROK, message_id=message_id)


def deliver_sm(order, message_type, gsm_features=(), **params):
    """Returns a deliver_sm from a phone to a short code."""
    return operations.DeliverSM(
        source_addr_ton=pdu_types.AddrTon.INTERNATIONAL,
        source_addr_npi=pdu_types.AddrNpi.ISDN,
        source_addr=order["from"].removeprefix("+"),
        destination_addr=order["to"],
        esm_class=pdu_types.EsmClass(pdu_types.EsmClassMode.DEFAULT, message_type, gsm_features),
        **params,
    )


def receipt(order):
    """Returns a receipt, either as TLVs (SMPP 3.4, 5.3.2.12 and 5.3.2.35) or as the text of Appendix B."""
    message_type = pdu_types.EsmClassType.SMSC_DELIVERY_RECEIPT
    if order["form"] == "tlvs":
        state = pdu_types.MessageState[order["state"]]
        return deliver_sm(order, message_type, receipted_message_id=order["id"], message_state=state)

    dates = "submit date:2601020304 done date:2601020305"
    text = f"id:{order['id']} sub:001 dlvrd:001 {dates} stat:{RECEIPT_WORDS[order['state']]} err:000 text:"
    return deliver_sm(order, message_type, short_message=text.encode())


def inbound(order):
    """Returns an MO message in UCS-2. "part" is a reference, a number and a total, if it is a part."""
    header = b""
    gsm_features = []
    if "part" in order:
        reference, number, total = order["part"]
        element = gsm_types.InformationElement(
            gsm_types.InformationElementIdentifier.CONCATENATED_SM_8BIT_REF_NUM,
            gsm_types.IEConcatenatedSM(reference, total, number),
        )
        header = UserDataHeaderEncoder().encode([element])
        gsm_features = [pdu_types.EsmClassGsmFeatures.UDHI_INDICATOR_SET]

    return deliver_sm(
        order,
        pdu_types.EsmClassType.DEFAULT,
        gsm_features,
        data_coding=pdu_types.DataCoding(schemeData=pdu_types.DataCodingDefault.UCS2),
        short_message=header + order["text"].encode("utf-16-be"),
    )


class Control(Resource):
    """The HTTP API that the test calls."""

    isLeaf = True

    def render_GET(self, _request):
        return json.dumps(seen).encode()

    def render_POST(self, request):
        def answer(text):
            request.write(text.encode())
            request.finish()

        build = {b"/receipt": receipt, b"/inbound": inbound}[request.path]
        session = factory.getBoundConnections(SYSTEM_ID).getNextBindingForDelivery()
        sending = session.sendDataRequest(build(json.load(request.content)))
        sending.addCallbacks(lambda result: result.response.status.name, str)
        sending.addCallback(answer)
        return NOT_DONE_YET


logging.basicConfig(level=logging.ERROR, handlers=[ErrorRecorder(), logging.StreamHandler()])
globalLogBeginner.beginLoggingTo([STDLibLogObserver()], redirectStandardIO=False)

accounts = InMemoryUsernamePasswordDatabaseDontUse()
accounts.addUser(SYSTEM_ID, PASSWORD)
config = SMPPServerConfig(msgHandler=accept_submit, systems={SYSTEM_ID: {"max_bindings": 1}})
factory = SMPPServerFactory(config, Portal(Realm(), [accounts]))
factory.protocol = Session

smpp_port = reactor.listenTCP(0, factory, interface="127.0.0.1").getHost().port
control_port = reactor.listenTCP(0, Site(Control()), interface="127.0.0.1").getHost().port
print(f"ready smpp=127.0.0.1:{smpp_port} control=127.0.0.1:{control_port}", flush=True)

# smpp.pdu3 prints while it decodes a time, and the test closes standard output after the first line.
sys.stdout = sys.stderr
reactor.run()
