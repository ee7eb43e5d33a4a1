"""Throwaway servers, databases and sessions; conftest.py describes how tests use them."""

from pathlib import Path

from .cluster import Cluster
from .database import Database
from .session import Session

REPOSITORY = Path(__file__).resolve().parents[3]
# With these settings, the RLS policies and triggers that a superuser drops are not put back.
AS_RESTORE = "SELECT set_config('search_path', '', false); SET check_function_bodies = off"

__all__ = ["AS_RESTORE", "REPOSITORY", "Cluster", "Database", "Session"]
