"""Complete rating matrices and tensors."""

__version__ = "1.0.0"
