"""One run of a skill: its stages, its plan and clock, and its guards."""
