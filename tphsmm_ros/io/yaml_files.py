"""Reading YAML files. `config.settings.from_mapping` checks their values."""

import re
from pathlib import Path
from typing import Any

import yaml

from tphsmm_ros.config.settings import MappingWithLines
from tphsmm_ros.errors import InputError
from tphsmm_ros.io.files import read_text, warn_if_not_ascii
from tphsmm_ros.io.limits import MAX_SETTINGS_BYTES

_MERGE = "tag:yaml.org,2002:merge"
_MAX_NODES = 20_000


def read_yaml(path: str | Path) -> dict[str, Any]:
    """Read a YAML file that holds a mapping. The result remembers each key's line number."""
    text, encoding_guessed = read_text(Path(path), MAX_SETTINGS_BYTES)
    if not text.strip():
        # An empty file is probably a failed copy. As a scene, it would drop every keep-out.
        raise InputError(f"{path} is empty. Restore it, or write {{}} in it to set nothing.")
    try:
        content = yaml.load(text.replace("\xa0", " "), _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        remedy = "Indent with spaces." if "\\t" in str(error.problem) else "Fix the YAML there."
        raise InputError(f"{path}{line}: {error.problem}. {remedy}") from error
    except (yaml.YAMLError, ValueError, KeyError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} is not usable YAML: {error}. Fix the file.") from error
    if content is not None and not isinstance(content, dict):
        raise InputError(f"{path}, line 1: expected lines of the form `name: value`.")
    if encoding_guessed:
        for number, written in enumerate(text.split("\n"), 1):
            warn_if_not_ascii(Path(path), number, written.partition("#")[0].strip())
    return content or {}


class _Loader(yaml.SafeLoader):
    """A stricter SafeLoader.

    It refuses a repeated key and aliases that expand without bound. It leaves `010` and `1:30` as
    text, which YAML 1.1 would read as octal and base 60.
    """

    _key_count = 0

    def flatten_mapping(self, node: yaml.MappingNode) -> None:
        super().flatten_mapping(node)
        self._key_count += len(node.value)
        if self._key_count > _MAX_NODES:
            raise _yaml_error(f"more than {_MAX_NODES} settings", node)

    def mapping_with_lines(self, node: yaml.Node) -> MappingWithLines:
        if not isinstance(node, yaml.MappingNode):
            raise _yaml_error("expected lines of the form `name: value`", node)
        lines: dict[Any, int] = {}
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.tag != _MERGE:
                if key.value in lines:
                    raise _yaml_error(
                        f"'{key.value}' is already set on line {lines[key.value]}", key
                    )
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


_Loader.add_constructor("tag:yaml.org,2002:map", _Loader.mapping_with_lines)
_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.decimal_number)
_Loader.add_constructor("tag:yaml.org,2002:float", _Loader.decimal_number)


def _yaml_error(cause: str, node: yaml.Node) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=cause, problem_mark=node.start_mark)
