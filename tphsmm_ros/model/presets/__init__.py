"""The learning pipelines, each of which reads from top to bottom, one call to a stage.

`default` needs no tuning. `paper` is the paper's recipe. `format1` updates online models that the
default preset stored in model format 1. The stages themselves know nothing of presets.
"""
