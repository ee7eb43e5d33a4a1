"""Throwaway servers, databases and sessions; conftest.py describes how tests use them."""

from pathlib import Path

from .cluster import Cluster
from .database import Database
from .session import Session

REPOSITORY = Path(__file__).resolve().parents[3]

__all__ = ["REPOSITORY", "Cluster", "Database", "Session"]
