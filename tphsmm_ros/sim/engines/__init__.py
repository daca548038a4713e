"""The physics engines. They know only named bodies, their joints and their contacts."""
