# A pole balanced on a cart, linearised upright, at 100 Hz.
# Model and weights: examples/cartpole_example.cpp in TinyMPC/TinyMPC (MIT licence). We chose the rest.
plant:
  A:
    - [1, 0.01, 0, 0]
    - [0, 1, 0.039, 0]
    - [0, 0, 1.002, 0.01]
    - [0, 0, 0.458, 1.002]
  B:
    - [0]
    - [0.02]
    - [0]
    - [0.067]
  dt: 0.01
  state_names: [position, velocity, angle, angular_velocity]
  input_names: [force]
cost:
  Q: [10, 1, 10, 1]
  R: 1
constraints:
  x_min: [-2, null, -0.3, null]
  x_max: [2, null, 0.3, null]
  u_min: -10
  u_max: 10
disturbance_set:
  w_min: [-0.0001, -0.002, -0.0001, -0.002]
  w_max: [0.0001, 0.002, 0.0001, 0.002]
controller:
  mode: regret
  horizon: 20
  replan_every: 5
terminal:
  set: maximal
  gamma_f: 330
simulation:
  x0: [0.5, 0, 0.05, 0]
  steps: 60
  disturbance: {profile: constant}
