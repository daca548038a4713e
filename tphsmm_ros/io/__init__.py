"""Reading and writing files: demonstrations, models, marks, settings and other tools' logs."""
