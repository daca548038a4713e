"""Settings declared as dataclasses, and the resource files that ship with the package."""
