"""Installs what the other commands need and this machine lacks, and says so when it does."""
