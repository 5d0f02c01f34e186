__version__ = "0.3.0"
PROJECT_FORMAT = 3
