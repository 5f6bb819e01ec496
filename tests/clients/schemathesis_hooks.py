"""Replaces every callback URL that Schemathesis generates by the test's own endpoint.

Without this hook, the daemon could send callbacks to arbitrary hosts.
"""

import os

import schemathesis


def redirect(value):
    """Returns a copy of a JSON value with every notifyURL and endpoint field replaced."""
    if isinstance(value, list):
        return [redirect(item) for item in value]
    if not isinstance(value, dict):
        return value
    is_address = {name: str(name).lower() in ("notifyurl", "endpoint") for name in value}
    return {name: os.environ["ENDPOINT"] if is_address[name] else redirect(item) for name, item in value.items()}


@schemathesis.hook
def before_call(context, case, kwargs):
    case.body = redirect(case.body)
