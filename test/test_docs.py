"""The signatures that the docs give. `test_api.py` runs their examples."""

import inspect
import re
from dataclasses import MISSING, fields
from pathlib import Path

from tphsmm_ros import api

PAGE = (Path(__file__).resolve().parents[1] / "docs/python.md").read_text()


def described(parameters):
    return [(each.name, each.kind, each.default) for each in parameters.values()]


def test_documented_signatures_are_the_real_ones_or_their_beginnings():
    written = re.findall(r"`(?:api\.)?(\w+)\(([^`]*)\)`", PAGE)
    written = [(name, arguments) for name, arguments in written if hasattr(api, name)]
    assert {"Demonstration", "learn", "plan"} <= {name for name, _ in written}
    for name, arguments in written:
        target, scope = getattr(api, name), {}
        exec(f"def documented({arguments}): pass", scope)
        real = dict(inspect.signature(target).parameters)
        for field in fields(target) if inspect.isclass(target) else ():
            if field.default_factory is not MISSING:
                real[field.name] = real[field.name].replace(default=field.default_factory())
        claimed = described(inspect.signature(scope["documented"]).parameters)
        assert claimed == described(real)[: len(claimed)], name
