"""The physics on Gazebo Classic 11: a real gzserver, stepped through a plugin of ours."""
