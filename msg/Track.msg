# One tracked object, in the frame and at the time of the TrackArray that holds it.

uint32 id                   # Stays with the object on this robot. Other robots number it differently.
float64[] state             # Positions (m), then velocities (m/s), then any accelerations (m/s^2).
float64[] covariance        # Of the state, row-major.
string class_id             # As the detector named it; empty if unknown.
float64[3] size             # Box size (m) from this robot's own detections; zeros if unknown.
builtin_interfaces/Time last_seen  # When any robot last really detected the object.
bool own                    # This robot's own sensors see it; false for a track known only through peers.
string[] contributors       # Names of the robots whose data recently went into it, this one included.
