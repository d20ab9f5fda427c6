# One frame of wire format 2, broadcast on /gevo/frames. docs/wire_format_2.md describes the bytes.

uint8[] data
