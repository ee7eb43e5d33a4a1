\echo Use "ALTER EXTENSION time_permissions UPDATE" to load this file. \quit
