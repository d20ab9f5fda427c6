# Five slow ground robots that see each other by camera: the UTIAS MRCLAM recordings.
# docs/parameters.md explains each value.
/**:
  ros__parameters:
    model:
      noise: 0.035
      speed: 0.1
    tracking:
      confirm: 2  # A camera often has a robot in view for only a few frames, and seldom reports one that is not there.
      coast: 3.0
    link:
      bytes_per_second: 500.0
/robot1/tracker:
  ros__parameters:
    name: robot1
/robot2/tracker:
  ros__parameters:
    name: robot2
/robot3/tracker:
  ros__parameters:
    name: robot3
/robot4/tracker:
  ros__parameters:
    name: robot4
/robot5/tracker:
  ros__parameters:
    name: robot5
