"""Measuring: metrics, the simulator, the paper's studies and reports."""
