"""Verifies REST and SOAP callbacks with the Standard Webhooks library."""

import requests
from common import ADMIN, ADMIN_TOKEN, Receiver, send, text_from_phone
from standardwebhooks import Webhook, WebhookVerificationError

admin = requests.Session()
admin.headers["Authorization"] = f"Bearer {ADMIN_TOKEN}"
endpoint = Receiver()


def rotate(overlap):
    return admin.post(f"{ADMIN}/admin/v1/partners/app/signing-secret", json={"overlap": overlap}).json()["secret"]


def verifies(secret, headers, body):
    try:
        Webhook(secret).verify(body, headers, json_parse=False)
    except WebhookVerificationError:
        return False
    return True


def receipt():
    return send(endpoint, outboundSMSTextMessage={"message": "hello"})


first = rotate("0s")
headers, body = receipt()
assert Webhook(first).verify(body, headers)["deliveryInfoNotification"]["deliveryInfo"]
assert not verifies(first, headers, body + b" ")

second = rotate("1h")
admin.put(f"{ADMIN}/admin/v1/partners/app/registrations/all", json={"number": "55501", "endpoint": endpoint.url})
text_from_phone("Crème 🥐")
headers, body = endpoint.next()
assert b"notifySmsReception" in body and verifies(first, headers, body) and verifies(second, headers, body)

third = rotate("0s")
callback = receipt()
assert [verifies(secret, *callback) for secret in (first, second, third)] == [False, False, True]
print("every signature verified")
