"""Pixels to rays, against OpenCV's projection of those rays."""

import numpy as np
import pytest
from camera_kit import SIZE, K, camera_info
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from gevo_ros.inputs.camera import Calibration, Camera

cv2 = pytest.importorskip("cv2", reason="compares with OpenCV", exc_type=ImportError)

LENSES = [
    ("", ()),
    ("plumb_bob", (-0.3, 0.09, 0.001, -0.002, -0.01)),
    ("plumb_bob", (1.0, 1.5, -0.004, 0.14, 0)),
    ("rational_polynomial", (0.6, -2.7, 0.0007, -0.0003, 1.6, 0.48, -2.5, 1.5)),
    ("equidistant", (-0.01, 0.05, -0.04, 0.007)),
    ("equidistant", (0, 0, 0, 0)),
]
GRID = np.stack(np.meshgrid(np.linspace(0, SIZE[0], 17), np.linspace(0, SIZE[1], 9)), axis=-1).reshape(-1, 2)


def camera(rectified=False, **fields):
    return Camera(Calibration.from_message(camera_info(**fields), rectified=rectified))


def projected(points, model, d, k=K):
    project = cv2.fisheye.projectPoints if model == "equidistant" else cv2.projectPoints
    coefficients = np.array(d or (0,) * 4, dtype=float)
    return project(np.ascontiguousarray(points[:, None]), np.zeros(3), np.zeros(3), k, coefficients)[0][:, 0]


@pytest.mark.parametrize(("model", "d"), LENSES)
def test_opencv_projects_each_ray_onto_its_pixel_out_to_the_corners(model, d):
    directions = camera(model=model, d=d).rays(GRID, 1).directions
    assert_allclose(projected(directions, model, d), GRID, atol=1e-6)
    assert_allclose(np.linalg.norm(directions, axis=1), 1)


@pytest.mark.parametrize(("model", "d"), LENSES)
def test_a_rays_covariance_is_that_of_its_pixel_once_projected(model, d):
    _, directions, covariances = camera(model=model, d=d).rays(GRID, 3)
    steps = [
        projected(directions + step, model, d) - projected(directions - step, model, d) for step in 1e-6 * np.eye(3)
    ]
    jacobians = np.stack(steps, axis=2) / 2e-6
    assert_allclose(jacobians @ covariances @ jacobians.swapaxes(1, 2), [9 * np.eye(2)] * len(GRID), atol=0.01)


@pytest.mark.parametrize(("model", "d"), LENSES[1::3])
def test_binning_and_a_region_of_interest_are_a_smaller_camera(model, d):
    smaller = np.diag([1 / 2, 1 / 4, 1]) @ (K - [[0, 0, 100], [0, 0, 40], [0, 0, 0]])
    binned = camera(model=model, d=d, binning=(2, 4), roi=(100, 40, 1000, 600))
    assert_allclose(projected(binned.rays(GRID / 5, 1).directions, model, d, smaller), GRID / 5, atol=1e-6)
    assert binned.size.tolist() == [500, 150]


def test_a_rectified_pixel_is_the_ray_of_the_raw_one_that_opencv_moves_there():
    model, d = LENSES[1]
    r, p = Rotation.from_rotvec((0.02, -0.03, 0.01)).as_matrix(), np.array([[700.0, 0, 630], [0, 700, 370], [0, 0, 1]])
    sources = np.stack(cv2.initUndistortRectifyMap(K, np.array(d), r, p, SIZE, cv2.CV_32FC1), axis=-1)
    pixels = np.array([[0, 0], [640, 360], [1279, 719], [100, 700]])
    rays = camera(rectified=True, model=model, d=d, r=r, p=np.c_[p, np.zeros(3)]).rays(pixels, 1)
    assert_allclose(projected(rays.directions, model, d), sources[pixels[:, 1], pixels[:, 0]], atol=1e-3)


def test_the_second_camera_of_a_stereo_pair_looks_from_its_baseline():
    p = np.c_[K, (-800 * 0.12, 0, 0)]
    rays = camera(rectified=True, p=p).rays(GRID, 1)
    seen = np.c_[rays.origin + 5 * rays.directions, np.ones(len(GRID))] @ p.T
    assert_allclose(seen[:, :2] / seen[:, 2:], GRID, atol=1e-9)
    assert_allclose(rays.origin, (0.12, 0, 0))


def test_a_fisheye_sees_behind_itself():
    wide = camera(model="equidistant", k=[[300, 0, 640], [0, 300, 360], [0, 0, 1]])
    assert_allclose(wide.rays(np.array([[1240, 360]]), 1).directions, [[np.sin(2), 0, np.cos(2)]], atol=1e-12)


def test_a_pixel_past_where_the_polynomial_turns_back_has_no_ray():
    # r (1 - r² / 2) is largest at r² = 2 / 3, where it is 0.544.
    directions = (
        camera(d=(-0.5, 0, 0, 0)).rays(np.array([[650 + 800 * r, 350] for r in (0.54, 0.55, 0.7)]), 1).directions
    )
    assert np.isfinite(directions).all(axis=1).tolist() == [True, False, False]
