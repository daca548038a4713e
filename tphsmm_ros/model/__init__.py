"""The task-parameterized hidden semi-Markov model: learning and inference."""
