"""The task-parameterized hidden semi-Markov model (TP-HSMM): learning and inference.

Start at `presets/`, whose pipelines call the paper's mathematics in `maths/` and our own stages in
`preprocessing/`. The result is a `skill.Skill`.
"""
