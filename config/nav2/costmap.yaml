# A Nav2 costmap layer that marks every track, a teammate's too, and clears it once it has moved or gone.
# Merge it into your Nav2 parameters. It suits the global costmap as well. docs/integration.md explains it.
local_costmap:
  local_costmap:
    ros__parameters:
      plugins: [obstacle_layer, track_layer, inflation_layer]  # Yours, with track_layer before the inflation.
      track_layer:  # A layer of its own, so that its rays and those of the lidar cannot clear each other's obstacles.
        plugin: nav2_costmap_2d::ObstacleLayer
        combination_method: 1        # The highest cost of all layers.
        min_obstacle_height: -2.0    # m; points are at the height of each box's centre, or at 0.
        max_obstacle_height: 4.0
        observation_sources: present past
        present:                     # Marks the newest cloud.
          topic: /tracks/points      # With the robot's namespace, such as /robot1/tracks/points.
          data_type: PointCloud2
          sensor_frame: base_link    # Ranges are measured from here, and it must lie within the costmap.
          marking: true
          clearing: false
          obstacle_max_range: 20.0
          min_obstacle_height: -2.0
          max_obstacle_height: 4.0
        past:                        # First clears along a ray to each point of the recent clouds.
          topic: /tracks/points
          data_type: PointCloud2
          sensor_frame: base_link
          marking: false
          clearing: true
          observation_persistence: 1.0  # s; at least 0.5 more than 1 / update_frequency of the costmap.
          raytrace_max_range: 25.0      # More than obstacle_max_range.
          min_obstacle_height: -2.0
          max_obstacle_height: 4.0
