# A plan: a feedback policy with its certificate. Matrices are stored row by row.
# For T steps, u = nominal + feedback * w, where w stacks the disturbances since `step`.
# After that, u = u_ref + terminal_gain * (x - x_ref).

std_msgs/Header header   # the stamp of the State that it answers
int64 step               # the step of the first input

float64[] state          # the state at that step, n
float64[] nominal        # T by m
float64[] feedback       # m T by p T, strictly causal
float64[] terminal_gain  # m by n
float64[] x_ref          # the equilibrium that the plan steers to, n
float64[] u_ref          # the input that holds it, m
int64 replan_after       # s: the next plan is due this many steps later

float64 value            # the policy's objective
float64 lower_bound      # no safe policy has a lower value
float64 gap              # their relative difference
string path              # reuse, full, shift or recovery
bool guaranteed          # it keeps the constraints for ever while w stays in W
string model_id          # fingerprint of the plant, the constraints and W
float64 solve_seconds
