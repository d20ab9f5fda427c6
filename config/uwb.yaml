# Five UWB anchors at about 7 Hz, and one walking tag of which each knows only its range: the uwb recording.
# docs/parameters.md explains each value.
/**:
  ros__parameters:
    inputs: [range]
    fusion: dkf
    model:
      dimensions: 3
      noise: 0.5
      speed: 1.0
    input:
      noise: 0.15
    link:
      format: 3
      transport: udp
      bytes_per_second: 400.0
/anchor0/tracker:
  ros__parameters: {}
/anchor1/tracker:
  ros__parameters: {}
/anchor2/tracker:
  ros__parameters: {}
/anchor3/tracker:
  ros__parameters: {}
/anchor4/tracker:
  ros__parameters: {}
