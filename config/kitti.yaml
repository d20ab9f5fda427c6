# One car with a lidar detector (PointRCNN), in traffic: the KITTI recording.
# docs/parameters.md explains each value.
/ego/tracker:
  ros__parameters:
    model:
      noise: 1.5
      speed: 8.0
    tracking:
      confirm: 1  # The scores tell real cars from false ones, so a sure detection is shown at once.
      coast: 0.21  # Two frames. Only cars in the camera's view are labelled, so one that is not seen counts as gone.
    input:
      noise: 0.15
      start_score: 0.85  # This detector gives even false cars high scores.
