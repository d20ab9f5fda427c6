# Six cameras on the ground at 10 Hz, and one drone that none of them can place alone: the drone recording.
# docs/parameters.md explains each value.
/**:
  ros__parameters:
    fusion: dkf
    model:
      dimensions: 3
      noise: 2.0
      speed: 5.0
    link:
      format: 3
      transport: udp
/cam0/tracker:
  ros__parameters: {}
/cam1/tracker:
  ros__parameters: {}
/cam2/tracker:
  ros__parameters: {}
/cam3/tracker:
  ros__parameters: {}
/cam4/tracker:
  ros__parameters: {}
/cam5/tracker:
  ros__parameters: {}
