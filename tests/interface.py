"""The public interface as a list of facts. `python -m tests.interface` adds them to those released."""

import inspect
import json
import re
import subprocess

import pydantic

import vixbounds
from benchmarks.cases import FUTURE, HESTON, ROOT
from benchmarks.harness import COMMAND, serving
from vixbounds.runtime.settings import Settings

RELEASED = ROOT / "tests/data/released.json"


def fields(spec, schema, path, inputs):
    """Every path into a schema, with its types. An input may later accept more, and an output say no less."""
    while "$ref" in schema:
        schema = spec["components"]["schemas"][schema["$ref"].split("/")[-1]]
    for option in schema.get("oneOf", []) + schema.get("anyOf", []):
        yield from fields(spec, option, path, inputs)
    if "type" in schema:
        yield f"{path}: {schema['type']}"
    yield from (f"{path} may be {choice}" for choice in schema.get("enum", []))
    properties = schema.get("properties", {})
    if tag := properties.get("type", {}).get("const"):
        path += f"({tag})"
    for name, inner in properties.items():
        yield from fields(spec, inner, f"{path}.{name}", inputs)
        if inputs and isinstance(inner.get("default"), int | float):
            yield f"{path}.{name} defaults to {inner['default']:g}"
        if inputs != (name in schema.get("required", [])):
            yield f"{path}.{name} is {'optional' if inputs else 'always there'}"
    for inner in [schema.get("items"), schema.get("additionalProperties"), *schema.get("prefixItems", [])]:
        if isinstance(inner, dict):
            yield from fields(spec, inner, f"{path}[]", inputs)


def http(service):
    spec = service.http.get("/openapi.json").json()
    for path, operations in spec["paths"].items():
        for verb, operation in operations.items():
            route = f"{verb.upper()} {path}"
            for body in operation.get("requestBody", {}).get("content", {}).values():
                yield from fields(spec, body["schema"], f"{route} request", inputs=True)
            for status, response in operation["responses"].items():
                for media, body in response.get("content", {}).items():
                    yield f"{route} answers {status} as {media}"
                    if status in ("200", "422"):
                        yield from fields(spec, body.get("schema", {}), f"{route} {status}", inputs=False)
    yield from (f"GET {path}" for path in ("/", "/docs") if service.http.get(path).is_success)
    progress = {"$ref": "Progress"}
    yield from fields(spec, progress, "progress event", inputs=False)


def csv_and_metrics(service):
    request = {"model": HESTON, "instruments": [FUTURE], "sensitivities": ["v0"]}
    header = service.post(request, headers={"Accept": "text/csv"}).text.splitlines()[0]
    yield from (f"price CSV column {place}: {name}" for place, name in enumerate(header.split(",")))
    yield from (f"metric {name}" for name in re.findall(r"# TYPE (vixbounds_\w+)", service.http.get("/metrics").text))


def command():
    def usage(*words):
        return subprocess.run([*COMMAND, *words, "--help"], capture_output=True, text=True, check=True).stdout

    for words in [[], *([name] for name in re.findall(r"^    (\w+)", usage(), re.MULTILINE))]:
        text, name = usage(*words), " ".join(["vixbounds", *words])
        yield from (f"{name} {flag}" for flag in re.findall(r"(?<=[ \[])--[a-z][a-z-]*", text))
        yield from (f"{name} may exit with {code}" for code in re.findall(r"^  (\d+) ", text, re.MULTILINE))
    yield from (f"vixbounds example {path.stem}" for path in (ROOT / "examples").glob("*.json"))
    yield from (f"setting VIXBOUNDS_{name.upper()}" for name in Settings.model_fields)


def arguments(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        by_position = parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD)
        yield f"{name} takes {parameter.name}" + (f" in place {place}" if by_position else "")
        if parameter.default is not parameter.empty:
            yield f"{name} can do without {parameter.name}"


def python():
    for name in vixbounds.__all__:
        public = getattr(vixbounds, name)
        yield f"vixbounds.{name}"
        if not inspect.isclass(public) or not issubclass(public, Exception):
            yield from arguments(name, public)
        if inspect.isclass(public):
            yield from (f"{name} is a {base.__name__}" for base in public.__mro__ if base.__module__ == "builtins")
            own = {"start", "advance", "variance", "traits", "features", "realise", "hedged_advance"}
            for member in (own | {"records", "to_csv"}) & set(dir(public)) - set(dir(pydantic.BaseModel)):
                yield f"{name}.{member}"
                if inspect.isfunction(method := getattr(public, member)):
                    yield from arguments(f"{name}.{member}", method)


def facts(service):
    return {*http(service), *csv_and_metrics(service), *command(), *python()}


if __name__ == "__main__":
    with serving(workers=1) as running:
        known = json.loads(RELEASED.read_text()) if RELEASED.exists() else []
        RELEASED.write_text(json.dumps(sorted(facts(running) | set(known)), indent=0) + "\n")
