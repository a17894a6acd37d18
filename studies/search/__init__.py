"""Optimisers, and the ledger through which their trials pass."""
