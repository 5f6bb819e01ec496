"""Runs Schemathesis against the partner API and the admin API, from the files in openapi/."""

import base64
import os
import subprocess
from pathlib import Path

from common import ADMIN, ADMIN_TOKEN, GATEWAY, PASSWORD

HERE = Path(__file__).parent
CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_headers_conformance,response_schema_conformance"
)
basic = base64.b64encode(f"app:{PASSWORD}".encode()).decode()
environment = {**os.environ, "SCHEMATHESIS_HOOKS": "schemathesis_hooks", "PYTHONPATH": str(HERE)}
for name, url, credentials in [("partner", GATEWAY, f"Basic {basic}"), ("admin", ADMIN, f"Bearer {ADMIN_TOKEN}")]:
    description = str(HERE.parent.parent / "openapi" / f"{name}.json")
    options = ["--url", url, "--header", f"Authorization: {credentials}", "--checks", CHECKS]
    subprocess.run(
        ["schemathesis", "run", description, *options, "--max-examples", "30", "--seed", "8310"],
        check=True,
        env=environment,
    )
print("both APIs conform")
