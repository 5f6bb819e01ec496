"""Writes the database fixtures of a release, which every later version must be able to open.

The script runs the given parlayd binary on SQLite and on PostgreSQL, and fills both databases
through the APIs. Run it for each release that changes what is stored:

    python3 scripts/write_databases.py BINARY tests/fixtures/databases/VERSION POSTGRES_URL

The PostgreSQL database must be empty. tests/gateway/durability/released_databases.rs reads the
fixtures back, and expects the data that `fill` creates.
"""

import base64
import json
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

TOKEN = "fixture-admin-token-0123"
PASSWORD = "partner-pässword:1"
PHONE = "+15555550101"
CONFIG = """database = "{database}"
secret_key_file = "{key}"
http.listen = "127.0.0.1:0"
admin = {{ listen = "127.0.0.1:0", token = "{token}" }}
callbacks = {{ allow_networks = ["127.0.0.0/8"], retry_for = "1ms" }}
smsc = [{{ name = "main", address = "{smsc}", system_id = "fixture" }}]
sip = {{ listen = "127.0.0.1:0", domain = "home.example.net", trusted_networks = ["127.0.0.0/8"] }}
[voicemail]
domain = "vvm.example.net"
host = "127.0.0.1"
sms_number = "9990"
imap_listen = "127.0.0.1:0"
smtp_listen = "127.0.0.1:0"
retention = "3600d"
"""


def start(*command: str) -> tuple[subprocess.Popen[str], dict[str, str]]:
    """Starts a server. Returns its process, and its listeners' addresses from its ready line."""
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
    assert process.stdout
    return process, dict(word.split("=") for word in process.stdout.readline().split() if "=" in word)


def call(method: str, url: str, body: object, headers: dict[str, str]) -> None:
    """Sends an HTTP request without a proxy. A body that is not bytes is sent as JSON."""
    data = body if isinstance(body, bytes) else json.dumps(body).encode()
    request = urllib.request.Request(f"http://{url}", data, headers, method=method)
    urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request).close()


def fill(at: dict[str, str], simulator: str, has_policy: bool) -> None:
    """Creates a partner, a subscriber and sample traffic in a running daemon.

    `at` maps the daemon's listeners to their addresses, and `simulator` is the address of the
    simulator's control API. `has_policy` is false for release 0.1, which has no partner policy.
    """

    def admin(method: str, path: str, body: object, media_type: str = "application/json") -> None:
        headers = {"Authorization": f"Bearer {TOKEN}", "Content-Type": media_type}
        call(method, f"{at['admin']}/admin/v1{path}", body, headers)

    def send(key: str, to: list[str], headers: dict[str, str], **fields: object) -> None:
        basic = {"Authorization": "Basic " + base64.b64encode(f"app:{PASSWORD}".encode()).decode()}
        body = {"address": to, "message": f"{key} 🥐", "clientCorrelator": key, **fields}
        call("POST", f"{at['http']}/smsmessaging/v1/outbound/55501/requests", body, basic | headers)

    def text(sender: str, to: str, words: str) -> None:
        call("POST", f"{simulator}/inbound", {"from": sender, "to": to, "text": words}, {})

    account = {
        "password": PASSWORD,
        "senders": ["55501"],
        "numbers": ["55501"],
        "paradigm": "mailbox",
        "charging": True,
    }
    policy = {"quota": 100, "destinations": ["+1"], "opt_out": [{"sender": "55501"}]} if has_policy else {}
    admin("PUT", "/partners/app", account | policy)
    admin("PUT", "/partners/app/registrations/orders", {"number": "55501", "criteria": "ORDER"})
    admin("PUT", f"/subscribers/{PHONE}", {"pin": "2580"})

    # Inbound SMS: a voicemail activation, a message for the registration, and an opt-out.
    text(PHONE, "9990", "Activate:pv=11;ct=Fixture")
    text(PHONE, "55501", "order rye")
    text("+15555550103", "55501", "STOP")

    # A finished request. Its notifyURL does not exist, so its callbacks are parked.
    send("ended", [PHONE, "+15555550191"], {}, notifyURL=f"http://{simulator}/nothing", charging={"code": "BREAD"})
    # A scheduled request, which is still waiting when the daemon stops.
    send("later", [PHONE], {"Parlayd-Send-At": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() + 60))})
    time.sleep(1)

    # One second of AMR as a voicemail, and a SIP subscription to the voicemail box.
    admin("POST", f"/subscribers/{PHONE}/messages", b"#!AMR\n" + (b"\x3c" + bytes(31)) * 50, "audio/amr")
    with socket.socket(type=socket.SOCK_DGRAM) as phone:
        phone.bind(("127.0.0.1", 0))
        uri, own = f"sip:{PHONE}@home.example.net", f"127.0.0.1:{phone.getsockname()[1]}"
        lines = [f"SUBSCRIBE {uri} SIP/2.0", f"Via: SIP/2.0/UDP {own};branch=z9hG4bK1", f"From: <{uri}>;tag=1"]
        lines += [f"To: <{uri}>", "Call-ID: 1", "CSeq: 1 SUBSCRIBE", f"Contact: <sip:{own}>", "Event: message-summary"]
        lines += [f"P-Asserted-Identity: <{uri}>", "Content-Length: 0", "", ""]
        phone.sendto("\r\n".join(lines).encode(), ("127.0.0.1", int(at["sip"].split(":")[1])))
        time.sleep(3)


def main(binary: str, folder: Path, postgres: str) -> None:
    """Creates `folder` with sqlite.db, postgres.sql and the key file that both use."""
    folder.mkdir(parents=True)
    has_policy = " 0.1." not in subprocess.check_output([binary, "--version"], text=True)
    with tempfile.TemporaryDirectory() as work:
        for database in [f"sqlite://{work}/parlayd.db", postgres]:
            simulator, smsc = start(binary, "simulator", "--listen", "127.0.0.1:0", "--control", "127.0.0.1:0")
            config = Path(work, "parlayd.toml")
            config.write_text(CONFIG.format(database=database, key="fixture.key", token=TOKEN, smsc=smsc["smpp"]))
            daemon, listeners = start(binary, "serve", "--config", str(config))
            try:
                fill(listeners, smsc["control"], has_policy)
            finally:
                for process in [daemon, simulator]:
                    process.terminate()
                    process.wait()
        shutil.copy(Path(work, "fixture.key"), folder)
        sqlite3.connect(f"{work}/parlayd.db").execute("VACUUM INTO ?", [str(folder / "sqlite.db")])

    # Keep only the statements that create and fill the tables, without comments and settings.
    dump = subprocess.check_output(["pg_dump", "--inserts", "--no-owner", postgres], text=True)
    statements = [line for line in dump.splitlines() if line and not line.startswith(("--", "\\", "SET ", "SELECT "))]
    (folder / "postgres.sql").write_text("\n".join(statements) + "\n")


main(sys.argv[1], Path(sys.argv[2]), sys.argv[3])
