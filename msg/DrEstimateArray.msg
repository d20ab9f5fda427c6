# Dimension-reduced estimates of many tracks, broadcast on /gevo/estimates.
# docs/wire_format.md describes the coding in full, with test vectors.

uint8 VERSION=1

uint8 FLAG_DIAGONAL=1       # Whole estimates carry a diagonal covariance (reduction: dca).
uint8 FLAG_DECORRELATED=2   # Updates hold only information that the link has not carried (fusion: dkf).
uint8 FLAG_SELECTIVE=4      # The sender listens to some peers only, so news must be relayed.

uint8 version               # Format version. A listener drops versions that it does not know.
uint8 flags                 # FLAG_* in bits 0-2; the sender's fusion rule in bits 4-5 (ci, le, kf, dkf).
uint16 frame                # Low 16 bits of the CRC-32 of the world frame's name.
uint32 sender               # CRC-32 of the sender's name.
uint16 session              # Changes when the sender restarts, and its track ids with it.
uint16 sequence             # Counts the session's packets, and wraps.
int16[3] origin             # Positions are relative to this point, in units of 512 m.
uint8 dimensions            # Spatial dimensions: 2 or 3.
uint8 order                 # 2 for constant velocity, 3 for constant acceleration; n = dimensions * order.
builtin_interfaces/Time stamp  # The time that all estimates hold for.

# UTF-8 names separated by zero bytes: the sender's, then the classes of the tracks announced here.
# Empty in most packets.
uint8[] names

# The columns of Phi left out of phi_k, counted from 0: m (m - 1) / 2 for a track with m < n rows.
uint8[] indices

# One word a track.
#   bits  0-13  id, unique within the session
#   bits 14-17  m, the number of rows, from 1 to n; or 15 for a keep-alive, which has this word and nothing else
#   bits 18-24  k: someone detected the target at most 4 k^2 ms before the stamp
#   bit     25  announcement: a whole estimate that listeners may match or adopt
#   bit     26  the sender's own sensors see the target
#   bit     27  tentative: the track is not confirmed yet
#   bits 28-31  an announcement's class, as a position in names; 0 for none
uint32[] tracks

# Psi x for each track in turn, m values each. With m = n it is the state itself.
float32[] y

# The kept elements of Phi = (Psi R Psi') Psi for each track in turn, n - i for row i = 0 .. m - 1.
# With m = n it is the covariance's Cholesky factor, lower triangle by rows, or its diagonal under FLAG_DIAGONAL.
float32[] phi_k
