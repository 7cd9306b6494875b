# The disturbance of one step: x+ = A x + B u + E w.

std_msgs/Header header
int64 step

float64[] w  # p numbers
