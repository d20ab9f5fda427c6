"""ROS messages to core values and back. Messages are duck-typed, so rclpy's and rosbags' serve alike."""
