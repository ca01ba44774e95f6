"""Ladders of hybrid paths, for models on which exact paths are expensive."""
