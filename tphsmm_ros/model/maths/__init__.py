"""The paper's mathematics: task frames, Gaussians, EM, the HSMM and online SVA.

Equation and section numbers, here and elsewhere in the package, refer to Tanwani et al.,
"Generalizing Robot Imitation Learning with Invariant Hidden Semi-Markov Models", arXiv 1811.07489.
There are K states, F frames, D dimensions, M demonstrations and T steps.
"""
