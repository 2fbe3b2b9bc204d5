"""Read a YAML file into a schema, with messages that name the line and the remedy."""

import re
from pathlib import Path
from typing import Any, TypeVar, get_args

import yaml
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from evgrid.errors import InputError, suggestion
from evgrid.text import read_utf8

MAX_BYTES = 2**20
MAX_DEPTH = 20
MAX_NODES = 100_000

Lines = dict[tuple[str, ...], int]
Schema = TypeVar("Schema", bound=BaseModel)


class _Loader(yaml.SafeLoader):
    """Reads only `true` and `false` as booleans, and no number as octal, as YAML 1.2 does.

    `NO` may be Norway and `0123` a station. Where a boolean or a number is due, the schema makes
    one of such text.
    """

    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        tag = super().resolve(kind, value, implicit)
        is_word = tag.endswith(":bool") and value.lower() not in ("true", "false")
        is_padded = tag.endswith(":int") and re.fullmatch(r"0\d+", value)
        return self.DEFAULT_SCALAR_TAG if is_word or is_padded else tag


def read_yaml(path: Path) -> tuple[dict[str, Any], Lines]:
    """The content, and the line of each key."""
    text = read_utf8(path, MAX_BYTES).decode()
    lines: Lines = {}
    try:
        depth = 0
        for event in yaml.parse(text):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_DEPTH:
                raise InputError(f"{path}: nested over {MAX_DEPTH} levels deep. Flatten it.")
        _index(path, yaml.compose(text, yaml.SafeLoader), lines)
        content = yaml.load(text, _Loader)
    except InputError:
        raise
    except (yaml.YAMLError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark else ""
        raise InputError(
            f"{path}{place}: not valid YAML ({getattr(error, 'problem', error)}). Indent with "
            "spaces, and put paths or text with special characters in 'single quotes'."
        ) from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: expected `key: value` lines. `evgrid init` writes an example.")
    return content, lines


def _index(path: Path, root: yaml.Node | None, lines: Lines) -> None:
    """Note each key's line. Refuses repeated keys, and aliases that expand without end."""
    pending: list[tuple[tuple[str, ...], yaml.Node | None]] = [((), root)]
    for _ in range(MAX_NODES):
        if not pending:
            return
        place, node = pending.pop()
        if len(place) > MAX_DEPTH or len(pending) > MAX_NODES:
            break
        if isinstance(node, yaml.SequenceNode):
            pending += [((*place, str(i)), item) for i, item in enumerate(node.value)]
        elif isinstance(node, yaml.MappingNode):
            for key, value in node.value:
                child, line = (*place, str(key.value)), key.start_mark.line + 1
                if child in lines:
                    raise InputError(f"{path}, line {line}: `{key.value}` appears twice. Keep one.")
                lines[child] = line
                pending.append((child, value))
    raise InputError(f"{path}: expands to over {MAX_NODES:,} values. Remove the aliases.")


def validated(schema: type[Schema], content: Any, source: str, lines: Lines) -> Schema:
    try:
        return schema.model_validate(content)
    except ValidationError as error:
        # A misspelt key also shows as a missing one; and of a union's errors the deepest says most.
        worst = max(
            error.errors(),
            key=lambda e: (
                e["type"] == "extra_forbidden",
                len(e["loc"]),
                e["type"] == "value_error",
            ),
        )
        raise InputError(_message(schema, content, worst, source, lines)) from None


def _message(
    schema: type[BaseModel], content: Any, error: ErrorDetails, source: str, lines: Lines
) -> str:
    keys, parent, sections = [], content, [schema]
    for part in error["loc"][: -1 if error["type"] in ("extra_forbidden", "missing") else None]:
        if isinstance(content, dict) and part in content:  # other parts name a union's member
            keys.append(str(part))
            parent = content = content[part]
            fields = [s.model_fields[str(part)] for s in sections if part in s.model_fields]
            sections = [s for f in fields for s in _sections_in(f.annotation)] or sections
    last = str(error["loc"][-1]) if error["loc"] else ""
    if error["type"] == "extra_forbidden":
        keys.append(last)
        owners = [s for s in sections if last in s.model_fields and "kind" in s.model_fields]
        if owners:
            kind = get_args(owners[0].model_fields["kind"].annotation)[0]
            problem = f"this key needs `kind: {kind}`."
        else:
            known = dict.fromkeys(key for s in sections for key in s.model_fields)
            problem = f"unknown key. {suggestion(last, known)}"
    elif error["type"] == "missing":
        problem = f"add the key `{last}`."
    elif error["type"] == "union_tag_invalid":
        keys.append("kind")
        kinds = [get_args(s.model_fields["kind"].annotation)[0] for s in sections]
        problem = f"unknown kind '{parent['kind']}'. {suggestion(str(parent['kind']), kinds)}"
    elif error["type"] in ("model_type", "model_attributes_type", "dict_type"):
        problem = "put `key: value` lines under it."
    else:
        given = "" if isinstance(error["input"], dict) else f", not {str(error['input'])[:60]!r}"
        problem = error["msg"].removeprefix("Value error, ").removeprefix("Input ") + f"{given}."
    line = lines.get(tuple(keys))
    return f"{source}{f', line {line}' if line else ''}: {'.'.join(keys) or 'study'}: {problem}"


def _sections_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [section for argument in get_args(annotation) for section in _sections_in(argument)]
