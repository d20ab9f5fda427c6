# Two cars with lidar detectors, in traffic: the V2V4Real recording.
# docs/parameters.md explains each value.
/**:
  ros__parameters:
    link:
      format: 2
/ego/tracker:
  ros__parameters: {}
/cav1/tracker:
  ros__parameters: {}
