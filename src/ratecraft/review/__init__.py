"""The rate review: what the premiums change against today's, as tables."""
