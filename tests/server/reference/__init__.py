"""A model of what a policy means, for the differential tests. It shares nothing with the compiler.

| Module | Holds |
|---|---|
| `world` | tables and their rows, made from a seed |
| `expressions` | trees that print as TCQL and evaluate in three-valued logic |
| `policy` | permissions, and the document that states them |
| `generator` | a policy made from a seed |
| `judge` | what one identity may see and do |
| `statements` | SQL statements, each with the outcome that the judge expects |
| `trial` | one seed on a server |
| `sampler` | conditions over every type and function, for which there is no model |
"""
