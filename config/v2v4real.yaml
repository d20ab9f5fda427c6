# Two cars with lidar detectors, in traffic: the V2V4Real recording, with the values that `gevo tune` finds.
# docs/parameters.md explains each value.
/**:
  ros__parameters:
    model:
      noise: 2.8
      speed: 11.0
    tracking:
      confirm: 1  # The scores tell real cars from false ones, so a sure detection is shown at once.
      gate: 0.96
      coast: 0.2  # A car that neither sees has most likely left the labelled area.
    input:
      start_score: 0.335
    link:
      format: 2
/ego/tracker:
  ros__parameters:
    input:
      noise: 0.36
/cav1/tracker:
  ros__parameters:
    input:
      noise: 0.66  # Its detections also carry the error of its pose in the ego car's frame.
