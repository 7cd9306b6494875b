# The score of the run, up to and including one step.

std_msgs/Header header
int64 step

float64 stage       # x'Qx + u'Ru of this step, about the reference in force
float64 cumulative  # its sum
float64 regret      # that sum less the clairvoyant controller's
int64 violations    # steps that broke a constraint
