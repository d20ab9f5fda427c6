# Two cars with lidar detectors, in traffic: the V2V4Real recording.
# docs/parameters.md explains each value.
/**:
  ros__parameters:
    model:
      noise: 2.0
      speed: 8.0
    tracking:
      confirm: 1  # The scores tell real cars from false ones, so a sure detection is shown at once.
      coast: 0.4  # A car that neither sees has most likely left the labelled area.
    input:
      start_score: 0.35
    link:
      format: 2
/ego/tracker:
  ros__parameters:
    input:
      noise: 0.3
/cav1/tracker:
  ros__parameters:
    input:
      noise: 0.6  # Its detections also carry the error of its pose in the ego car's frame.
