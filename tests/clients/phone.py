"""Decodes parlayd's submits as a phone would receive them, with gammu or tshark.

Functions that take `**message` send that message over REST. The keyword is the kind of message,
such as `outboundSMSTextMessage`.
"""

import base64
import struct
import subprocess
from xml.etree import ElementTree

import gammu
import requests
from common import SIMULATOR, Receiver, send

endpoint = Receiver()


def deliver_pdu(submit):
    """Builds the SMS-DELIVER PDU that an SMSC would make from a recorded submit_sm."""
    data, coding = bytes.fromhex(submit["user_data"]), submit["data_coding"]
    assert len(data) <= 140, len(data)
    # TP-UDL counts septets for the GSM alphabet, and bytes for any other coding.
    length = len(data) * 8 // 7 if coding & 0x0C == 0 else len(data)
    # The sender 55501, and an arbitrary service centre time stamp.
    sender, time = bytes.fromhex("05815505f1"), bytes.fromhex("62210200000000")
    return bytes([0x04 | submit["esm_class"] & 0x40]) + sender + bytes([0, coding]) + time + bytes([length]) + data


def pdus(**message):
    """Sends the message, and returns the SMS-DELIVER PDU of each part."""
    seen = len(requests.get(f"{SIMULATOR}/submits").json())
    send(endpoint, **message)
    return [deliver_pdu(one) for one in requests.get(f"{SIMULATOR}/submits").json()[seen:]]


def parts(**message):
    """Sends the message, and returns gammu's decoding of each part."""
    # The leading zero is an empty SMSC address.
    return [gammu.DecodePDU(b"\0" + pdu) for pdu in pdus(**message)]


def dissected(**message):
    """Sends the message, and returns the UDH fields that tshark finds in its parts.

    The result maps the last component of each field's name to the bytes of every occurrence.
    """
    # A pcap file with the user-defined link type 147, which tshark is told to read as gsm_sms.
    capture = struct.pack("<IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 147)
    capture += b"".join(struct.pack("<IIII", 0, 0, len(pdu), len(pdu)) + pdu for pdu in pdus(**message))
    link_type = 'uat:user_dlts:"User 0 (DLT=147)","gsm_sms","0","","0",""'
    tshark = subprocess.run(
        ["tshark", "-r-", "-Tpdml", "-o", link_type], input=capture, capture_output=True, check=True
    )
    assert b"_ws.malformed" not in tshark.stdout
    fields = {}
    for field in ElementTree.fromstring(tshark.stdout).iter("field"):
        if field.get("name").startswith("gsm_sms.dis_iei"):
            fields.setdefault(field.get("name").split(".")[-1], []).append(bytes.fromhex(field.get("value")))
    return fields


def entries(**message):
    """Sends the message, and returns the objects that gammu finds after joining its parts."""
    return gammu.DecodeSMS(parts(**message))["Entries"]


def picture(width, height):
    """Returns a test pattern as rows of booleans. Mirroring or rotating the pattern changes it."""
    return [[(x * x + 3 * y) % 7 < 3 for x in range(width)] for y in range(height)]


def bmp(rows):
    """Encodes rows of booleans, where True is black, as a 24-bit BMP file in Base64."""
    lines = [b"".join(b"\0\0\0" if black else b"\xff\xff\xff" for black in row) for row in reversed(rows)]
    pixels = b"".join(line + b"\0" * (-len(line) % 4) for line in lines)
    header = struct.pack("<2sIIIIiiHH24x", b"BM", 54 + len(pixels), 0, 54, 40, len(rows[0]), len(rows), 1, 24)
    return base64.b64encode(header + pixels).decode()


def logo(rows, sms_format):
    """Sends the picture as a logo, and returns the bitmaps that gammu finds in it."""
    found = entries(outboundSMSLogoMessage={"image": bmp(rows), "smsFormat": sms_format})
    return [bitmap for entry in found for bitmap in entry["Bitmap"] or []]


def pixels(bitmaps):
    """Joins gammu's bitmaps from left to right, and returns the picture as rows of booleans."""
    strips = [bitmap["XPM"][3:] for bitmap in bitmaps]
    return [[mark == ord("#") for strip in strips for mark in strip[y]] for y in range(len(strips[0]))]
