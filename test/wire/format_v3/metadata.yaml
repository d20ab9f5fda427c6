rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 3100000000
  files:
  - duration:
      nanoseconds: 3100000000
    message_count: 17
    path: format_v3.mcap
    starting_time:
      nanoseconds_since_epoch: 1700000000200000000
  message_count: 17
  relative_file_paths:
  - format_v3.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 1700000000200000000
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 17
    topic_metadata:
      name: /gevo/frames
      offered_qos_profiles: ''
      serialization_format: cdr
      type: gevo_ros/msg/Frame
      type_description_hash: 
        RIHS01_70cc8cbfc861f51cd660cf21cef3f980b22436d47b3ba3e1b8a60146bc083541
  version: 8
