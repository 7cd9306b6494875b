# With memory: regret <= gamma^2 |w|^2 + beta holds for every prefix of the run from step `since`.

std_msgs/Header header
int64 step

float64 credit  # the part of that allowance which is unspent
float64 gamma
float64 beta
int64 since     # -1, with NaN above, while no bound is in force
