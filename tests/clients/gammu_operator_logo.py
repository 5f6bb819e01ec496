"""Checks an operator logo for the network 234-15 with gammu."""

from phone import logo, picture, pixels

bitmaps = logo(picture(72, 14), "SmartMessaging")
assert (bitmaps[0]["Type"], bitmaps[0]["NetworkCode"]) == ("OperatorLogo", "234 15"), bitmaps
assert pixels(bitmaps) == picture(72, 14)
print("everything decoded")
