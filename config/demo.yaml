# The simulated scene of `gevo demo` and simulated_fleet.launch.py. tracker.yaml explains every parameter.
/**:
  ros__parameters:
    model:
      noise: 0.3  # m/s in one second, as the scene's targets wander.
    link:
      format: 3
      bytes_per_second: 2000.0  # Most of it goes on DDS's own headers. On udp, a third of this does as well.
