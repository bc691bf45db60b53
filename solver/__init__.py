"""Scheduling, compiling and integrating diagrams."""
