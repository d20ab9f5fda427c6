# A pair of SiK telemetry radios at their default air rate of 64 kbit/s, with MAVLINK=0. See docs/radios.md.
/**:
  ros__parameters:
    link:
      format: 3
      transport: serial
      address: /dev/ttyUSB0:57600
      bytes_per_second: 800.0
      frames_per_second: 4.0  # The radios take turns of up to 131 ms, so more frames would only queue.
      frame_size: 250  # One packet on the air.
