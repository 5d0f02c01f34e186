__version__ = "0.2.0"
PROJECT_FORMAT = 3
