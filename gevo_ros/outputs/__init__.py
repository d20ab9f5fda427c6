"""`Tracks` to ROS messages, markers and diagnostics."""
