# One frame of wire format 2 or 3, broadcast on /gevo/frames. docs/wire_format_2.md and _3.md describe the bytes.

uint8[] data
