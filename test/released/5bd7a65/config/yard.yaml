# Three sensors at 10 Hz, each sharp along one axis only, on thirty agile vehicles.
# docs/parameters.md explains each value.
/**:
  ros__parameters:
    link:
      bytes_per_second: 2450.0  # An eighth of sending every estimate whole, every time.
/robot1/tracker:
  ros__parameters:
    name: robot1
/robot2/tracker:
  ros__parameters:
    name: robot2
/robot3/tracker:
  ros__parameters:
    name: robot3
