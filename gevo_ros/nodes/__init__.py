"""The ROS 2 side: convert, call, publish."""

import os

# The matrices are tiny, so BLAS threads would only spin. This must come before NumPy is first imported.
for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")
