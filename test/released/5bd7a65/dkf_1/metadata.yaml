rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 2950000000
  files:
  - duration:
      nanoseconds: 2950000000
    message_count: 242
    path: dkf_1.mcap
    starting_time:
      nanoseconds_since_epoch: 1700000000000000000
  message_count: 242
  relative_file_paths:
  - dkf_1.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 1700000000000000000
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 31
    topic_metadata:
      name: /a/tracks
      offered_qos_profiles: ''
      serialization_format: cdr
      type: gevo_ros/msg/TrackArray
      type_description_hash: 
        RIHS01_b9b72fe277d75158048e9c1f8727214f9d322142ab0e58c8ae402df63ee5db0d
  - message_count: 31
    topic_metadata:
      name: /b/tracks
      offered_qos_profiles: ''
      serialization_format: cdr
      type: gevo_ros/msg/TrackArray
      type_description_hash: 
        RIHS01_b9b72fe277d75158048e9c1f8727214f9d322142ab0e58c8ae402df63ee5db0d
  - message_count: 31
    topic_metadata:
      name: /station/tracks
      offered_qos_profiles: ''
      serialization_format: cdr
      type: gevo_ros/msg/TrackArray
      type_description_hash: 
        RIHS01_b9b72fe277d75158048e9c1f8727214f9d322142ab0e58c8ae402df63ee5db0d
  - message_count: 31
    topic_metadata:
      name: /a/tracks/detections
      offered_qos_profiles: ''
      serialization_format: cdr
      type: vision_msgs/msg/Detection3DArray
      type_description_hash: 
        RIHS01_793f5eab9595ac1c0da07873cc859db42eae51f0ee76056db8562515d830e018
  - message_count: 31
    topic_metadata:
      name: /b/tracks/detections
      offered_qos_profiles: ''
      serialization_format: cdr
      type: vision_msgs/msg/Detection3DArray
      type_description_hash: 
        RIHS01_793f5eab9595ac1c0da07873cc859db42eae51f0ee76056db8562515d830e018
  - message_count: 31
    topic_metadata:
      name: /station/tracks/detections
      offered_qos_profiles: ''
      serialization_format: cdr
      type: vision_msgs/msg/Detection3DArray
      type_description_hash: 
        RIHS01_793f5eab9595ac1c0da07873cc859db42eae51f0ee76056db8562515d830e018
  - message_count: 56
    topic_metadata:
      name: /gevo/estimates
      offered_qos_profiles: ''
      serialization_format: cdr
      type: gevo_ros/msg/DrEstimateArray
      type_description_hash: 
        RIHS01_8d532dda01f3c053956353aa1e78e9d7ef08fc2fc1b0fa00d1ba990c730bdcbc
  - message_count: 0
    topic_metadata:
      name: /gevo/frames
      offered_qos_profiles: ''
      serialization_format: cdr
      type: gevo_ros/msg/Frame
      type_description_hash: 
        RIHS01_70cc8cbfc861f51cd660cf21cef3f980b22436d47b3ba3e1b8a60146bc083541
  version: 8
