"""Copulas of two variables, shared by the joint models."""
