"""Points every generated callback address at the test's own endpoint, so that the daemon calls no other host."""

import os

import schemathesis


def redirect(value):
    if isinstance(value, list):
        return [redirect(item) for item in value]
    if not isinstance(value, dict):
        return value
    is_address = {name: str(name).lower() in ("notifyurl", "endpoint") for name in value}
    return {name: os.environ["ENDPOINT"] if is_address[name] else redirect(item) for name, item in value.items()}


@schemathesis.hook
def before_call(context, case, kwargs):
    case.body = redirect(case.body)
