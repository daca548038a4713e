# What the controller is doing, and why the arm is slow or stopped.
std_msgs/Header header
string state          # the stage or outcome of the latest goal
uint8 reason          # 0 when no guard is active; docs/safety.md lists the codes
string reason_name
string message        # the reason in words, with the remedy
float32 progress      # share of the task that is done, 0 to 1
float32 speed_factor  # 1 is the teacher's pace
string skill          # the loaded model; empty when there is none
