"""The package's own readers of CDR bytes, against what rclpy writes."""

import numpy as np
from ros_kit import DETECTIONS, TF, as_header, as_pose, as_xyz, make, serialize_message

from gevo_ros.inputs.names import stamp_from
from gevo_ros.inputs.parsing import parse


def text(random):
    """Strings of every length up to 8 bytes and more give every alignment."""
    return "".join(random.choice(list("abé"), random.integers(9)))


def header(random):
    return as_header(random.integers(2) * random.integers(2**60), text(random), make)


def xyz(vector):
    return [vector.x, vector.y, vector.z]


def random_detections(random):
    def pose():
        return as_pose((random.integers(2) * random.normal(size=3)).tolist(), make, random.normal(size=4).tolist())

    def result():
        return make(
            "vision_msgs/msg/ObjectHypothesisWithPose",
            hypothesis=make("vision_msgs/msg/ObjectHypothesis", class_id=text(random), score=random.normal()),
            pose=make("geometry_msgs/msg/PoseWithCovariance", pose=pose(), covariance=random.normal(size=36)),
        )

    def detection():
        size = as_xyz("Vector3", random.random(3).tolist(), make)
        box = make("vision_msgs/msg/BoundingBox3D", center=pose(), size=size)
        results = [result() for _ in range(random.integers(3))]
        return make("vision_msgs/msg/Detection3D", header=header(random), results=results, bbox=box, id=text(random))

    return make(DETECTIONS, header=header(random), detections=[detection() for _ in range(random.integers(5))])


def random_transforms(random):
    def entry():
        pose = as_pose([0.0] * 3, make, random.normal(size=4).tolist())
        translation = as_xyz("Vector3", random.normal(size=3).tolist(), make)
        motion = make("geometry_msgs/msg/Transform", translation=translation, rotation=pose.orientation)
        return make(
            "geometry_msgs/msg/TransformStamped", header=header(random), child_frame_id=text(random), transform=motion
        )

    return make(TF, transforms=[entry() for _ in range(random.integers(5))])


def test_detections_are_read_as_rclpy_wrote_them():
    random = np.random.default_rng(0)
    for _ in range(200):
        message = random_detections(random)
        reading = parse(DETECTIONS, serialize_message(message))
        headers = [message.header, *(entry.header for entry in message.detections)]
        assert reading.stamp == next(filter(None, (stamp_from(h.stamp) for h in headers[:2])), 0)
        assert reading.frame == next(filter(None, (h.frame_id for h in headers[:2])), "")
        assert reading.other_frame == max({h.frame_id for h in headers[1:]} - {reading.frame}, default="")
        assert reading.ids == [entry.id for entry in message.detections]
        none = make("vision_msgs/msg/ObjectHypothesisWithPose")
        for i, entry in enumerate(message.detections):
            best = max(entry.results, key=lambda result: result.hypothesis.score, default=none)
            position = xyz(best.pose.pose.position)
            assert reading.values[i].tolist() == (position if any(position) else xyz(entry.bbox.center.position))
            np.testing.assert_array_equal(reading.covariances[i], best.pose.covariance.reshape(6, 6)[:3, :3])
            assert (reading.classes[i], reading.scores[i]) == (best.hypothesis.class_id, best.hypothesis.score)
            assert reading.sizes[i].tolist() == xyz(entry.bbox.size)


def test_transforms_are_read_as_rclpy_wrote_them():
    random = np.random.default_rng(0)
    for _ in range(100):
        message = random_transforms(random)
        assert parse(TF, serialize_message(message)) == [
            (
                stamp_from(entry.header.stamp),
                entry.header.frame_id,
                entry.child_frame_id,
                (*xyz(entry.transform.translation), *xyz(entry.transform.rotation), entry.transform.rotation.w),
            )
            for entry in message.transforms
        ]
