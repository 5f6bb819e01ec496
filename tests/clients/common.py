"""What the outside clients share: where the daemon is, and a partner's endpoint."""

import os
import queue
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import requests

GATEWAY, ADMIN, ADMIN_TOKEN = (os.environ[name] for name in ("GATEWAY", "ADMIN", "ADMIN_TOKEN"))
SIMULATOR, PASSWORD = os.environ["SIMULATOR"], os.environ["PASSWORD"]
PHONE = "tel:+15555550101"


class Receiver:
    def __init__(self):
        self.received = received = queue.Queue()

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                received.put((dict(self.headers), self.rfile.read(int(self.headers["Content-Length"]))))
                self.send_response(204)
                self.end_headers()

            def log_message(self, *_):
                pass

        server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        self.url = f"http://127.0.0.1:{server.server_port}/"

    def next(self):
        """The headers and the body of the next callback."""
        return self.received.get(timeout=30)


def text_from_phone(text):
    requests.post(f"{SIMULATOR}/inbound", json={"from": PHONE[4:], "to": "55501", "text": text}).raise_for_status()


def send(endpoint, **message):
    """Sends over REST and returns the receipt's headers and body."""
    request = {"address": [PHONE], "receiptRequest": {"notifyURL": endpoint.url}, **message}
    url = f"{GATEWAY}/smsmessaging/v1/outbound/55501/requests"
    response = requests.post(url, json={"outboundSMSMessageRequest": request}, auth=("app", PASSWORD))
    assert response.status_code == 201, response.text
    return endpoint.next()
