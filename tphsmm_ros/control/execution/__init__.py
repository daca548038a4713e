"""One run of a skill: its stages, the components that they use, and the guards."""
