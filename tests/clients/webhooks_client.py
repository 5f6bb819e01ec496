"""Verifies REST and SOAP callbacks with the Standard Webhooks library."""

import requests
from common import ADMIN, ADMIN_TOKEN, Receiver, send, text_from_phone
from standardwebhooks import Webhook, WebhookVerificationError

admin = requests.Session()
admin.headers["Authorization"] = f"Bearer {ADMIN_TOKEN}"
endpoint = Receiver()


def rotate(overlap):
    """Issues and returns a new signing secret. The old secret also signs during the overlap."""
    return admin.post(f"{ADMIN}/admin/v1/partners/app/signing-secret", json={"overlap": overlap}).json()["secret"]


def verifies(secret, headers, body):
    """Returns whether the callback has a valid signature for this secret."""
    try:
        Webhook(secret).verify(body, headers, json_parse=False)
    except WebhookVerificationError:
        return False
    return True


def receipt():
    """Sends a message, and returns the headers and body of its receipt callback."""
    return send(endpoint, outboundSMSTextMessage={"message": "hello"})


# A REST callback verifies, and fails to verify once its body is changed.
first = rotate("0s")
headers, body = receipt()
assert Webhook(first).verify(body, headers)["deliveryInfoNotification"]["deliveryInfo"]
assert not verifies(first, headers, body + b" ")

# During an overlap, a SOAP callback verifies with both the old and the new secret.
second = rotate("1h")
admin.put(f"{ADMIN}/admin/v1/partners/app/registrations/all", json={"number": "55501", "endpoint": endpoint.url})
text_from_phone("Crème 🥐")
headers, body = endpoint.next()
assert b"notifySmsReception" in body and verifies(first, headers, body) and verifies(second, headers, body)

# A rotation without an overlap revokes all earlier secrets.
third = rotate("0s")
callback = receipt()
assert [verifies(secret, *callback) for secret in (first, second, third)] == [False, False, True]
print("every signature verified")
