# The simulated scene of `gevo demo` and simulated_fleet.launch.py. tracker.yaml explains every parameter.
/**:
  ros__parameters:
    model:
      noise: 0.3  # m/s in one second, as the scene's targets wander.
    link:
      bytes_per_second: 2000.0  # About a fifth of what sending every whole estimate would take.
