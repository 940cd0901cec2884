"""Kernels behind linwalk_fast: plain arrays in and out. Internal; no name here is stable."""
