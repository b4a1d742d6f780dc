"""Callers that misbehave, and what they should not be able to disturb."""

import json
import socket

from tests.support import ROOT


def example(name):
    return json.loads((ROOT / "examples" / f"{name}.json").read_text()) | {"scenarios": []}


QUOTE = example("valuations.care-policy") | {"outputs": ["summary"]}


def calibrations(count):
    """About a sixth of a second for each."""
    scenarios = [{"name": f"s{number}"} for number in range(count)]
    return example("prevalence-calibrations.illustrative") | {"scenarios": scenarios}


def begin(client, path, body, length=None):
    """The socket of a POST whose answer is not read. With a greater `length`, it stalls."""
    connection = socket.create_connection((client.base_url.host, client.base_url.port), timeout=30)
    lines = [f"POST {path} HTTP/1.1", "Host: localhost", "Content-Type: application/json"]
    lines += [f"Content-Length: {length or len(body)}", "", ""]
    connection.sendall("\r\n".join(lines).encode() + body)
    return connection


def metric(client, name):
    """The sum over its labels."""
    lines = client.get("/metrics").text.splitlines()
    return sum(float(line.split()[-1]) for line in lines if line.startswith(f"sojourn_{name}"))
