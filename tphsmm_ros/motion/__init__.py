"""Linear quadratic tracking (LQT), and plans from a skill, its task frames and a start."""
