"""Coefficient tables, standard errors, hypothesis tests and information criteria."""
