"""The public surface as lines of text. Run this to add what is new to promised.txt."""

import inspect
import json
from pathlib import Path

import typer

import decoder_client
import decoder_server
from decoder_server.cli.main import build_app
from tests.support import ROOT

PROMISED = Path(__file__).with_name("promised.txt")


def schema_lines(place, schema):
    """Each key, type, choice and requirement in a JSON Schema."""
    types = schema.get("type", [])
    for kind in [types] if isinstance(types, str) else types:
        yield f"{place} is {kind}"
    if "$ref" in schema:
        yield f"{place} is {schema['$ref'].rpartition('/')[2]}"
    yield from (f"{place} may be {value}" for value in schema.get("enum", []))
    yield from (f"{place} requires {key}" for key in schema.get("required", []))
    for option in schema.get("anyOf", []):
        yield from schema_lines(place, option)
    if "items" in schema:
        yield from schema_lines(f"{place}[]", schema["items"])
    for key, inner in schema.get("properties", {}).items():
        yield from schema_lines(f"{place}.{key}", inner)


def rest_lines():
    document = json.loads((ROOT / "protos" / "openapi.json").read_text())
    for name, model in document["components"]["schemas"].items():
        yield from schema_lines(f"model {name}", model)
    for path, methods in document["paths"].items():
        for method, route in methods.items():
            place = f"{method.upper()} {path}"
            for parameter in route.get("parameters", []):
                yield from schema_lines(f"{place} ?{parameter['name']}", parameter["schema"])
            parts = {k: v for k, v in route["responses"].items() if k.startswith("2")}
            for part, body in (parts | {"takes": route.get("requestBody", {})}).items():
                yield from [f"{place} {part}"] * (part != "takes" and "content" not in body)
                for content in body.get("content", {}).values():
                    yield from schema_lines(f"{place} {part}", content["schema"])


def command_lines(place, command):
    for parameter in command.params:
        yield from (f"{place} {flag}" for flag in parameter.opts if flag.startswith("--"))
    for name, inner in getattr(command, "commands", {}).items():
        yield f"{place} {name}"
        yield from command_lines(f"{place} {name}", inner)


def client_lines():
    for name in decoder_client.__all__:
        for member, value in vars(getattr(decoder_client, name)).items():
            if inspect.isfunction(value) and (member == "__init__" or member[0] != "_"):
                yield from (f"{name}.{member}({p})" for p in inspect.signature(value).parameters)


def package_lines():
    for name in decoder_server.__all__:
        yield f"decoder_server.{name}"
        if name != "UserError":
            parameters = inspect.signature(getattr(decoder_server, name)).parameters
            yield from (f"decoder_server.{name}({p})" for p in parameters)


def surface():
    lines = {*rest_lines(), *client_lines(), *package_lines()}
    lines |= set(command_lines("decoder-server", typer.main.get_command(build_app())))
    for path in (ROOT / "protos" / "schemas").iterdir():
        lines |= set(schema_lines(f"wire {path.stem}", json.loads(path.read_text())))
    return lines


def promised():
    return set(PROMISED.read_text().splitlines())


if __name__ == "__main__":
    PROMISED.touch()
    PROMISED.write_text("\n".join(sorted(promised() | surface())) + "\n")
