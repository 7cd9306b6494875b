# The paper's plant, replanned at every step with a memory of past regret.
# Plant, weights, bounds and x0: A. Martin, L. Furieri, F. Dörfler, J. Lygeros, G. Ferrari-Trecate,
# "On the Guarantees of Minimizing Regret in Receding Horizon", Section V. We chose dt and gamma_f.
plant:
  A:
    - [0.49, 0.14, 0]
    - [0.21, 0.49, -0.07]
    - [0, -0.14, 0.56]
  B:
    - [1, 0.2]
    - [2, 0.3]
    - [1.5, 0.5]
  dt: 0.1
cost:
  Q: 1
  R: 1
constraints:
  x_min: -3.5
  x_max: 3.5
  u_min: -2
  u_max: 2
disturbance_set:
  w_min: -1
  w_max: 1
controller:
  mode: regret
  horizon: 20
  replan_every: 1
  benchmark: matched
  memory: true
terminal:
  set: maximal
  gamma_f: 2.55
simulation:
  x0: [-3.084805, 1.221088, -0.622723]
  steps: 60
  disturbance: {profile: constant}
