rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 2450000000
  files:
  - duration:
      nanoseconds: 2450000000
    message_count: 124
    path: ci.mcap
    starting_time:
      nanoseconds_since_epoch: 1700000000000000000
  message_count: 124
  relative_file_paths:
  - ci.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 1700000000000000000
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 26
    topic_metadata:
      name: /a/tracks
      offered_qos_profiles: ''
      serialization_format: cdr
      type: gevo_ros/msg/TrackArray
      type_description_hash: 
        RIHS01_b9b72fe277d75158048e9c1f8727214f9d322142ab0e58c8ae402df63ee5db0d
  - message_count: 26
    topic_metadata:
      name: /b/tracks
      offered_qos_profiles: ''
      serialization_format: cdr
      type: gevo_ros/msg/TrackArray
      type_description_hash: 
        RIHS01_b9b72fe277d75158048e9c1f8727214f9d322142ab0e58c8ae402df63ee5db0d
  - message_count: 26
    topic_metadata:
      name: /station/tracks
      offered_qos_profiles: ''
      serialization_format: cdr
      type: gevo_ros/msg/TrackArray
      type_description_hash: 
        RIHS01_b9b72fe277d75158048e9c1f8727214f9d322142ab0e58c8ae402df63ee5db0d
  - message_count: 46
    topic_metadata:
      name: /gevo/estimates
      offered_qos_profiles: ''
      serialization_format: cdr
      type: gevo_ros/msg/DrEstimateArray
      type_description_hash: 
        RIHS01_8d532dda01f3c053956353aa1e78e9d7ef08fc2fc1b0fa00d1ba990c730bdcbc
  version: 8
