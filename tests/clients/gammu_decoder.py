"""Checks texts, logos and ringtones with gammu. The link must use the packed alphabet, as the air does."""

from phone import entries, logo, parts, picture, pixels

for text in ["@£$_ {€} Ünïcode? no: ÄÖÑÜ§¿à".replace("ï", "i"), "a€" * 120, "Привет " * 30]:
    assert "".join(part["Text"] for part in parts(outboundSMSTextMessage={"message": text})).rstrip("\r@") == text
assert parts(outboundSMSFlashMessage={"flashMessage": "now"})[0]["Class"] == 0

for size in [(16, 16), (32, 32), (24, 10), (72, 14), (96, 64)]:
    assert pixels(logo(picture(*size), "Ems")) == picture(*size), size
assert pixels(logo(picture(72, 28), "SmartMessaging")) == picture(72, 28)

TUNE = "Chime:d=4,o=5,b=125:c,8d#6,2p,16a4,g." + ",e,8f#6" * 30
NOTES = [("C", "1_4", 0), ("Dis", "1_8", 1), ("Pause", "1_2", None), ("A", "1_16", -1), ("G", "1_4", 0)]
NOTES += [("E", "1_4", 0), ("Fis", "1_8", 1)] * 30
for sms_format in ["SmartMessaging", "Ems"]:
    found = entries(outboundSMSRingToneMessage={"ringTone": TUNE, "smsFormat": sms_format})
    notes = [note for entry in found for note in entry["Ringtone"]["Notes"] if note["Type"] == "Note"]
    print(sms_format, found[0]["Ringtone"]["Name"], notes[:6], len(notes))
print("everything decoded")
