"""Checks that gammu and tshark decode the texts, logos and ringtones that parlayd submits.

The SMSC link must have `alphabet = "gsm_packed"`, because phones receive packed septets.
"""

import re

from phone import bmp, dissected, entries, logo, parts, picture, pixels

# Texts: the GSM alphabet with its extension table, a long GSM text and a long UCS-2 text.
for text in ["@£$_ {€} ÄÖÑÜ§¿à", "a€" * 120, "Привет " * 30]:
    # gammu counts each GSM escape as a character, so its text can be too long. The surplus
    # follows a NUL, and is cut off here.
    assert "".join(part["Text"].split("\0")[0] for part in parts(outboundSMSTextMessage={"message": text})) == text
assert parts(outboundSMSFlashMessage={"flashMessage": "now"})[0]["Class"] == 0

# Logos that gammu can read: EMS pictures in one SMS, and a Smart Messaging picture message.
for size in [(16, 16), (32, 32), (24, 10), (72, 14)]:
    assert pixels(logo(picture(*size), "Ems")) == picture(*size), size
assert pixels(logo(picture(72, 28), "SmartMessaging")) == picture(72, 28)

# A Smart Messaging ringtone that needs several SMS.
TUNE = "Chime:d=4,o=5,b=125:c,8d#6,16a4,g." + ",e,8f#6" * 25
(tone,) = entries(outboundSMSRingToneMessage={"ringTone": TUNE, "smsFormat": "SmartMessaging"})
notes = [(note["Note"], note["Scale"], note["Duration"]) for note in tone["Ringtone"]["Notes"]]
start = [("C", 880, "1_4"), ("Dis", 1760, "1_8"), ("A", 440, "1_16"), ("G", 880, "1_4")]
assert notes == start + [("E", 880, "1_4"), ("Fis", 1760, "1_8")] * 25, notes
dotted = tone["Ringtone"]["Notes"][3]
assert (tone["Ringtone"]["Name"], dotted["Tempo"], dotted["DurationSpec"]) == ("Chime", 125, "DottedNote")

# An iMelody that is converted to a Smart Messaging ringtone, with its repeat block written out.
SCALE = "BEGIN:IMELODY\r\nVERSION:1.2\r\nFORMAT:CLASS1.0\r\nMELODY:(a2*5&e3@2)*3a4\r\nEND:IMELODY\r\n"
(tone,) = entries(outboundSMSRingToneMessage={"ringTone": SCALE, "smsFormat": "SmartMessaging"})
notes = [(note["Note"], note["Scale"], note["Duration"]) for note in tone["Ringtone"]["Notes"]]
assert notes == [("A", 880, "1_4"), ("Dis", 1760, "1_8")] * 2 + [("A", 440, "1_16")], notes

# gammu reads neither iMelody nor EMS pictures that span several SMS, so tshark checks those.
# This picture is sent as four vertical strips, each 3 bytes wide and 40 pixels high.
fields = dissected(outboundSMSLogoMessage={"image": bmp(picture(96, 40)), "smsFormat": "Ems"})
assert fields["num_corresponding_objects"] == [b"\4"], fields
assert (fields["horizontal_dimension"], fields["vertical_dimension"]) == ([b"\3"] * 4, [b"\x28"] * 4), fields
rows = [b"".join(strip[y * 3 : y * 3 + 3] for strip in fields["variable_picture"]) for y in range(40)]
assert [[bit == "1" for bit in f"{int.from_bytes(row):096b}"] for row in rows] == picture(96, 40)

# An EMS ringtone is split into several iMelody objects, which together must give the tune.
fields = dissected(outboundSMSRingToneMessage={"ringTone": TUNE, "smsFormat": "Ems"})
IMELODY = rb"BEGIN:IMELODY\r\nVERSION:1.2\r\nFORMAT:CLASS1.0\r\nBEAT:125\r\nMELODY:(\S+)\r\nEND:IMELODY\r\n"
melody = b"".join(re.fullmatch(IMELODY, sound)[1] for sound in fields["user_defined_sound"])
assert melody.replace(b"*4", b"") == b"c2*5#d3*3a4g2." + b"e2*5#f3" * 25, melody
assert fields["num_corresponding_objects"] == [bytes([len(fields["user_defined_sound"])])]

# An iMelody that fits one EMS sound is sent unchanged.
fields = dissected(outboundSMSRingToneMessage={"ringTone": SCALE, "smsFormat": "Ems"})
assert fields["user_defined_sound"] == [SCALE.encode()], fields
print("everything decoded")
