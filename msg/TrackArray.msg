# One robot's picture: its confirmed tracks, fused with what its peers sent.

std_msgs/Header header      # The time that the states hold for, and the world frame.
uint8 dimensions            # Spatial dimensions of each state: 2 or 3.
Track[] tracks
