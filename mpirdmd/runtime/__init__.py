"""Ranks, errors across ranks, devices, threads, memory and progress."""
