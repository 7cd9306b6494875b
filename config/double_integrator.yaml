# A double integrator that starts with its input saturated.
# The example of Mayne, Seron and Raković (Automatica, 2005), with the numbers used in
# EricssonResearch/Robust-Tracking-MPC-over-Lossy-Networks. We chose gamma_f.
plant:
  A:
    - [1, 1]
    - [0, 1]
  B:
    - [0.5]
    - [1]
  dt: 1.0
  state_names: [position, velocity]
  input_names: [acceleration]
cost:
  Q: 1
  R: 0.01
constraints:
  x_min: [-10, -10]
  x_max: [10, 2]
  u_min: -1
  u_max: 1
disturbance_set:
  w_min: -0.1
  w_max: 0.1
controller:
  mode: regret
  horizon: 9
  replan_every: 3
terminal:
  set: maximal
  gamma_f: 2
simulation:
  x0: [-5, -2]
  steps: 60
  disturbance: {profile: constant}
