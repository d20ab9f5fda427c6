# Seven fixed cameras at 2 Hz on a crowd of pedestrians: the WILDTRACK recording.
/**:
  ros__parameters:
    model:
      noise: 0.5
      speed: 1.0
    tracking:
      coast: 0.6
    link:
      tentative: true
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
