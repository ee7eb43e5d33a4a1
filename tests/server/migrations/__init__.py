"""Tables stay protected under the DDL of migration tools."""
