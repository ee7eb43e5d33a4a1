"""Tests of the preset time_cockpit."""
