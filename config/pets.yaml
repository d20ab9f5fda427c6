# Seven fixed cameras at 7 Hz on a crossing: the PETS recordings, in pixels or with each box put on the ground.
# docs/parameters.md explains each value.
/**:
  ros__parameters:
    model:
      noise: 0.7
      speed: 1.0
    input:
      start_score: 0.9  # This detector gives nearly all real people over 0.97.
      persistent: 0.2  # Each camera misplaces a person the same way from frame to frame.
      noise_floor: 0.2  # A stride, which the pixels say nothing of.
    link:
      format: 3
      transport: udp
      bytes_per_second: 600.0
/cam1/tracker:
  ros__parameters: {}
/cam3/tracker:
  ros__parameters: {}
/cam4/tracker:
  ros__parameters: {}
/cam5/tracker:
  ros__parameters: {}
/cam6/tracker:
  ros__parameters: {}
/cam7/tracker:
  ros__parameters: {}
/cam8/tracker:
  ros__parameters: {}
