"""Helpers for the scripts that test parlayd with third-party clients.

tests/gateway/operation/outside_clients.rs starts a daemon and a simulator, creates the partner
"app", and runs each script with their URLs and credentials in the environment.
"""

import os
import queue
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import requests

GATEWAY = os.environ["GATEWAY"]  # The URL of the SOAP and REST listener.
ADMIN = os.environ["ADMIN"]  # The URL of the admin listener.
ADMIN_TOKEN = os.environ["ADMIN_TOKEN"]
SIMULATOR = os.environ["SIMULATOR"]  # The URL of the simulator's control API.
PASSWORD = os.environ["PASSWORD"]  # The password of the partner "app".
PHONE = "tel:+15555550101"


class Receiver:
    """A partner's endpoint on loopback, which acknowledges and queues every callback."""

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
        """Waits for the next callback, and returns its headers and body."""
        return self.received.get(timeout=30)


def text_from_phone(text):
    """Makes the simulated phone send an MO SMS to the partner's service number."""
    requests.post(f"{SIMULATOR}/inbound", json={"from": PHONE[4:], "to": "55501", "text": text}).raise_for_status()


def send(endpoint, **message):
    """Sends a message to the phone over REST, and returns the headers and body of its receipt."""
    request = {"address": [PHONE], "receiptRequest": {"notifyURL": endpoint.url}, **message}
    url = f"{GATEWAY}/smsmessaging/v1/outbound/55501/requests"
    response = requests.post(url, json={"outboundSMSMessageRequest": request}, auth=("app", PASSWORD))
    assert response.status_code == 201, response.text
    return endpoint.next()
