"""What programs may rely on. A line of released/surface.txt may be added, but never taken away."""

import inspect
from pathlib import Path

import typer

import evgrid
from evgrid.cli import app
from evgrid.formats import FORMAT_VERSIONS
from evgrid.status import Status
from evgrid.study import Study
from evgrid_service.app import Settings, create_app

PINNED = Path(__file__).with_name("released") / "surface.txt"


def python_lines():
    members = {f"Result.{k}": v for k, v in vars(evgrid.Result).items() if not k.startswith("_")}
    for name, thing in ({name: getattr(evgrid, name) for name in evgrid.__all__} | members).items():
        yield f"python {name}"
        own = inspect.signature(thing).parameters.values() if inspect.isfunction(thing) else ()
        for place, each in enumerate(own):
            default = "" if each.default is each.empty else f"={each.default!r}"
            where = "keyword" if each.kind is each.KEYWORD_ONLY else place
            yield f"python {name} {where} {each.name}{default}"


def command_lines():
    for verb, command in typer.main.get_command(app).commands.items():
        yield from (f"command {verb} {flag}" for each in command.params for flag in each.opts)


def study_lines(node, definitions, path="study"):
    node = definitions[node["$ref"].rpartition("/")[2]] if "$ref" in node else node
    keys = node.get("properties", {})
    path += f"[{keys['kind']['const']}]" if "kind" in keys else ""
    yield from (f"{path} = {value}" for value in node.get("enum", ()))
    for key, inner in keys.items():
        yield f"{path}.{key}"
        yield from study_lines(inner, definitions, f"{path}.{key}")
    entries = node.get("additionalProperties")
    for inner in [*node.get("anyOf", ()), *node.get("oneOf", ()), node.get("items"), entries]:
        yield from study_lines(inner, definitions, path) if isinstance(inner, dict) else ()


def route_lines(folder):
    for path, methods in create_app(Settings([folder], token="t")).openapi()["paths"].items():
        for method, route in methods.items():
            yield f"route {method} {path}"
            asked = (each["name"] for each in route.get("parameters", ()) if each["in"] == "query")
            yield from (f"route {method} {path}?{name}" for name in asked)


def surface(folder):
    schema = Study.model_json_schema()
    return {
        *python_lines(),
        *command_lines(),
        *study_lines(schema, schema["$defs"]),
        *route_lines(folder),
        *(f"status {status.value} {status.name.lower()}" for status in Status),
        *(
            f"format {kind} {v}"
            for kind, last in FORMAT_VERSIONS.items()
            for v in range(1, last + 1)
        ),
    }


def test_nothing_released_is_gone_and_nothing_is_added_unawares(tmp_path):
    pinned, found = set(PINNED.read_text().splitlines()), surface(tmp_path)
    assert sorted(pinned - found) == [], "this breaks programs that use a release"
    assert sorted(found - pinned) == [], f"if these are to stay for good, add them to {PINNED.name}"
