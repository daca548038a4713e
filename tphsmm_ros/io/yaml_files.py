"""Reading YAML files. `config.settings.from_mapping` checks their values."""

import re
from pathlib import Path
from typing import Any

import yaml

from tphsmm_ros.config.settings import MappingWithLines
from tphsmm_ros.errors import InputError
from tphsmm_ros.io.files import mention_guess, read_text
from tphsmm_ros.io.limits import MAX_SETTINGS_BYTES

_MERGE = "tag:yaml.org,2002:merge"
_MAX_NODES = 20_000


def read_yaml(path: str | Path) -> dict[str, Any]:
    """A YAML file's mapping, in any usual encoding."""
    text, guessed = read_text(Path(path), MAX_SETTINGS_BYTES)
    if not text.strip():
        # Far likelier a failed copy than a wish for no keep-outs.
        raise InputError(f"{path} is empty. Restore it, or write {{}} in it to set nothing.")
    try:
        content = yaml.load(text.replace("\xa0", " "), _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        remedy = "Indent with spaces." if "\\t" in str(error.problem) else "Mend the YAML there."
        raise InputError(f"{path}{line}: {error.problem}. {remedy}") from error
    except (yaml.YAMLError, ValueError, KeyError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} is not usable YAML: {error}. Mend the file.") from error
    if content is not None and not isinstance(content, dict):
        raise InputError(f"{path}, line 1: expected lines of the form `name: value`.")
    if guessed:
        for number, written in enumerate(text.split("\n"), 1):
            mention_guess(Path(path), number, written.partition("#")[0].strip())
    return content or {}


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key and runaway aliases, and reads `010` and `1:30` as text."""

    _keys_read = 0

    def flatten_mapping(self, node: yaml.MappingNode) -> None:
        super().flatten_mapping(node)
        self._keys_read += len(node.value)
        if self._keys_read > _MAX_NODES:
            raise _problem(f"more than {_MAX_NODES} settings", node)

    def lined_mapping(self, node: yaml.Node) -> MappingWithLines:
        if not isinstance(node, yaml.MappingNode):
            raise _problem("expected lines of the form `name: value`", node)
        lines: dict[Any, int] = {}
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.tag != _MERGE:
                if key.value in lines:
                    raise _problem(f"'{key.value}' is already set on line {lines[key.value]}", key)
                lines[key.value] = key.start_mark.line + 1
        mapping = MappingWithLines(self.construct_mapping(node, deep=True))
        mapping.lines = lines
        return mapping

    def decimal_number(self, node: Any) -> Any:
        text = self.construct_scalar(node)
        if re.match(r"[-+]?0\d|.*:", text):
            return text
        whole = node.tag.endswith("int")
        return self.construct_yaml_int(node) if whole else self.construct_yaml_float(node)


_Loader.add_constructor("tag:yaml.org,2002:map", _Loader.lined_mapping)
_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.decimal_number)
_Loader.add_constructor("tag:yaml.org,2002:float", _Loader.decimal_number)


def _problem(cause: str, node: yaml.Node) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=cause, problem_mark=node.start_mark)
