"""Turns what the simulator was sent into the PDUs that a phone would get, and has gammu or tshark decode them."""

import base64
import struct
import subprocess
from xml.etree import ElementTree

import gammu
import requests
from common import SIMULATOR, Receiver, send

endpoint = Receiver()


def deliver_pdu(submit):
    data, coding = bytes.fromhex(submit["user_data"]), submit["data_coding"]
    assert len(data) <= 140, len(data)
    length = len(data) * 8 // 7 if coding & 0x0C == 0 else len(data)
    sender, time = bytes.fromhex("05815505f1"), bytes.fromhex("62210200000000")
    return bytes([0x04 | submit["esm_class"] & 0x40]) + sender + bytes([0, coding]) + time + bytes([length]) + data


def pdus(**message):
    seen = len(requests.get(f"{SIMULATOR}/submits").json())
    send(endpoint, **message)
    return [deliver_pdu(one) for one in requests.get(f"{SIMULATOR}/submits").json()[seen:]]


def parts(**message):
    return [gammu.DecodePDU(b"\0" + pdu) for pdu in pdus(**message)]


def dissected(**message):
    """The bytes of each field that tshark finds, by the field's last name."""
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
    return gammu.DecodeSMS(parts(**message))["Entries"]


def picture(width, height):
    """Rows of booleans, alike in no two directions."""
    return [[(x * x + 3 * y) % 7 < 3 for x in range(width)] for y in range(height)]


def bmp(rows):
    lines = [b"".join(b"\0\0\0" if black else b"\xff\xff\xff" for black in row) for row in reversed(rows)]
    pixels = b"".join(line + b"\0" * (-len(line) % 4) for line in lines)
    header = struct.pack("<2sIIIIiiHH24x", b"BM", 54 + len(pixels), 0, 54, 40, len(rows[0]), len(rows), 1, 24)
    return base64.b64encode(header + pixels).decode()


def logo(rows, sms_format):
    """The bitmaps that gammu finds in a logo."""
    found = entries(outboundSMSLogoMessage={"image": bmp(rows), "smsFormat": sms_format})
    return [bitmap for entry in found for bitmap in entry["Bitmap"] or []]


def pixels(bitmaps):
    """The rows of bitmaps set side by side."""
    strips = [bitmap["XPM"][3:] for bitmap in bitmaps]
    return [[mark == ord("#") for strip in strips for mark in strip[y]] for y in range(len(strips[0]))]
