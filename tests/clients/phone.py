"""Turns what the simulator was sent into the PDUs that a phone would get, and has gammu decode them."""

import base64
import struct

import gammu
import requests
from common import SIMULATOR, Receiver, send

endpoint = Receiver()


def deliver_pdu(submit):
    data, coding = bytes.fromhex(submit["user_data"]), submit["data_coding"]
    assert len(data) <= 140, len(data)
    length = len(data) * 8 // 7 if coding & 0x0C == 0 else len(data)
    sender, time = bytes.fromhex("05815505f1"), bytes.fromhex("62210200000000")
    return bytes([0, 0x04 | submit["esm_class"] & 0x40]) + sender + bytes([0, coding]) + time + bytes([length]) + data


def parts(**message):
    seen = len(requests.get(f"{SIMULATOR}/submits").json())
    send(endpoint, **message)
    return [gammu.DecodePDU(deliver_pdu(one), True) for one in requests.get(f"{SIMULATOR}/submits").json()[seen:]]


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
    return [[mark == "#" for strip in strips for mark in strip[y]] for y in range(len(strips[0]))]
