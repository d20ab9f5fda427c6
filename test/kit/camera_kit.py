"""Cameras, their messages and where they see things."""

import numpy as np
from message_kit import header, link, make, result
from scipy.spatial.transform import Rotation

K = np.array([[800.0, 0, 650], [0, 780, 350], [0, 0, 1]])
SIZE = 1280, 720
PLACE = np.array([2.0, 1.0, 4.0])
OPTICAL = Rotation.from_matrix([[0, 0, 1], [-1, 0, 0], [0, -1, 0]])
TURN = Rotation.from_euler("xyz", (3, 20, 30), degrees=True) * OPTICAL
"""Rolled a little, pitched down and turned to the left."""


def mount(turn=TURN, place=PLACE, frame="optical"):
    return link(0, "map", frame, place, turn.as_quat())


def camera_info(k=K, d=(), model="plumb_bob", r=None, p=None, binning=(0, 0), roi=(0, 0, 0, 0), frame="optical"):
    window = dict(zip(("x_offset", "y_offset", "width", "height"), roi, strict=True))
    return make(
        "sensor_msgs/msg/CameraInfo",
        header=header(0, frame),
        width=SIZE[0],
        height=SIZE[1],
        distortion_model=model,
        d=np.array(d, dtype=float),
        k=np.ravel(k).astype(float),
        r=np.ravel(np.eye(3) if r is None else r),
        p=np.ravel(np.c_[k, np.zeros(3)] if p is None else p).astype(float),
        binning_x=binning[0],
        binning_y=binning[1],
        roi=make("sensor_msgs/msg/RegionOfInterest", do_rectify=False, **window),
    )


def foot(point, turn=TURN, place=PLACE):
    """The pixel at which a pinhole camera sees a point of the world."""
    u, v, w = K @ turn.inv().apply(np.subtract(point, place))
    return u / w, v / w


def box(pixel, size=(30, 80), theta=0.0, name="", **hypothesis):
    """A detection whose box, if it is not turned, stands on a pixel."""
    position = make("vision_msgs/msg/Point2D", x=float(pixel[0]), y=float(pixel[1] - size[1] / 2))
    centre = make("vision_msgs/msg/Pose2D", position=position, theta=theta)
    bbox = make("vision_msgs/msg/BoundingBox2D", center=centre, size_x=float(size[0]), size_y=float(size[1]))
    results = [result((0, 0), (0,), **hypothesis)]
    return make("vision_msgs/msg/Detection2D", header=header(0, ""), results=results, bbox=bbox, id=name)


def boxes(stamp, *entries, frame="optical"):
    return make("vision_msgs/msg/Detection2DArray", header=header(stamp, frame), detections=list(entries))
