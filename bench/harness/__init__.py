"""Servers, load and measuring, shared by the sections."""
