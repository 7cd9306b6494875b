# What the actuator side knows at the start of a step.
# While a simulation waits, it repeats the message.

std_msgs/Header header
int64 step
uint32 run_id                   # changes when the actuator side restarts

float64[] x                     # the state, n numbers
bool wants_plan                 # a new InputSequence is due
float64[] previous_input        # really applied at step - 1; empty if there was no such step
float64[] previous_disturbance  # w of step - 1; a robot recovers it from the states
float64[] committed_input       # with delay_steps 1, what this step applies in any case
bool last                       # the run ends with this state
