# One tracked object, in the frame and at the time of the TrackArray that holds it.

uint32 id                   # Stays with the track; when two merge, one id remains. Each robot has its own numbers,
                            # unless tracking.ids is fleet.
float64[] state             # Positions (m), then velocities (m/s), then any accelerations (m/s^2).
float64[] covariance        # Of the state, row-major.
string class_id             # As the detector named it; empty if unknown.
float64[3] size             # Box size (m) along its heading, across it and upward, from this robot's detections or its
                            # peers' (link format 1 carries no boxes); 0 where unknown.
builtin_interfaces/Time last_seen  # When any robot last really detected the object.
bool own                    # This robot's own sensors see it; false for a track known only through peers.
string[] contributors       # Names of the robots whose data recently went into it; this one too, if own.
