# Seven fixed cameras at 2 Hz on a crowd of pedestrians: the WILDTRACK recording.
# docs/parameters.md explains each value.
/**:
  ros__parameters:
    model:
      noise: 0.6
      speed: 1.0
    tracking:
      gate: 0.99  # Tighter than the default, since people walk close together.
      coast: 0.55  # Just over one frame: someone whom no camera sees any more has most likely left.
    link:
      announce_period: 30.0  # In a crowd the updates themselves tell a late joiner where everyone is.
      bytes_per_second: 2100.0  # For bursts and lost packets. The price keeps the mean far lower.
      price: 1.3
      stagger: 0.045  # The cameras fire together.
      tentative: true  # One camera alone would need a second to confirm a track.
/cam1/tracker:
  ros__parameters:
    name: cam1
/cam2/tracker:
  ros__parameters:
    name: cam2
/cam3/tracker:
  ros__parameters:
    name: cam3
/cam4/tracker:
  ros__parameters:
    name: cam4
/cam5/tracker:
  ros__parameters:
    name: cam5
/cam6/tracker:
  ros__parameters:
    name: cam6
/cam7/tracker:
  ros__parameters:
    name: cam7
