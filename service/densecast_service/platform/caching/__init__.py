"""Caching tools: a Redis client, an in-process LRU cache, and request coalescing."""
