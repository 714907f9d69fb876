"""Holds the admin listener's responses to docs/openapi.yaml."""

import json
import re
from pathlib import Path

import jsonschema
import yaml


def _forbid_strays(node):
    """The file leaves room for later releases' fields. This release may have none that it does not name."""
    if isinstance(node, dict) and node.get("type") == "object" and "properties" in node:
        node["additionalProperties"] = False
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        _forbid_strays(child)
    return node


SPEC = _forbid_strays(
    yaml.load((Path(__file__).parents[3] / "docs/openapi.yaml").read_text(), yaml.CSafeLoader)
)
OPERATIONS = {
    (method.upper(), path): operation
    for path, item in SPEC["paths"].items()
    for method, operation in item.items()
    if method != "parameters"
}


def validate(value, schema):
    jsonschema.Draft202012Validator({**schema, "components": SPEC["components"]}).validate(value)


def check(method, target, reply):
    for (known_method, path), operation in OPERATIONS.items():
        if known_method == method and re.fullmatch(
            re.sub(r"\{\w+\}", "[^/]*", path), target.partition("?")[0]
        ):
            responses = operation["responses"]
            response = responses.get(str(reply.status)) or responses[f"{reply.status // 100}XX"]
            if "$ref" in response:
                response = SPEC["components"]["responses"][response["$ref"].rpartition("/")[2]]
            kind = reply["Content-Type"].partition(";")[0]
            schema = response["content"][kind]["schema"]
            validate(json.loads(reply.body) if kind == "application/json" else reply.body.decode(), schema)
            return
    assert reply.status != 200 or not target.startswith("/api"), f"{method} {target} is not in openapi.yaml"
