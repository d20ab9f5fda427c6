# One robot's parameters, all at their defaults. Copy this file and keep the lines that you change.
# The /** makes it apply under any namespace and node name.
/**:
  ros__parameters:
    # This robot's name, unique in the fleet. Empty takes the namespace, or the node's name if there is none.
    name: ""
    # The frame that the whole fleet tracks in. It must be the same place, by the same name, on every robot.
    world_frame: map
    # Topics to read detections from. Each one's type is discovered; docs/inputs.md lists those that are supported.
    inputs: [detections]
    # Names of the robots to listen to; empty listens to all.
    peers: [""]
    # Hz. Tracks are published this often, and estimates are sent no more often. Match your detector's rate.
    rate: 10.0
    # How peers' estimates are fused. Keep ci: it holds for any correlation, on any network. le is tighter, with no such
    # guarantee. dkf averages like sensors, if robots hear each other directly and their errors do not persist.
    # kf counts shared data twice; it is a baseline.
    fusion: ci
    # What is sent of a track. gevo sends the directions that help the listeners most; pco, dca and full are
    # baselines; none neither sends nor listens.
    reduction: gevo
    # A PoseWithCovarianceStamped or Odometry topic with this robot's own pose, such as amcl_pose. Its covariance is
    # added to all that the robot sees, so that a badly localized robot does not mislead the fleet. Empty adds none.
    pose_topic: ""
    # Seconds that detections wait for their transform before they are dropped. Keep it below tracking.history.
    transform_timeout: 0.3
    # The node configures and activates itself. Set it to false under a lifecycle manager.
    autostart: true

    # How targets move. All robots of a fleet need the same dimensions and motion.
    model:
      # 2 tracks x and y of the world frame; 3 tracks height too, for more bytes a track.
      dimensions: 2
      # cv is constant velocity. ca is constant acceleration, for targets that turn and brake smoothly.
      motion: cv
      # How far the velocity (cv, m/s) or the acceleration (ca, m/s^2) wanders in one second. Higher follows
      # manoeuvres sooner; lower gives smoother tracks.
      noise: 1.0
      # m/s. Standard deviation of a new target's velocity along each axis. Targets up to some 15 times as fast
      # are found.
      speed: 3.0

    tracking:
      # Probability that a track's gate holds its target's detection. Lower splits tracks; higher admits clutter,
      # and merges neighbours in a crowd.
      gate: 0.9999
      # The fewest detections, by any robots, before a track is published. Higher hides more clutter, and reports
      # targets later.
      confirm: 3
      # Seconds that a track lives after the last detection by any robot. Longer bridges occlusions, and shows
      # targets that have left for longer. It also sets the pace at which each source's reliability is learnt.
      # In link format 3, the tracks of a peer that falls silent stay for its lease, 3 s or more.
      coast: 1.0
      # Seconds by which detections and estimates may arrive late and still be used. Older ones are dropped.
      # Link format 3 extends it for a slow link, up to 10 s.
      history: 1.0
      # own: each robot numbers its tracks itself. fleet: all publish one target under one id. That needs format 3.
      ids: own

    link:
      # Hard cap on what this robot sends over any 2 s, in bytes a second, packet overhead included; 0 is no limit.
      # The only parameter that can change while the node runs. `gevo compare` shows what each budget buys.
      bytes_per_second: 0.0
      # Under a budget, the squared error in m^2, summed over tracks, that each 1,000 bytes must remove. What does not
      # pay is not sent, which leaves the budget for busy moments and lost packets. 0 spends it all.
      price: 0.0
      # For robots whose sensors fire together: seconds over which they send in turn, each building on those before.
      # It delays tracks by as much. Allow the link's latency for each robot, and at most half of 1 / rate.
      stagger: 0.0
      # What sending and fusing minimize: position is the listeners' position error until the next message; trace is
      # the covariance's trace, which adds m^2 to (m/s)^2.
      objective: position
      # Fixed number of rows in each gevo or pco update, at most the size of the state; 0 chooses it per track.
      rows: 0
      # With rows at 0, an update has no more rows than it takes to reach this share of its gain. Lower sends less.
      tau: 0.99
      # Seconds between whole estimates of each track. A robot that joins late waits this long; shorter costs bytes.
      announce_period: 4.0
      # Announce tracks before they are confirmed, so that robots with slow sensors confirm them together. Clutter
      # then costs bytes.
      tentative: false
      # Pass on what peers sent, for networks of several hops: always, never, or auto to do so when any robot has a
      # list of peers.
      relay: auto
      # A peer that errs by more than it claims always counts for less. With the guard, one that goes on contradicting
      # this robot's own sensors is ignored.
      guard: true
      # The wire format to send. Use 3, which does the most with a byte, unless some robot runs a release without it.
      # All are always understood.
      format: 1
      # What carries the link: topic (DDS), udp or serial. On the last two, format 1 means 2.
      transport: topic
      # For udp, a broadcast address or a list of hosts: "192.168.1.255:7390" or "rover:7390,base:7390".
      # For serial, the radio's device and baud rate: "/dev/ttyUSB0:57600".
      address: ""
      # A file with the fleet's shared secret. With it, udp and serial frames from anyone else are dropped.
      key_file: ""
      # The most bytes that the radio takes in one piece, from 100 up; 0 is the transport's own limit.
      frame_size: 0
      # Estimate how each peer's map is shifted and turned against this robot's, and correct what the peer says.
      align: true
      # Hard cap on the frames that this robot sends, for radios that take only so many; 0 is none.
      frames_per_second: 0.0

    # The robot's own body, which its sensors and its teammates may take for a target.
    body:
      # The frame at its centre, such as base_link.
      frame: ""
      # m. No track is published this close to that frame; 0 is off.
      radius: 0.0

    # How to read all inputs. For one alone, nest the same names under its topic with _ for each inner slash:
    # input.camera_detections.noise is for camera/detections.
    input:
      # m. Standard deviation for detections and ranges that bring no covariance. Errors that prove larger are learnt.
      noise: 0.3
      # m. Smallest standard deviation of a position believed in any direction, for an optimistic detector.
      noise_floor: 0.0
      # Factor on the standard deviations that the detector gives; 2 makes its variances four times as large.
      noise_scale: 1.0
      # Share of the variance, from 0 to 1, that persists from one detection to the next, as a calibration error
      # does. That share is not averaged away, so covariances stay honest.
      persistent: 0.0
      # The input is another filter's output, such as robot_localization's, not independent measurements.
      # A TrackArray always counts as filtered.
      filtered: false
      # Detections with a lower score are dropped; 0 keeps all.
      min_score: 0.0
      # The score at which this detector is right about half of the time. A detection with a lower one continues a
      # track but starts none, and makes it less likely to be real. Scores of exactly 0 or 1 count as no score.
      # A filtered input ignores it.
      start_score: 0.4
      # Classes to keep, such as [person, bicycle]; empty keeps all. Types that have no classes are not filtered.
      classes: [""]
      # Let the detector's ids guide association. Set it to false if they do not follow objects from frame to frame,
      # or if a topic of single poses reports different objects in turn.
      use_ids: true
      # For boxes in pixels: the camera's CameraInfo topic. Empty takes camera_info beside the input's topic.
      camera_info: ""
      # The detector ran on the rectified image (image_rect), not the raw one.
      rectified: false
      # Pixels. Standard deviation of the point where a box stands, or in 3-D of its centre.
      pixel_noise: 4.0
      # m. Height in the world frame of the level ground that boxes in pixels stand on. In 2-D, a range is to a
      # target at this height.
      ground: 0.0
      # rad. Standard deviation for bearings and elevations that bring no variance.
      angle_noise: 0.02
      # Dotted paths that read any message type, in place of its own reader. Setting position, range, bearing or
      # elevation turns them on.
      fields:
        # The message's list of objects; empty if the message is one object. The other paths start from an object.
        objects: ""
        # Something with x, y and z, such as pose.position.
        position: ""
        # The position's covariance; or that of the range and angles that are read, in that order.
        covariance: ""
        # Velocity over the ground, in the message's frame.
        velocity: ""
        # The detector's confidence.
        score: ""
        # The class.
        label: ""
        # The detector's own id.
        id: ""
        # The box's size.
        size: ""
        # The box's orientation: a quaternion, or a heading in radians.
        orientation: ""
        # In place of position, any of these three. m: the distance from the frame's origin.
        range: ""
        # rad: the angle from the frame's x axis towards y.
        bearing: ""
        # rad: the angle above the frame's x-y plane.
        elevation: ""
