"""Linear quadratic tracking, and plans from a model, frames and a start."""
