# The log entry of one plan. Part of Input.

int64 step       # the plan's first step
float64 seconds  # the time taken to make it
float64 gap      # its relative suboptimality
string path      # reuse, full, shift or recovery
