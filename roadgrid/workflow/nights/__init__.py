"""Nights at stations and along routes."""
