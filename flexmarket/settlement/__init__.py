"""Paying the hubs for what their meters show."""
