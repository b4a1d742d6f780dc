"""The ways in which a newer OpenAPI document would break a client of an older one."""

import re
from math import inf

_FLOORS = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
_CEILINGS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")


def breaks(old, new):
    """Named schemas are compared by name, since generated clients use the names."""
    ours, theirs = old["components"]["schemas"], new["components"]["schemas"]
    for name, schema in ours.items():
        sent = schema.get("additionalProperties") is False  # requests refuse unknown fields
        yield from _schema(schema, theirs.get(name), name, sent)
    for path, methods in old["paths"].items():
        for method, operation in methods.items():
            yield from _operation(
                operation, new["paths"].get(path, {}).get(method), f"{method} {path}"
            )


def _operation(old, new, at):
    if new is None or new["operationId"] != old["operationId"]:
        yield f"{at}: removed or renamed"
        return
    yield from _schema(_parameters(old), _parameters(new), at, True)
    pairs = [(old.get("requestBody", {}), new.get("requestBody", {}), True)]
    pairs += [(a, new["responses"].get(code, {}), False) for code, a in old["responses"].items()]
    for before, after, sent in pairs:
        for media, content in before.get("content", {}).items():
            schema = after.get("content", {}).get(media, {}).get("schema")
            yield from _schema(content["schema"], schema, f"{at} {media}", sent)


def _parameters(operation):
    listed = {f"{item['in']} {item['name']}": item for item in operation.get("parameters", [])}
    return {
        "properties": {name: item["schema"] for name, item in listed.items()},
        "required": [name for name, item in listed.items() if item.get("required")],
    }


def _alternatives(schema):
    parts = schema.get("anyOf") or schema.get("oneOf")
    return [leaf for part in parts for leaf in _alternatives(part)] if parts else [schema]


def _schema(old, new, at, sent):
    """What is sent may only widen, and what is received may only narrow."""
    if new is None:
        yield f"{at}: removed"
        return
    if sent and old.get("default") != new.get("default"):
        yield f"{at}: another default"
    before, after = _alternatives(old), _alternatives(new)
    if len(before) == len(after) == 1:
        yield from _leaf(before[0], after[0], at, sent)
        return
    fits = [[not any(_leaf(a, b, at, sent)) for b in after] for a in before]
    if not all(map(any, fits if sent else zip(*fits, strict=True))):
        yield f"{at}: other alternatives"


def _widened(narrow, wide, key):
    """Whether a pattern has only gained `|approved` as an alternative to a version's number."""
    return key == "pattern" and narrow.get(key) == re.sub(r"@\((.*)\|approved\)", r"@\1", wide[key])


def _leaf(old, new, at, sent):
    narrow, wide = (old, new) if sent else (new, old)
    for key in ("$ref", "type", "const", "pattern"):
        if key in wide and wide[key] != narrow.get(key) and not _widened(narrow, wide, key):
            yield f"{at}: another {key}"
    if "enum" in wide and not set(narrow.get("enum", [narrow.get("const")])) <= set(wide["enum"]):
        yield f"{at}: other choices"
    yield from (f"{at}: {k}" for k in _FLOORS if wide.get(k, -inf) > narrow.get(k, -inf))
    yield from (f"{at}: {k}" for k in _CEILINGS if wide.get(k, inf) < narrow.get(k, inf))
    for name in set(wide.get("required", [])) - set(narrow.get("required", [])):
        yield f"{at}.{name}: {'now' if sent else 'no longer'} required"
    for name, schema in old.get("properties", {}).items():
        now = new.get("properties", {}).get(name)
        if now and name in old.get("required", []):  # it was always sent, so no default matters
            now = now | {"default": schema.get("default")}
        yield from _schema(schema, now, f"{at}.{name}", sent)
    for key in ("items", "additionalProperties"):
        if isinstance(old.get(key), dict):
            yield from _schema(old[key], new.get(key), f"{at}[]", sent)
