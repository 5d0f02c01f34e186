"""The arguments of `fit`, as the options of `init`."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError, suggestion
from ratecraft.core.names import safe_name
from ratecraft.core.validation import validated
from ratecraft.parameters.schema import parse_yaml
from ratecraft.reading.formats import from_frame
from ratecraft.reading.settings import ReadSettings
from ratecraft.starting.request import Request, Setting, raw_name

_LISTS = {item.name for item in fields(Request) if item.default_factory is list}


class Inputs:
    """The tables and files of a study, under the names that they would have in a project."""

    def __init__(self) -> None:
        self.given: dict[str, Any] = {}

    def add(self, source: Any, label: str) -> Path:
        if isinstance(source, str | os.PathLike):
            kept = Path(source).absolute()
            name = raw_name(kept)
        else:
            # Its own cells, so that a later change to the caller's table changes nothing here.
            kept, name = from_frame(source, label).frame.copy(), f"{safe_name(label)}.parquet"
        place = f"data/raw/{name}"
        if not (self.given.setdefault(place, kept) is kept or str(self.given[place]) == str(kept)):
            raise RatecraftError(f"Two of the files are named {name}. Rename one.")
        return Path(place)

    def add_files_in(self, section: Any) -> None:
        """Those that `params` names for graphs and texts, whose names are changed in place."""
        for key, value in section.items() if isinstance(section, dict) else ():
            if key == "file" and isinstance(value, str) and value not in self.given:
                section[key] = self.add(value, key).as_posix()
            self.add_files_in(value)


def _plain(value: Any) -> Any:
    """As YAML would give it."""
    if isinstance(value, Mapping):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, Set):
        return sorted(map(_plain, value), key=str)
    if isinstance(value, list | tuple | range | np.ndarray | pd.Series | pd.Index):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _settings(path: tuple[str, ...], value: Any) -> Iterator[Setting]:
    """A section changes only the keys that it names, unless it is of a `kind` of its own."""
    if isinstance(value, dict) and value and "kind" not in value:
        for key, item in value.items():
            yield from _settings((*path, str(key)), item)
    else:
        yield path, value


def _joined(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)


def _words(value: Any) -> list[str]:
    """`{"town": ["lat", "lon"]}` is `town:lat,lon` on the command line."""
    if isinstance(value, dict):
        return [f"{key}:{_joined(item)}" for key, item in value.items()]
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return [str(item) for item in value] if several else [str(value)]


def as_request(options: Mapping[str, Any], params: Mapping[str, Any], inputs: Inputs) -> Request:
    if not isinstance(params, Mapping):
        raise RatecraftError('Give params as a dictionary, such as {"refit": True}.')
    given: dict[str, Any] = {"target": ""}
    known = [item.name for item in fields(Request)]
    for name, value in ((k, v) for k, v in options.items() if v is not None):
        if name not in known:
            raise RatecraftError(f"fit has no argument '{name}'. {suggestion(name, known)}")
        if name == "claims_file":
            given[name] = inputs.add(value, "claims")
        elif name == "geo_file" and isinstance(value, Mapping):
            places = {key: inputs.add(item, f"places_{key}") for key, item in value.items()}
            given[name] = [f"{key}:{place.as_posix()}" for key, place in places.items()]
        elif name == "geo_file":
            raise RatecraftError("Give geo_file as {column: table}, or {column: path}.")
        elif name == "read":
            given[name] = validated(ReadSettings, value, "read")
        elif name in ("family", "weight_kind"):
            given[name] = str(value).lower()
        elif name in _LISTS:
            given[name] = _words(_plain(value))
        else:
            given[name] = ",".join(_words(_plain(value)))
    given["set"] = given.get("set", []) + [
        setting
        for key, value in _plain(params).items()
        for setting in _settings(tuple(str(key).split(".")), value)
    ]
    return Request(**given)


def _as_params(setting: re.Match[str]) -> str:
    return f"params={ {setting[1]: _plain(parse_yaml(setting[2], ''))} }"


def in_terms_of_fit(message: str) -> str:
    """A remedy must be an argument, and not an option of the command line."""
    message = message.replace("With init, --set KEY=VALUE", "With fit, params={KEY: VALUE}")
    message = re.sub(r"--set ([\w.]+)=(\w+(?:[.-]\w+)*)", _as_params, message)
    message = re.sub(r"--read (\w+)=", r'read={"\1": ...}', message)
    return re.sub(r"(?<![\w-])--([a-z][a-z-]*)", lambda m: f"`{m[1].replace('-', '_')}=`", message)
