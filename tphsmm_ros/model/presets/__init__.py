"""The learning pipelines, one to a module."""
