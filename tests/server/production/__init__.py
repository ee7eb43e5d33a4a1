"""What a DBA does over the years: backups, upgrades, schema changes, replicas and real clients."""
