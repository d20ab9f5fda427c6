/**:
  ros__parameters:
    input:
      start_score: 0.9
    link:
      format: 2
      transport: udp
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
