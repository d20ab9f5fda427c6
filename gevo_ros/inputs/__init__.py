"""ROS messages to `Detections`. Messages are duck-typed, so rclpy's and rosbags' serve alike."""
