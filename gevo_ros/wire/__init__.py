"""Estimates to bytes and back, with each format's costs. It knows of no track table."""
