# What the actuator side applied at one step, and how that step went.

std_msgs/Header header
int64 step
uint32 run_id              # as in State

float64[] u                # m numbers
float64[] x_ref            # the equilibrium of the plan in force, n
float64[] u_ref            # m
int64 plan_step            # the first step of the plan in force; -1 without a plan
int64 steps_left           # until the terminal law takes over
bool guaranteed            # the plan in force carries the safety guarantee
float64 margin             # least slack of the constraints on x and u; negative is a violation
float64 disturbance_ratio  # the last w against W; above 1 is outside
bool missed_deadline       # a plan was due and did not come in time, or the step itself was late
float64 latency            # seconds from sending the state to applying the input

Replan[] replans           # the plans accepted since the previous step's input
