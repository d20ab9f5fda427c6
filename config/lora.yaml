# A transparent LoRa module on a serial port, for two robots and any number of stations. See docs/radios.md.
# Set the modules to an air rate of 9.6 kbit/s or more. At 2.4 kbit/s a frame takes 1.5 s, which leaves room for one
# robot at 0.5 frames a second. Many bands limit by law how much of the time a radio may send.
/**:
  ros__parameters:
    model:
      noise: 0.5  # For walkers. What turns faster cannot be followed seconds late.
    tracking:
      history: 3.0  # Above the longest delay.
    link:
      format: 3
      transport: serial
      address: /dev/ttyUSB0:9600
      bytes_per_second: 100.0
      frames_per_second: 1.0
      frame_size: 100
      announce_period: 10.0
