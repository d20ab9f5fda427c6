# A ferry's lidar and radar as two agents, on two boats among clutter: the Autoferry recording.
# docs/parameters.md explains each value. Score it with --cutoff 20.
/**:
  ros__parameters:
    rate: 2.0
    model:
      noise: 0.5
    tracking:
      confirm: 2  # The existence model already asks more of a sensor with clutter.
      coast: 5.0  # The radar turns once in 1.7 s.
    input:
      noise: 8.0  # A detection may lie anywhere on a boat.
    link:
      format: 2
/lidar/tracker:
  ros__parameters: {}
/radar/tracker:
  ros__parameters: {}
